"""`spotpilot run`"""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from service.runtime.interpreter import tune_interpreter
from service.runtime.tasks import cancel_all


def run() -> None:
    """Run the daemon until SIGTERM or Ctrl-C. Its settings are SPOTPILOT_* variables."""
    import structlog

    tune_interpreter()
    asyncio.run(_run())
    structlog.get_logger().info("stopped")


def run_until_signal(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    async def until_signal() -> None:
        tasks = [asyncio.create_task(work()), asyncio.create_task(_stop_on_signal().wait())]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await cancel_all(tasks)
        done.pop().result()

    asyncio.run(until_signal())


async def _run() -> None:
    stop = _stop_on_signal()

    from config.settings import load_settings
    from service.daemon.process import running_daemon
    from service.runtime.clock import SystemClock
    from service.runtime.logs import configure_logs

    settings = load_settings()
    configure_logs(settings.log_level)
    async with running_daemon(settings, SystemClock()) as daemon:
        await daemon.run_until(stop)


def _stop_on_signal() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
