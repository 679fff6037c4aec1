"""Keep the fleet's plans under the standing cap."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta

from service.desk.cap import keep_cap
from service.runtime.context import Context


class CapJob:
    def __init__(self, context: Context, on_dispatch: Callable[[], None]) -> None:
        self._context = context
        self._on_dispatch = on_dispatch

    async def __call__(self, now: datetime) -> datetime:
        if await asyncio.to_thread(keep_cap, self._context, now):
            self._on_dispatch()
        return now + timedelta(minutes=1)
