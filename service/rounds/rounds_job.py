"""Make every site due each quarter-hour, when prices change, and when the broker may be empty."""

import asyncio
from collections.abc import Callable
from datetime import datetime

from connectors.database import planning_queue
from service.runtime import timetable
from service.runtime.context import Context


class RoundsJob:
    """Every run starts a round."""

    def __init__(self, context: Context, on_round: Callable[[], None]) -> None:
        self._database = context.database
        self._on_round = on_round
        self._resends_asked, self._resends_done = 1, 0

    def resend_everything(self) -> None:
        self._resends_asked += 1

    async def __call__(self, now: datetime) -> datetime:
        asked = self._resends_asked
        await asyncio.to_thread(self._start, asked > self._resends_done)
        self._resends_done = asked
        self._on_round()
        return timetable.QUARTER_HOUR.next_after(now)

    def _start(self, resend: bool) -> None:
        with self._database.write() as db:
            planning_queue.start_round(db, resend)
