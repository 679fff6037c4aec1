"""`spotpilot run`"""

import asyncio
import signal


def run() -> None:
    """Run the daemon until SIGTERM or Ctrl-C. Its settings are SPOTPILOT_* variables."""
    import structlog

    asyncio.run(_run())
    structlog.get_logger().info("stopped")


async def _run() -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    from config.settings import load_settings
    from service.clock import SystemClock
    from service.daemon import running_daemon
    from service.logs import configure_logs

    settings = load_settings()
    configure_logs(settings.log_level)
    async with running_daemon(settings, SystemClock()) as daemon:
        await daemon.run_until(stop)
