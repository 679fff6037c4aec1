"""What every process does: take messages in, plan its share of the sites, and publish."""

import asyncio
import math
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

import structlog
from sqlalchemy.exc import DBAPIError

from connectors.database import planning_queue
from connectors.market.client import MarketClient
from connectors.mqtt import clients, topics
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.subscriber import Subscriber
from service.daemon.leader import Leader
from service.rounds.planning_job import PlanningJob
from service.rounds.workers import PLANNING_TASKS, Workers
from service.runtime.context import Context
from service.runtime.runner import Runner
from service.runtime.tasks import cancel_all, in_own_thread
from service.telemetry.intake import Intake
from service.telemetry.receipts_job import ReceiptsJob

log = structlog.get_logger()

WORK_POLL_S, STUCK_AFTER_S = 0.5, 5.0
_TELEMETRY, _REQUESTS = topics.site_topic("+", "telemetry"), topics.site_topic("+", "requests")


class Node:
    def __init__(
        self, context: Context, broker: BrokerAddress, market: MarketClient, node_number: int, group: str
    ) -> None:
        self._context, self._broker, self._market = context, broker, market
        self._node_number, self._group = node_number, group
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()
        self._readers: dict[Subscriber, asyncio.Task[None]] = {}
        self.failure: asyncio.Future[None] = self._loop.create_future()
        self.publisher = Publisher(broker, clients.publisher_id(node_number), on_connect=self._on_connect)
        self._intake = self._new_intake(keeps_uptime=True)
        self._requests: Subscriber | None = None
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
        """Since intake, while subscribed, last wrote the time."""
        alive_at = self._intake.alive_at
        is_stuck = time.monotonic() - (self._intake.storing_since_s or math.inf) > STUCK_AFTER_S
        if alive_at is None or is_stuck or (self._requests and not self._requests.is_subscribed):
            return timedelta.max
        return abs(self._context.clock.now() - alive_at)

    def start(self, as_leader: bool) -> None:
        self._read(
            Subscriber(
                self._broker,
                clients.intake_id(self._node_number),
                self._filters(self._node_number),
                self._intake,
            )
        )
        self._spawn(self.publisher.run())
        if as_leader:
            self.lead()
        self._spawn(self._work())

    def lead(self) -> None:
        log.info("leading", slot=self._node_number)
        self.leader = Leader(self._context, self._market, self.publisher, on_work=self._prompt_planning)
        self._spawn(self.leader.run())
        if self._node_number != clients.ALONE:
            # Shared out, a site's requests could overtake each other.
            self._requests = Subscriber(self._broker, clients.REQUESTS, [_REQUESTS], self._new_intake())
            self._read(self._requests)

    def drain(self, node_number: int) -> "asyncio.Task[None]":
        """Store what the broker has queued for a process that is gone, and have it queue no more."""
        log.info("draining", slot=node_number)
        filters = self._filters(node_number)
        return self._read(
            Subscriber(
                self._broker, clients.intake_id(node_number), filters, self._new_intake(), is_leaving=True
            )
        )

    async def step_down(self) -> None:
        """End every job. Unlike `stop`, it waits for no thread, since one may hang on the database."""
        self.leader = None
        for subscriber in self._readers:
            subscriber.stop()
        await cancel_all(self._tasks)

    async def stop(self) -> None:
        await self.step_down()
        await asyncio.gather(*self._readers.values(), return_exceptions=True)
        await asyncio.to_thread(self._workers.close)

    def _filters(self, node_number: int) -> Sequence[str]:
        if node_number == clients.ALONE:
            return _TELEMETRY, _REQUESTS, topics.PROBE
        return [f"$share/{self._group}/{topic}" for topic in (_TELEMETRY, topics.PROBE)]

    def _new_intake(self, keeps_uptime: bool = False) -> Intake:
        return Intake(
            self._context, keeps_uptime, lambda *news: self._loop.call_soon_threadsafe(self._on_stored, *news)
        )

    def _read(self, subscriber: Subscriber) -> "asyncio.Task[None]":
        self._readers = {one: task for one, task in self._readers.items() if not task.done()}
        self._readers[subscriber] = task = asyncio.create_task(in_own_thread(subscriber.run))
        task.add_done_callback(self._watch)
        return task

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
