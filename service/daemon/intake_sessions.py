"""The broker sessions through which one node takes in telemetry and requests. Each has a thread.

On SQLite there is one session, with plain subscriptions. On PostgreSQL each node has a session with a
shared subscription to the telemetry, and the leader has the plain one too. The plain session alone takes
requests, since a site's requests could be applied out of order if several nodes stored them.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any

import structlog
from sqlalchemy.exc import SQLAlchemyError

from connectors.mqtt import clients, topics
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.subscriber import Sink, Subscriber
from service.runtime.context import Context
from service.runtime.tasks import cancel_all, in_own_thread
from service.telemetry.hearing import Listener, PlainListener
from service.telemetry.intake import Intake
from service.telemetry.leader_intake import LeaderIntake, load_leader_intake, save_leader_intake

log = structlog.get_logger()

FIRST_PROBE_PAUSE_S, MAX_PROBE_PAUSE_S, PROBE_POLL_S = 0.02, 10.0, 0.05
DATABASE_POLL_S = 1.0
_TELEMETRY, _REQUESTS = topics.site_topic("+", "telemetry"), topics.site_topic("+", "requests")
_PLAIN_FILTERS = _TELEMETRY, _REQUESTS, topics.PROBE


class IntakeSessions:
    """`on_stored` is as for `Intake`, but runs in the event loop. `on_done` gets each task that ends."""

    def __init__(
        self,
        context: Context,
        broker: BrokerAddress,
        publisher: Publisher,
        node_number: int,
        group: str,
        on_stored: Callable[[bool, list[str]], object],
        on_done: Callable[["asyncio.Task[None]"], object],
    ) -> None:
        self._context, self._broker, self._publisher = context, broker, publisher
        self._node_number, self._group = node_number, group
        self._on_stored, self._on_done = on_stored, on_done
        self._loop = asyncio.get_running_loop()
        self._readers: dict[Subscriber, asyncio.Task[None]] = {}
        self._shared = None if node_number == clients.ALONE else Listener(context.clock, self._new_intake())
        self._plain: PlainListener | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._leader_stores_all = False

    @property
    def age(self) -> timedelta:
        """Since every session last worked. It is endless while the leader has no proof that it hears."""
        listeners = [one for one in (self._shared, self._plain) if one is not None]
        return max((one.age for one in listeners), default=timedelta.max)

    @property
    def misses_telemetry(self) -> bool:
        """It is a follower that hears nothing, although the leader counts on it to store a share."""
        is_follower = self._plain is None
        return is_follower and not (self._leader_stores_all or (self._shared and self._shared.hears))

    def start(self) -> None:
        self._spawn(self._keep_probing())
        if self._shared is not None:
            self._spawn(self._watch_leader(self._shared))
            self._read(clients.intake_id(self._node_number), self._filters(self._node_number), self._shared)

    def lead(self) -> None:
        self._plain = PlainListener(self._context.clock, self._new_intake(), self._shared)
        client_id = clients.intake_id(clients.ALONE) if self._shared is None else clients.REQUESTS
        self._read(client_id, _PLAIN_FILTERS, self._plain)
        self._spawn(self._report_as_leader(self._plain))

    def drain(self, node_number: int) -> "asyncio.Task[None]":
        """Store what the broker has queued for a node that is gone, and have it queue no more."""
        log.info("draining", slot=node_number)
        client_id, filters = clients.intake_id(node_number), self._filters(node_number)
        return self._read(
            client_id, filters, Listener(self._context.clock, self._new_intake(), False), is_leaving=True
        )

    def stop(self) -> None:
        """Returns at once, since a thread may hang on the database."""
        for task in self._tasks:
            task.cancel()
        for subscriber in self._readers:
            subscriber.stop()

    async def wait_until_stopped(self) -> None:
        await cancel_all(self._tasks)
        await asyncio.gather(*self._readers.values(), return_exceptions=True)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(task := asyncio.create_task(work))
        task.add_done_callback(self._on_done)

    async def _keep_probing(self) -> None:
        pause_s, sent_s = FIRST_PROBE_PAUSE_S, 0.0
        while True:
            await asyncio.sleep(PROBE_POLL_S)
            listener = self._plain or self._shared
            if listener is None or not listener.needs_probe or not self._publisher.is_connected:
                pause_s = FIRST_PROBE_PAUSE_S
            elif time.monotonic() - sent_s > pause_s:
                # One for each node that there can be, since a shared subscription deals them out in turn.
                probes = [{topics.PROBE: listener.new_probe()} for _ in clients.NODE_NUMBERS]
                await asyncio.gather(*(self._publisher.send(probe, retain=False) for probe in probes))
                pause_s, sent_s = min(2 * pause_s, MAX_PROBE_PAUSE_S), time.monotonic()

    async def _report_as_leader(self, plain: PlainListener) -> None:
        def save(state: LeaderIntake) -> None:
            with self._context.database.write_sites() as db:
                save_leader_intake(db, state)

        saved = None
        while True:
            try:
                if (state := plain.state) != saved:
                    await asyncio.to_thread(save, state)
                    saved = state
                await asyncio.sleep(PROBE_POLL_S)
            except SQLAlchemyError:
                await asyncio.sleep(DATABASE_POLL_S)

    async def _watch_leader(self, shared: Listener) -> None:
        """A follower that hears nothing must know whether the leader stores the telemetry in its place."""

        def stores_all() -> bool:
            with self._context.database.read() as db:
                return load_leader_intake(db) is LeaderIntake.STORES_ALL

        while self._plain is None:
            with suppress(SQLAlchemyError):
                self._leader_stores_all = not shared.hears and await asyncio.to_thread(stores_all)
            await asyncio.sleep(DATABASE_POLL_S)

    def _filters(self, node_number: int) -> Sequence[str]:
        if node_number == clients.ALONE:
            return _PLAIN_FILTERS
        return [f"$share/{self._group}/{topic}" for topic in (_TELEMETRY, topics.PROBE)]

    def _new_intake(self) -> Intake:
        return Intake(
            self._context, False, lambda *news: self._loop.call_soon_threadsafe(self._on_stored, *news)
        )

    def _read(
        self, client_id: str, filters: Sequence[str], sink: Sink, is_leaving: bool = False
    ) -> "asyncio.Task[None]":
        subscriber = Subscriber(self._broker, client_id, filters, sink, is_leaving)
        self._readers = {one: task for one, task in self._readers.items() if not task.done()}
        self._readers[subscriber] = task = asyncio.create_task(in_own_thread(subscriber.run))
        task.add_done_callback(self._on_done)
        return task
