"""Keep the fleet's plans under the standing cap."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta

from service.context import Context
from service.desk.cap import keep_cap


class CapJob:
    """It is prompted by each new sum of the plans."""

    def __init__(
        self, context: Context, on_dispatch: Callable[[], None], on_checked: Callable[[], None]
    ) -> None:
        self._on_checked = on_checked
        self._context = context
        self._on_dispatch = on_dispatch

    async def __call__(self, now: datetime) -> datetime:
        if await asyncio.to_thread(keep_cap, self._context, now):
            self._on_dispatch()
        self._on_checked()
        return now + timedelta(days=1)
