"""Start and stop asyncio tasks."""

import asyncio
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any


async def cancel_all(tasks: Collection["asyncio.Task[Any]"]) -> None:
    # On Python 3.11 a library's wait_for can swallow one cancellation.
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=3)


async def in_own_thread(work: Callable[[], None]) -> None:
    """For work that lasts, which would starve the few threads that the jobs share."""
    with ThreadPoolExecutor(1) as pool:
        await asyncio.get_running_loop().run_in_executor(pool, work)
