"""Make the store hold ČNB's latest fixing, and that of every stored day."""

import asyncio
from collections.abc import Callable
from datetime import date, datetime, timedelta

import structlog

from connectors.database import prices
from connectors.market.client import MarketClient
from domain.days import ONE_DAY, delivery_day
from domain.errors import InputError
from domain.rates import Fixing, fixing_day, latest_due_fixing_day
from service.prices.backoff import Backoff
from service.runtime import timetable
from service.runtime.context import Context

log = structlog.get_logger()

PAST_RETRY = timedelta(minutes=15)


class RatesJob:
    def __init__(self, context: Context, client: MarketClient, on_change: Callable[[], None]) -> None:
        self._database = context.database
        self._client = client
        self._on_change = on_change
        self._backoff = Backoff()
        self._asked_at: dict[date, datetime] = {}

    async def __call__(self, now: datetime) -> datetime:
        today, latest = delivery_day(now), latest_due_fixing_day(now)
        try:
            for day in await asyncio.to_thread(self._lacking_days, latest):
                if day == latest or now - self._asked_at.get(day, now - PAST_RETRY) >= PAST_RETRY:
                    await self._fetch(day, today)
                    self._asked_at[day] = now
        except InputError as error:
            log.warning("rate_source_failed", cause=f"cnb: {error}")
        lacking = await asyncio.to_thread(self._lacking_days, latest)
        self._asked_at = {day: at for day, at in self._asked_at.items() if day in lacking}
        next_fixing = timetable.RATE_FIXED.next_after(now)
        next_try = self._backoff.next_try([latest] if latest in lacking else [], now)
        return min(next_fixing, next_try or (now + PAST_RETRY if lacking else next_fixing))

    async def _fetch(self, day: date, today: date) -> None:
        # An empty answer means "not fixed yet"; the fixing before it then serves as the provisional rate.
        found = await self._client.ask_cnb(day)
        if not found and await asyncio.to_thread(self._has_no_rate):
            found = await self._client.ask_cnb(fixing_day(day - ONE_DAY))
        if await asyncio.to_thread(self._save, [fixing for fixing in found if fixing.day <= today]):
            log.info("rate_stored", day=found[0].day.isoformat(), czk_per_eur=str(found[0].czk_per_eur))
            self._on_change()

    def _lacking_days(self, latest: date) -> list[date]:
        """Newest first, since that is the one on air."""
        with self._database.read() as db:
            wanted = {latest, *map(fixing_day, prices.stored_days(db))} - prices.fixing_days(db)
        return sorted((day for day in wanted if day <= latest), reverse=True)

    def _has_no_rate(self) -> bool:
        with self._database.read() as db:
            return not prices.fixing_days(db)

    def _save(self, fixings: list[Fixing]) -> int:
        with self._database.write() as db:
            return prices.add_fixings(db, fixings)
