"""What every process does: take messages in, plan its share of the sites, and publish."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

import structlog
from sqlalchemy.exc import DBAPIError

from connectors.database import planning_queue
from connectors.market.client import MarketClient
from connectors.mqtt import clients
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.publisher import Publisher
from service.daemon.intake_sessions import IntakeSessions
from service.daemon.leader import Leader
from service.rounds.planning_job import PlanningJob
from service.rounds.workers import PLANNING_TASKS, Workers
from service.runtime.context import Context
from service.runtime.runner import Runner
from service.runtime.tasks import cancel_all
from service.telemetry.receipts_job import ReceiptsJob

log = structlog.get_logger()

WORK_POLL_S = 0.5


class Node:
    def __init__(
        self, context: Context, broker: BrokerAddress, market: MarketClient, node_number: int, group: str
    ) -> None:
        self._context, self._market = context, market
        self._node_number = node_number
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()
        self.failure: asyncio.Future[None] = self._loop.create_future()
        self.publisher = Publisher(broker, clients.publisher_id(node_number), on_connect=self._on_connect)
        self._intake = IntakeSessions(context, broker, node_number, group, self._on_stored, self._watch)
        self._receipts_job = ReceiptsJob(context, self.publisher)
        self._receipts = Runner("receipts", self._receipts_job, context.clock)
        self._workers = Workers(context)
        fleet = PlanningJob(context, self.publisher, self._workers, self._on_batch, self._on_rest)
        self._planning_tasks = [
            Runner("fleet", partial(fleet, task_number), context.clock)
            for task_number in range(PLANNING_TASKS)
        ]
        self._has_planned = False
        self.leader: Leader | None = None

    @property
    def is_idle(self) -> bool:
        """No job has anything to do until the clock moves."""
        return all(runner.is_idle for runner in (*self._planning_tasks, self._receipts)) and (
            self.leader is None or self.leader.is_idle
        )

    @property
    def intake_age(self) -> timedelta:
        return self._intake.age

    def start(self, as_leader: bool) -> None:
        self._intake.start()
        self._spawn(self.publisher.run())
        if as_leader:
            self.lead()
        self._spawn(self._work())

    def lead(self) -> None:
        log.info("leading", slot=self._node_number)
        self.leader = Leader(self._context, self._market, self.publisher, on_work=self._prompt_planning)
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

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._watch)

    def _watch(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()) and not self.failure.done():
            self.failure.set_exception(error)

    async def _work(self) -> None:
        if self.leader:
            await self.leader.has_started.wait()
        for runner in (*self._planning_tasks, self._receipts):
            self._spawn(runner.run())
        # Other processes, the command line among them, leave work in the database.
        while True:
            await asyncio.sleep(WORK_POLL_S)
            with suppress(DBAPIError):
                if (
                    any(
                        task_number.is_idle
                        for task_number in self._planning_tasks[: self._workers.parallel_batches]
                    )
                    and self.publisher.is_connected
                    and await asyncio.to_thread(self._has_work)
                ):
                    self._prompt_planning()

    def _prompt_planning(self) -> None:
        for task_number in self._planning_tasks:
            task_number.prompt()

    def _has_work(self) -> bool:
        with self._context.database.read() as db:
            return planning_queue.has_work(db)

    def _on_connect(self) -> None:
        if self.leader:
            self.leader.publish_everything_again()

    def _on_stored(self, has_requested_replan: bool, owed_receipts: list[str]) -> None:
        if has_requested_replan:
            self._prompt_planning()
        if owed_receipts:
            self._receipts_job.answer(owed_receipts)
            self._receipts.prompt()

    def _on_batch(self, eans: list[str]) -> None:
        self._context.metrics.site_updates.inc(len(eans))
        self._receipts_job.follow_plans(eans)
        self._receipts.prompt()
        self._has_planned = True

    def _on_rest(self) -> None:
        if self.leader and self._has_planned:
            self._has_planned = False
            self.leader.hear_of_plans()
