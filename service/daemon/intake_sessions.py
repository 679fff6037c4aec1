"""The broker sessions through which one node takes in telemetry and requests. Each has a thread."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from datetime import timedelta

import structlog

from connectors.mqtt import clients, topics
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.subscriber import Subscriber
from service.runtime.context import Context
from service.runtime.tasks import in_own_thread
from service.telemetry.intake import Intake

log = structlog.get_logger()

STUCK_AFTER_S = 5.0
_TELEMETRY, _REQUESTS = topics.site_topic("+", "telemetry"), topics.site_topic("+", "requests")


class IntakeSessions:
    """`on_stored` is as for `Intake`, but runs in the event loop. `on_done` gets each task that ends."""

    def __init__(
        self,
        context: Context,
        broker: BrokerAddress,
        node_number: int,
        group: str,
        on_stored: Callable[[bool, list[str]], object],
        on_done: Callable[["asyncio.Task[None]"], object],
    ) -> None:
        self._context, self._broker = context, broker
        self._node_number, self._group = node_number, group
        self._on_stored, self._on_done = on_stored, on_done
        self._loop = asyncio.get_running_loop()
        self._readers: dict[Subscriber, asyncio.Task[None]] = {}
        self._intake = self._new_intake(keeps_uptime=True)
        self._requests: Subscriber | None = None

    @property
    def age(self) -> timedelta:
        """Since intake, while subscribed, last wrote the time."""
        alive_at = self._intake.alive_at
        is_stuck = time.monotonic() - (self._intake.storing_since_s or math.inf) > STUCK_AFTER_S
        if alive_at is None or is_stuck or (self._requests and not self._requests.is_subscribed):
            return timedelta.max
        return abs(self._context.clock.now() - alive_at)

    def start(self) -> None:
        client_id, filters = clients.intake_id(self._node_number), self._filters(self._node_number)
        self._read(Subscriber(self._broker, client_id, filters, self._intake))

    def lead(self) -> None:
        """The leader alone takes requests: dealt out among nodes, a site's could be applied out of order."""
        if self._node_number != clients.ALONE:
            self._requests = Subscriber(self._broker, clients.REQUESTS, [_REQUESTS], self._new_intake())
            self._read(self._requests)

    def drain(self, node_number: int) -> "asyncio.Task[None]":
        """Store what the broker has queued for a node that is gone, and have it queue no more."""
        log.info("draining", slot=node_number)
        client_id, filters = clients.intake_id(node_number), self._filters(node_number)
        return self._read(Subscriber(self._broker, client_id, filters, self._new_intake(), is_leaving=True))

    def stop(self) -> None:
        """Returns at once, since a thread may hang on the database."""
        for subscriber in self._readers:
            subscriber.stop()

    async def wait_until_stopped(self) -> None:
        await asyncio.gather(*self._readers.values(), return_exceptions=True)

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
        task.add_done_callback(self._on_done)
        return task
