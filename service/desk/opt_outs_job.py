"""End the steering, and the credit, of sites whose opt-out was dated ahead and has now begun."""

import asyncio
from datetime import datetime

from service.desk.credits import opted_out_shares, release_opted_out
from service.runtime import timetable
from service.runtime.context import Context


class OptOutsJob:
    def __init__(self, context: Context) -> None:
        self._context = context

    async def __call__(self, now: datetime) -> datetime:
        await asyncio.to_thread(self._release, now)
        return timetable.QUARTER_HOUR.next_after(now)

    def _release(self, now: datetime) -> None:
        with self._context.database.read() as db:
            if not opted_out_shares(db, self._context, now):
                return
        with self._context.database.write() as db:
            release_opted_out(db, self._context, now)
