"""Tell each controller what is stored: every quarter-hour, and at once after a list or a refusal."""

import asyncio
from collections.abc import Iterable
from datetime import datetime
from itertools import islice

from connectors.database import receipts
from connectors.mqtt.documents import encode, receipt_document
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.topics import site_topic
from domain.days import quarter_of, quarter_start
from service.context import Context

BATCH_SITES = 500


class ReceiptsJob:
    def __init__(self, context: Context, publisher: Publisher) -> None:
        self._context = context
        self._publisher = publisher
        self._waiting: dict[str, None] = {}
        self._routine: list[str] = []
        self._round_quarter: int | None = None

    def restart_round(self) -> None:
        self._round_quarter = None

    def answer(self, eans: Iterable[str]) -> None:
        self._waiting.update(dict.fromkeys(eans))

    async def __call__(self, now: datetime) -> datetime:
        if self._round_quarter != quarter_of(now):
            self._round_quarter, self._routine = quarter_of(now), self._context.sites.eans()
        batch = list(islice(self._waiting, BATCH_SITES))
        for ean in batch:
            del self._waiting[ean]
        batch += self._routine[-BATCH_SITES:]
        del self._routine[-BATCH_SITES:]
        # Even an unchanged receipt answers a list.
        await self._publisher.retain(await asyncio.to_thread(self._payloads, batch, now), even_if_same=True)
        return now if self._waiting or self._routine else quarter_start(quarter_of(now) + 1)

    def _payloads(self, eans: list[str], now: datetime) -> dict[str, bytes]:
        with self._context.database.read() as db:
            sites = self._context.sites.refresh(db)
            ledgers = receipts.load(db, [ean for ean in eans if not sites[ean].is_removed])
        return {
            site_topic(ean, "receipt"): encode(receipt_document(one, now)) for ean, one in ledgers.items()
        }
