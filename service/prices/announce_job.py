"""Make `prices/today` and `prices/tomorrow` say what the store holds."""

import asyncio
from datetime import date, datetime

from connectors.database import prices
from connectors.mqtt import topics
from connectors.mqtt.documents import encode, price_document
from connectors.mqtt.publisher import Publisher
from domain.days import ONE_DAY, delivery_day
from service.runtime import timetable
from service.runtime.context import Context


class AnnounceJob:
    def __init__(self, context: Context, publisher: Publisher) -> None:
        self._database = context.database
        self._publisher = publisher

    async def __call__(self, now: datetime) -> datetime:
        today = delivery_day(now)
        await self._publisher.retain(await asyncio.to_thread(self._payloads, today))
        return timetable.MIDNIGHT.next_after(now)

    def _payloads(self, today: date) -> dict[str, bytes]:
        with self._database.read() as db:
            days = {
                topics.PRICES_TODAY: prices.load_day(db, today),
                topics.PRICES_TOMORROW: prices.load_day(db, today + ONE_DAY),
            }
        # An empty payload clears a topic, so no other day ever stands in for one that we lack.
        return {topic: encode(price_document(day)) if day else b"" for topic, day in days.items()}
