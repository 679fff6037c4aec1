"""Stop asyncio tasks for good."""

import asyncio
from collections.abc import Collection
from typing import Any


async def cancel_all(tasks: Collection["asyncio.Task[Any]"]) -> None:
    # On Python 3.11 a library's wait_for can swallow one cancellation.
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=3)
