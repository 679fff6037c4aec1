"""One process of the service: alone on SQLite, or one of several on PostgreSQL."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, asynccontextmanager, nullcontext
from datetime import datetime, timedelta

import structlog
from sqlalchemy.exc import DBAPIError

from config.settings import Settings
from connectors.database import node_locks
from connectors.database.engine import cause_of
from connectors.database.node_locks import NodeLocks, only_process
from connectors.database.uptime import BEAT_INTERVAL, was_up_after
from connectors.market.client import MarketClient
from connectors.mqtt import clients
from connectors.mqtt.broker import BrokerAddress, open_broker
from domain.errors import InputError
from service.daemon.node import Node
from service.runtime.clock import Clock
from service.runtime.context import Context, open_context
from service.runtime.interpreter import release_free_memory
from service.runtime.tasks import cancel_all
from service.web.app import build_app
from service.web.server import serving

log = structlog.get_logger()

LOCK_CHECK_S = 1.0
JOB_THREADS = 20
RELEASE_MEMORY_EVERY_S = 5.0
CUT_OFF_AFTER, CUT_OFF_REST_S = timedelta(seconds=20), 10.0
STALL_GRACE = timedelta(seconds=10)


class Daemon:
    def __init__(self, context: Context, broker: BrokerAddress, market: MarketClient) -> None:
        self.context = context
        self.broker = broker
        self._market = market
        context.database.is_for_daemon = True
        self._node: Node | None = None
        log.info("started", broker=str(broker), database=context.database.name)
        self._tasks = [
            asyncio.create_task(self._run_alone() if context.database.path else self._run_among_others()),
            asyncio.create_task(context.metrics.watch_loop()),
            asyncio.create_task(_keep_releasing_memory()),
        ]

    @property
    def is_idle(self) -> bool:
        """No job has anything to do until the clock moves."""
        return self._node is not None and self._node.is_idle

    @property
    def is_listening(self) -> bool:
        """Both connections are up, and intake has seen the present time."""
        node = self._node
        return node is not None and node.publisher.is_connected and node.intake_age < BEAT_INTERVAL

    def readiness(self) -> dict[str, bool]:
        node = self._node
        return {
            "broker": node is not None and node.publisher.is_connected,
            "intake": node is not None and node.intake_age < BEAT_INTERVAL + STALL_GRACE,
        }

    async def run_until(self, stop: asyncio.Event) -> None:
        """A part that dies takes the process with it, so that a supervisor can start it again."""
        self._tasks.append(asyncio.create_task(_wait(stop)))
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()

    async def stop(self) -> None:
        await cancel_all(self._tasks)
        await self._leave()

    async def _run_alone(self) -> None:
        self._node = Node(self.context, self.broker, self._market, clients.ALONE, "")
        self._node.start(as_leader=True)
        await self._node.failure

    async def _run_among_others(self) -> None:
        """A process that loses the database has lost its locks, so it lets go of the broker too."""
        while True:
            locks, rest_s = None, LOCK_CHECK_S
            lease = asyncio.timeout(node_locks.LEASE_S)
            try:
                async with lease:
                    locks = await asyncio.to_thread(NodeLocks, self.context.database)
                    rest_s = await self._hold_locks(locks, lease)
            except DBAPIError as error:
                log.warning("database_lost", cause=cause_of(error))
            except TimeoutError:
                if not lease.expired():
                    raise
                if self._node is not None:
                    await self._node.step_down()
                log.warning("database_lost", cause=f"no answer in {node_locks.LEASE_S} s")
                self.context.database.cut_connections()
            finally:
                # The work ends before the locks are freed for another process.
                try:
                    await self._leave()
                finally:
                    if locks is not None:
                        locks.close()
            await asyncio.sleep(rest_s)

    async def _hold_locks(self, locks: NodeLocks, lease: asyncio.Timeout) -> float:
        """Returns how long to stay away."""

        async def try_to_lead() -> bool:
            # The server counts its silence from a later moment than this, so our lease ends first.
            asked_s = asyncio.get_running_loop().time()
            is_leader = await asyncio.to_thread(locks.try_to_lead)
            lease.reschedule(asked_s + node_locks.LEASE_S)
            return is_leader

        place: tuple[int, str] | None = clients.ALONE, ""
        if self.context.settings.mqtt_url is not None:
            place = await asyncio.to_thread(locks.take_node_number)
        elif not await try_to_lead():
            raise InputError(
                "another `spotpilot run` is using the database; several need one SPOTPILOT_MQTT_URL"
            )
        if place is None:
            log.warning("no_free_slot", slots=len(clients.NODE_NUMBERS))
            return CUT_OFF_REST_S
        self._node = node = Node(self.context, self.broker, self._market, *place)
        node.start(as_leader=await try_to_lead())
        draining: dict[int, asyncio.Task[None]] = {}
        listened_at = self.context.clock.now()
        while not (await asyncio.wait([node.failure], timeout=LOCK_CHECK_S))[0]:
            if await try_to_lead() and node.leader is None:
                node.lead()
            if self.is_listening:
                listened_at = self.context.clock.now()
            elif await asyncio.to_thread(self._is_cut_off_alone, listened_at):
                log.warning("giving_way", cause="other processes reach the broker, and this one does not")
                return CUT_OFF_REST_S
            for node_number in [node_number for node_number, task in draining.items() if task.done()]:
                await draining.pop(node_number)
                await asyncio.to_thread(locks.release_node_number, node_number)
            # Only once our own subscriptions stand, so that the broker always has someone to queue for.
            is_fit = node.leader is not None and self.is_listening and place[0] != clients.ALONE
            if is_fit and (orphan := await asyncio.to_thread(locks.adopt_node_number)) is not None:
                draining[orphan] = node.drain(orphan)
        await node.failure
        return 0

    def _is_cut_off_alone(self, listened_at: datetime) -> bool:
        """The broker would go on dealing messages to our session, and nobody would read them."""
        with self.context.database.read() as db:
            return was_up_after(db, listened_at + CUT_OFF_AFTER)

    async def _leave(self) -> None:
        if self._node is not None:
            await self._node.stop()
            self._node = None


@asynccontextmanager
async def running_daemon(settings: Settings, clock: Clock) -> AsyncIterator[Daemon]:
    settings.check_http()
    # The default has six threads on two cores, and the jobs that take long could keep the prices waiting.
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
