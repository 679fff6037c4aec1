"""What every node runs: intake, the publisher, planning and receipts. `events.py` says what wakes a job."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

import structlog
from sqlalchemy.exc import DBAPIError

from connectors.database import planning_queue
from connectors.database.uptime import BEAT_INTERVAL
from connectors.market.client import MarketClient
from connectors.mqtt import clients
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.publisher import Publisher
from service.daemon.events import Event, Jobs
from service.daemon.intake_sessions import IntakeSessions
from service.daemon.leader import Leader
from service.rounds.planning_job import PlanningJob
from service.rounds.price_lists_job import PriceListsJob
from service.rounds.workers import PLANNING_TASKS, Workers
from service.runtime.context import Context
from service.runtime.tasks import cancel_all
from service.telemetry.receipts_job import ReceiptsJob

log = structlog.get_logger()

WORK_POLL_S = 0.5


class Node:
    """It is started and stopped once. A process that rejoins the others makes a new one."""

    def __init__(
        self, context: Context, broker: BrokerAddress, market: MarketClient, node_number: int, group: str
    ) -> None:
        self._context, self._market = context, market
        self.number = node_number
        self.leader: Leader | None = None
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Gets the error of the first part that dies."""
        self._tasks: set[asyncio.Task[None]] = set()
        self._has_planned = False

        self.publisher = Publisher(broker, clients.publisher_id(node_number), on_connect=self._on_connect)
        self._intake = IntakeSessions(
            context, broker, self.publisher, node_number, group, self._on_stored, self._note_failure
        )
        self._workers = Workers(context)
        self._receipts_job = ReceiptsJob(context, self.publisher)
        planning_job = PlanningJob(context, self.publisher, self._workers, self._on_planned, self._on_no_work)

        self._jobs = Jobs(context.clock)
        self._planning = [
            self._jobs.add("fleet", partial(planning_job, task)) for task in range(PLANNING_TASKS)
        ]
        self._receipts = self._jobs.add("receipts", self._receipts_job)
        on_new_lists = partial(self._jobs.emit, Event.PRICE_LISTS_CHANGED)
        self._price_lists = self._jobs.add("price_lists", PriceListsJob(context, node_number, on_new_lists))

    @property
    def is_idle(self) -> bool:
        return self._jobs.is_idle

    @property
    def intake_age(self) -> timedelta:
        return self._intake.age

    @property
    def misses_telemetry(self) -> bool:
        return self._intake.misses_telemetry

    @property
    def is_listening(self) -> bool:
        """The publisher and intake are both connected, and intake has seen the present time."""
        return self.publisher.is_connected and self.intake_age < BEAT_INTERVAL

    def start(self, as_leader: bool) -> None:
        self._intake.start()
        self._spawn(self.publisher.run())
        if as_leader:
            self.lead()
        self._spawn(self._start_planning())

    def lead(self) -> None:
        """Start the leader's jobs too."""
        log.info("leading", slot=self.number)
        self.leader = Leader(self._context, self._market, self.publisher, self._jobs)
        self._spawn(self.leader.run())
        self._intake.lead()

    def drain(self, node_number: int) -> "asyncio.Task[None]":
        return self._intake.drain(node_number)

    async def step_down(self) -> None:
        """End every job. Unlike `stop`, it waits for no thread, since one may hang on the database."""
        self.leader = None
        self._intake.stop()
        await cancel_all(self._tasks)

    async def stop(self) -> None:
        await self.step_down()
        await self._intake.wait_until_stopped()
        await asyncio.to_thread(self._workers.close)

    async def _start_planning(self) -> None:
        # The first round comes after the first fetch of prices, which the first plans should have.
        if self.leader:
            await self.leader.has_started_a_round.wait()
        for runner in (*self._planning, self._receipts, self._price_lists):
            self._spawn(runner.run())
        await self._watch_planning_queue()

    async def _watch_planning_queue(self) -> None:
        """Events stay within a process, so work from other nodes and from commands must be looked for."""
        while True:
            await asyncio.sleep(WORK_POLL_S)
            has_free_task = any(one.is_idle for one in self._planning[: self._workers.parallel_batches])
            with suppress(DBAPIError):
                if has_free_task and self.publisher.is_connected and await asyncio.to_thread(self._has_work):
                    self._jobs.emit(Event.QUEUED_WORK_FOUND)

    def _has_work(self) -> bool:
        with self._context.database.read() as db:
            return planning_queue.has_work(db)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._note_failure)

    def _note_failure(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()) and not self.failure.done():
            self.failure.set_exception(error)

    # What the parts report, turned into events.

    def _on_connect(self) -> None:
        if self.leader:
            self.leader.resend_in_next_round()
        self._jobs.emit(Event.BROKER_CONNECTED)

    def _on_stored(self, has_requested_replan: bool, owed_receipts: list[str]) -> None:
        if has_requested_replan:
            self._jobs.emit(Event.REPLAN_REQUESTED)
        if owed_receipts:
            self._receipts_job.answer(owed_receipts)
            self._jobs.emit(Event.RECEIPTS_OWED)

    def _on_planned(self, eans: list[str]) -> None:
        self._context.metrics.site_updates.inc(len(eans))
        self._has_planned = True
        self._receipts_job.follow_plans(eans)
        self._jobs.emit(Event.RECEIPTS_OWED)

    def _on_no_work(self) -> None:
        if self._has_planned:
            self._has_planned = False
            self._jobs.emit(Event.PLANNING_FINISHED)
