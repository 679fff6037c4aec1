"""Make the store hold OTE's prices: today, tomorrow from 13:00, and every day that we missed."""

import asyncio
from collections.abc import Callable
from datetime import date, datetime, timedelta

import structlog

from connectors.database import prices
from connectors.market.client import Answer, MarketClient
from domain.days import ONE_DAY, days_through, delivery_day
from service.prices.backoff import Backoff
from service.runtime import timetable
from service.runtime.context import Context

log = structlog.get_logger()

CORRECTION_CHECK = timedelta(minutes=15)
PAST_CHECK = timedelta(hours=1)
CORRECTABLE_PAST = timedelta(days=3)
# Late corrections are rare. Older days are checked when they are billed.
FAR_PAST_CHECK, FAR_PAST = timedelta(days=1), timedelta(days=100)
# The fallbacks take a request for each day.
MAX_FALLBACK_DAYS = 7


class MarketJob:
    def __init__(self, context: Context, client: MarketClient, on_change: Callable[[], None]) -> None:
        self._database = context.database
        self._client = client
        self._on_change = on_change
        self._backoff = Backoff()
        self._past_due: datetime | None = None
        self._far_past_due: datetime | None = None

    async def __call__(self, now: datetime) -> datetime:
        today = delivery_day(now)
        tomorrow = today + ONE_DAY
        stored = await asyncio.to_thread(self._stored_days)
        answer = await self._fetch([today, tomorrow], stored, now)
        had_today = today in stored
        stored.update(answer.found)
        awaited = [
            day for day in (today, tomorrow) if day not in stored and now >= timetable.prices_due_at(day)
        ]
        # Today's coming at last ends an outage, and the days before it may be missing too.
        if self._past_due is None or now >= self._past_due or (not had_today and today in stored):
            await self._fetch_past(today, stored, now)
        next_try = self._backoff.next_try(awaited, now)
        if awaited:
            log.info("prices_awaited", days=[day.isoformat() for day in awaited], next_try=next_try)
        return min(next_try or now + CORRECTION_CHECK, timetable.PRICES_PUBLISHED.next_after(now))

    async def _fetch_past(self, today: date, stored: set[date], now: datetime) -> None:
        past = days_through(min(stored, default=today), today - ONE_DAY)
        is_far_due = self._far_past_due is None or now >= self._far_past_due
        checked_past = FAR_PAST if is_far_due else CORRECTABLE_PAST
        days = [day for day in past if day not in stored or today - day <= checked_past]
        answer = await self._fetch(days, stored, now)
        # An outage of OTE is tried again within the hour, but one day that stays bad is not.
        if is_far_due and (answer.found or not answer.failed):
            self._far_past_due = now + FAR_PAST_CHECK
        is_owed = any(day not in stored and day not in answer.found for day in days)
        self._past_due = now + (CORRECTION_CHECK if is_owed else PAST_CHECK)

    async def _fetch(self, days: list[date], stored: set[date], now: datetime) -> Answer:
        answer = await self._client.ask_ote(days)
        await self._save(answer, now)

        def are_fallbacks_due(day: date) -> bool:
            # They only repeat what OTE says, so they get their turn early only if OTE has failed.
            start = timetable.PRICES_PUBLISHED if day in answer.failed else timetable.PRICE_FALLBACKS
            return now >= start.on(day - ONE_DAY)

        lacking = [
            day for day in days if day not in stored and day not in answer.found and are_fallbacks_due(day)
        ]
        for day in lacking[-MAX_FALLBACK_DAYS:]:
            await self._client.ask_fallbacks(day, answer)
            await self._save(answer, now)
        if answer.failed:
            causes = sorted({cause for causes in answer.failed.values() for cause in causes})
            log.warning("price_source_failed", days=[day.isoformat() for day in answer.failed], causes=causes)
        return answer

    async def _save(self, answer: Answer, now: datetime) -> None:
        if not answer.found:
            return
        if await asyncio.to_thread(self._add_revisions, answer, now):
            self._on_change()

    def _stored_days(self) -> set[date]:
        with self._database.read() as db:
            return prices.stored_days(db)

    def _add_revisions(self, answer: Answer, now: datetime) -> bool:
        added = []
        with self._database.write() as db:
            for day, (given, source) in answer.found.items():
                known = prices.load_day(db, day)
                market = known.market.corrected_by(given) if known else given
                if market.prices_mwh != given.prices_mwh:
                    log.warning("prices_kept", day=day.isoformat(), cause=f"{source} now gives fewer prices")
                # Fallbacks are asked only for days that we lack, so only OTE can correct one.
                if known is None or market != known.market:
                    revision = known.revision + 1 if known else 1
                    prices.add_revision(db, market, source, revision, now)
                    added.append((day, source, revision))
        for day, source, revision in added:
            log.info("prices_stored", day=day.isoformat(), source=source, revision=revision)
        return bool(added)
