"""Keep the fleet's sums and `fleet/position` true, and freeze tomorrow's forecast before the auction."""

import asyncio
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta

import structlog

from connectors.database import fleet_days, planning_queue
from connectors.mqtt import topics
from connectors.mqtt.documents import encode
from connectors.mqtt.publisher import Publisher
from domain.days import ONE_DAY, delivery_day
from service.desk.position import eans_by_area, forecast_day, position_document, sum_day
from service.runtime import timetable
from service.runtime.context import Context

log = structlog.get_logger()

REFRESH, PAST_REFRESH = timedelta(minutes=1), timedelta(hours=1)
# Summing a large fleet takes seconds, so the job rests for many times as long as it worked.
_REST_FACTOR, _FREE_WORK_S = 30, 0.25


class PositionJob:
    def __init__(self, context: Context, publisher: Publisher, on_sums: Callable[[], None]) -> None:
        self._context = context
        self._publisher = publisher
        self._on_sums = on_sums
        self._rest_until_s = 0.0
        self._past_summed_at: datetime | None = None

    async def __call__(self, now: datetime) -> datetime:
        await asyncio.sleep(self._rest_until_s - time.monotonic())
        payload, is_round_done = await asyncio.to_thread(self._update)
        await self._publisher.retain({topics.POSITION: payload})
        self._on_sums()
        # The end of this process's work prompts it sooner.
        return timetable.QUARTER_HOUR.next_after(now) + REFRESH if is_round_done else now + REFRESH

    def _update(self) -> tuple[bytes, bool]:
        started_s, now = time.thread_time(), self._context.clock.now()
        today = delivery_day(now)
        days = [today, today + ONE_DAY]
        # Yesterday's last samples and backfills come after midnight.
        is_early = now < timetable.MIDNIGHT.on(today) + PAST_REFRESH
        if is_early or self._past_summed_at is None or abs(now - self._past_summed_at) >= PAST_REFRESH:
            self._sum(today - ONE_DAY, now)
            self._past_summed_at = now
        with self._context.database.read() as db:
            is_round_done = planning_queue.is_round_done(db)
        for day in days:
            self._sum(day, now)
        with self._context.database.read() as db:
            payload = encode(position_document(db, days))
        self._rest_until_s = time.monotonic() + _REST_FACTOR * (time.thread_time() - started_s - _FREE_WORK_S)
        return payload, is_round_done

    def _sum(self, day: date, now: datetime) -> None:
        forecast, today = None, delivery_day(now)
        with self._context.database.read() as db:
            by_area = eans_by_area(self._context.sites.histories(db), day)
            sums = sum_day(db, by_area, day, now)
            is_planned = bool(sums) and all(None not in one.planned_kwh for one in sums.values())
            if day > today and now >= timetable.FORECAST_FREEZE.on(today) and is_planned:
                is_pressing = (
                    timetable.FORECAST_LAST_FREEZE.on(today) <= now < timetable.AUCTION_CLOSES.on(today)
                )
                if fleet_days.load_forecast(db, day) is None and (
                    is_pressing or planning_queue.is_round_done(db)
                ):
                    forecast = forecast_day(db, by_area, sums, day, now)
            if forecast is None and sums == fleet_days.load_sums(db, day):
                return
        with self._context.database.write() as db:
            fleet_days.save_sums(db, day, sums)
            if forecast:
                fleet_days.freeze(db, day, forecast)
                log.info("forecast_frozen", day=day.isoformat(), sites=forecast.sites)
