"""Send receipts: every quarter-hour, and at once after a list, a refusal or a request."""

import asyncio
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import islice

from connectors.database import receipts, site_faults
from connectors.mqtt.documents import encode, receipt_document
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.topics import site_topic
from service.runtime.context import Context

BATCH_SITES = 100


class ReceiptsJob:
    def __init__(self, context: Context, publisher: Publisher) -> None:
        self._context = context
        self._publisher = publisher
        self._waiting: dict[str, None] = {}
        self._routine: dict[str, None] = {}

    def answer(self, eans: Iterable[str]) -> None:
        self._waiting.update(dict.fromkeys(eans))

    def follow_plans(self, eans: Iterable[str]) -> None:
        """Receipts go round with the plans, which spreads them over the processes and over time."""
        self._routine.update(dict.fromkeys(eans))

    async def __call__(self, now: datetime) -> datetime:
        batch = []
        for queue in (self._waiting, self._routine):
            for ean in list(islice(queue, BATCH_SITES)):
                del queue[ean]
                batch.append(ean)
        if batch:
            await self._publisher.send(await asyncio.to_thread(self._payloads, batch, now))
        return now if self._waiting or self._routine else now + timedelta(days=1)

    def _payloads(self, eans: list[str], now: datetime) -> dict[str, bytes]:
        with self._context.database.read() as db:
            sites = self._context.sites.refresh(db)
            ledgers = receipts.load(db, [ean for ean in eans if ean in sites and not sites[ean].is_removed])
            doubts = site_faults.going_on(db, ledgers.keys(), now)
        return {
            site_topic(ean, "receipt"): encode(receipt_document(one, doubts.get(ean, []), now))
            for ean, one in ledgers.items()
        }
