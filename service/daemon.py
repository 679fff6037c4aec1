"""Wire the jobs together, run them, and stop them cleanly."""

import asyncio
import fcntl
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import aclosing, asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

import structlog
from sqlalchemy.exc import OperationalError

from config.settings import Settings
from connectors.database import uptime
from connectors.market.client import MarketClient
from connectors.mqtt.broker import BrokerAddress, open_broker
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.subscriber import Subscriber
from domain.errors import InputError
from service.clock import Clock
from service.context import Context, open_context
from service.intake import TOPIC_FILTERS, Intake
from service.jobs.alerts import AlertsJob
from service.jobs.announce import AnnounceJob
from service.jobs.fleet import FleetJob
from service.jobs.market import MarketJob
from service.jobs.rates import RatesJob
from service.jobs.receipts import ReceiptsJob
from service.jobs.runner import Runner, wait_for_event
from service.jobs.weather import WeatherJob
from service.tasks import cancel_all
from service.web.app import build_app
from service.web.server import serving

log = structlog.get_logger()

EDIT_POLL_S = 0.5
FIRST_FETCH_WAIT_S = 3.0


class Daemon:
    def __init__(self, context: Context, broker: BrokerAddress, client: MarketClient) -> None:
        self.context = context
        self.broker = broker
        self._loop = asyncio.get_running_loop()
        self._tasks: list[asyncio.Task[None]] = []
        self._publisher = Publisher(broker, on_connect=self._on_connect)
        self._intake = Intake(
            context,
            on_news=lambda eans: self._loop.call_soon_threadsafe(self._hurry, eans),
            on_needs=lambda eans: self._loop.call_soon_threadsafe(self._answer, eans),
            on_receipts=lambda eans: self._loop.call_soon_threadsafe(self._send_receipts, eans),
        )
        self._subscriber = Subscriber(broker, TOPIC_FILTERS, self._intake)
        clock = context.clock
        self._alerts = Runner("alerts", AlertsJob(context, self._publisher), clock)
        self._fleet_job = FleetJob(context, self._publisher, on_alert=self._alerts.prompt)
        self._fleet = Runner("fleet", self._fleet_job, clock)
        self._receipts_job = ReceiptsJob(context, self._publisher)
        self._receipts = Runner("receipts", self._receipts_job, clock)
        self._announce = Runner("announce", AnnounceJob(context, self._publisher), clock)
        self._rates = Runner("rates", RatesJob(context, client, on_change=self._publish_everything), clock)
        self._market = Runner("market", MarketJob(context, client, on_change=self._on_new_prices), clock)
        self._weather = Runner("weather", WeatherJob(context), clock)
        self._reading: asyncio.Task[None] | None = None

    @property
    def is_idle(self) -> bool:
        """No job has anything to do until the clock moves."""
        runners = (
            self._market,
            self._rates,
            self._weather,
            self._announce,
            self._fleet,
            self._receipts,
            self._alerts,
        )
        return all(runner.is_idle for runner in runners)

    @property
    def is_listening(self) -> bool:
        """Both connections are up, and intake has seen the present time."""
        alive_at = self._intake.alive_at
        is_fresh = alive_at is not None and abs(self.context.clock.now() - alive_at) < uptime.BEAT_INTERVAL
        return is_fresh and self._publisher.is_connected

    async def start(self) -> None:
        log.info("started", broker=str(self.broker), database=str(self.context.database.path))
        self._reading = asyncio.create_task(asyncio.to_thread(self._subscriber.run))
        await asyncio.to_thread(self._fleet_job.find_edited_sites)
        self._spawn(self._publisher.run())
        self._spawn(self._watch_edits())
        self._spawn(self._start_jobs())

    async def run_until(self, stop: asyncio.Event) -> None:
        """A part that dies takes the process with it, so that a supervisor can start it again."""
        assert self._reading is not None
        self._spawn(_wait(stop))
        done, _ = await asyncio.wait([*self._tasks, self._reading], return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()

    async def stop(self) -> None:
        self._subscriber.stop()
        await cancel_all(self._tasks)
        if self._reading is not None:
            await asyncio.wait([self._reading])

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(asyncio.create_task(work))

    async def _start_jobs(self) -> None:
        async with asyncio.TaskGroup() as group:
            # A short head start spares controllers a first message with no rate or no prices in it.
            for runner in (self._rates, self._market):
                group.create_task(runner.run())
                await wait_for_event(runner.has_run, FIRST_FETCH_WAIT_S)
            group.create_task(self._announce.run())
            group.create_task(self._weather.run())
            await wait_for_event(self._weather.has_run, FIRST_FETCH_WAIT_S)
            for runner in (self._fleet, self._receipts, self._alerts):
                group.create_task(runner.run())

    async def _watch_edits(self) -> None:
        while True:
            await asyncio.sleep(EDIT_POLL_S)
            try:
                if edited := await asyncio.to_thread(self._fleet_job.find_edited_sites):
                    self._hurry(sorted(edited))
            except OperationalError as error:
                log.warning("database_unreadable", cause=str(error.orig))

    def _on_connect(self) -> None:
        self._receipts_job.restart_round()
        self._receipts.prompt()
        self._publish_everything()

    def _send_receipts(self, eans: list[str]) -> None:
        self._receipts_job.answer(eans)
        self._receipts.prompt()

    def _on_new_prices(self) -> None:
        self._rates.prompt()
        self._publish_everything()

    def _publish_everything(self) -> None:
        self._fleet_job.restart_round()
        for runner in (self._announce, self._fleet, self._alerts):
            runner.prompt()

    def _hurry(self, eans: list[str]) -> None:
        self._fleet_job.hurry(eans)
        self._fleet.prompt()

    def _answer(self, eans: list[str]) -> None:
        self._fleet_job.answer(eans)
        self._fleet.prompt()


@asynccontextmanager
async def running_daemon(settings: Settings, clock: Clock) -> AsyncIterator[Daemon]:
    with (
        open_context(settings, clock) as context,
        _only_daemon(context.database.path),
        open_broker(settings) as broker,
        serving(build_app(context), "127.0.0.1", settings.http_port),
    ):
        async with aclosing(MarketClient(settings)) as client:
            daemon = Daemon(context, broker, client)
            try:
                await daemon.start()
                yield daemon
            finally:
                await daemon.stop()


async def _wait(event: asyncio.Event) -> None:
    await event.wait()


@contextmanager
def _only_daemon(database_path: Path) -> Iterator[None]:
    """Two daemons would keep taking each other's session at the broker."""
    with database_path.with_name(f"{database_path.name}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another `spotpilot run` is using {database_path}") from None
        yield
