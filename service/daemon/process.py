"""One process of the service. This is what starts what:

running_daemon          the database, the embedded broker if none is set, the HTTP server
  Daemon                health checks, and the end of the process if a part dies
    membership.py       one node for good on SQLite; on PostgreSQL a node for as long as it holds its lock
      node.py           intake, the publisher, planning and receipts
        leader.py       on one node only: prices, rounds, alerts and the other jobs
"""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, asynccontextmanager, nullcontext
from datetime import timedelta
from functools import partial

import structlog

from config.settings import Settings
from connectors.database.node_locks import only_process
from connectors.database.uptime import BEAT_INTERVAL
from connectors.market.client import MarketClient
from connectors.mqtt.broker import BrokerAddress, open_broker
from service.daemon.membership import Alone, AmongOthers
from service.daemon.node import Node
from service.runtime.clock import Clock
from service.runtime.context import Context, open_context
from service.runtime.interpreter import release_free_memory
from service.runtime.tasks import cancel_all
from service.web.app import build_app
from service.web.server import serving

log = structlog.get_logger()

JOB_THREADS = 20
RELEASE_MEMORY_EVERY_S = 5.0
# How late intake's heartbeat may be before the process stops being ready.
STALL_GRACE = timedelta(seconds=10)


class Daemon:
    def __init__(self, context: Context, broker: BrokerAddress, market: MarketClient) -> None:
        self.context = context
        self.broker = broker
        context.database.is_for_daemon = True
        new_node = partial(Node, context, broker, market)
        self._membership = Alone(new_node) if context.database.path else AmongOthers(context, new_node)
        log.info("started", broker=str(broker), database=context.database.name)
        self._tasks = [
            asyncio.create_task(self._membership.run()),
            asyncio.create_task(context.metrics.watch_loop()),
            asyncio.create_task(_keep_releasing_memory()),
        ]

    @property
    def _node(self) -> Node | None:
        return self._membership.node

    @property
    def is_idle(self) -> bool:
        """No job has anything to do until the clock moves."""
        return self._node is not None and self._node.is_idle

    @property
    def is_listening(self) -> bool:
        return self._node is not None and self._node.is_listening

    def readiness(self) -> dict[str, bool]:
        node = self._node
        return {
            "broker": node is not None and node.publisher.is_connected,
            "intake": node is not None
            and node.intake_age < BEAT_INTERVAL + STALL_GRACE
            and not node.misses_telemetry,
        }

    async def run_until(self, stop: asyncio.Event) -> None:
        """A part that dies takes the process with it, so that a supervisor can start it again."""
        self._tasks.append(asyncio.create_task(_wait(stop)))
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()

    async def stop(self) -> None:
        await cancel_all(self._tasks)
        await self._membership.leave()


@asynccontextmanager
async def running_daemon(settings: Settings, clock: Clock) -> AsyncIterator[Daemon]:
    settings.check_http()
    # The default pool has six threads on two cores. Slow jobs could fill it, and so delay the prices.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(JOB_THREADS))
    with (
        open_context(settings, clock) as context,
        only_process(context.database.path) if context.database.path else nullcontext(),
        open_broker(settings) as broker,
    ):
        async with aclosing(MarketClient(settings)) as market:
            daemon = Daemon(context, broker, market)
            try:
                with serving(build_app(context, daemon.readiness), settings.http_host, settings.http_port):
                    yield daemon
            finally:
                await daemon.stop()


async def _keep_releasing_memory() -> None:
    while True:
        await asyncio.sleep(RELEASE_MEMORY_EVERY_S)
        await asyncio.to_thread(release_free_memory)


async def _wait(event: asyncio.Event) -> None:
    await event.wait()
