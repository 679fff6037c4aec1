"""Take messages in batches, and acknowledge each only after its batch is stored.

aiomqtt acknowledges on receipt, so this runs on paho. One thread reads, stores and acknowledges in
turn, so acknowledgements stay in order and nothing is read while the store is behind.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import closing
from typing import Protocol

import structlog

from connectors.mqtt.broker import MAX_RETRY_S, BrokerAddress, retry_delay_s
from connectors.mqtt.message import Message
from connectors.mqtt.session import Session, open_session

log = structlog.get_logger()

MAX_BATCH_MESSAGES, MAX_BATCH_BYTES, MAX_BATCH_WAIT_S = 2000, 4 * 2**20, 0.2
IDLE_WAIT_S, BURST_WAIT_S = 0.05, 0.002
# After a batch of so many, the next waits longer to fill, since each commit has a fixed cost.
BUSY_MESSAGES = 10
RECHECK_WINDOW_S = 5.0
DRAINED_AFTER_S = 2.0


class Sink(Protocol):
    def store(self, messages: Sequence[Message]) -> None:
        """Called with every batch while subscribed, empty ones too. Raises if nothing was committed."""

    def interrupt(self) -> None:
        """Called when intake stops working."""


class Subscriber:
    """One that is leaving ends its subscriptions, stores what was queued, and stops."""

    def __init__(
        self,
        address: BrokerAddress,
        client_id: str,
        topic_filters: Sequence[str],
        sink: Sink,
        is_leaving: bool = False,
    ) -> None:
        self.is_subscribed = False
        self._address, self._client_id, self._topic_filters = address, client_id, topic_filters
        self._is_leaving = is_leaving
        self._sink = sink
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        """Blocks until `stop`."""
        failures = 0
        while not self._stopping.is_set():
            started_s = time.monotonic()
            try:
                with closing(open_session(self._address, self._client_id, self._stopping)) as session:
                    self._serve(session)
            except OSError as error:
                log.warning("intake_disconnected", broker=str(self._address), cause=str(error))
            self._sink.interrupt()
            failures = 0 if time.monotonic() - started_s > MAX_RETRY_S else failures + 1
            self._stopping.wait(retry_delay_s(failures))

    def _serve(self, session: Session) -> None:
        # On every connection: a restarted broker can keep the session and yet lose its subscriptions.
        (session.unsubscribe if self._is_leaving else session.subscribe)(self._topic_filters)
        batcher, busy_s = _Batcher(session), time.monotonic()
        try:
            while not self._stopping.is_set():
                batch = batcher.read()
                self.is_subscribed = session.is_subscribed
                with session.paused():
                    is_stored = (batch or session.is_subscribed) and self._store(batch)
                if is_stored:
                    session.acknowledge_inbox()
                if batch or not session.is_subscribed:
                    busy_s = time.monotonic()
                elif self._is_leaving and time.monotonic() - busy_s > DRAINED_AFTER_S:
                    self.stop()
        finally:
            self.is_subscribed = False

    def _store(self, messages: list[Message]) -> bool:
        """Tries until it works. If the broker gives up on us meanwhile, it sends the batch again."""
        failures = 0
        while True:
            try:
                self._sink.store(messages)
                return True
            except Exception:
                log.exception("intake_store_failed", messages=len(messages))
                self._sink.interrupt()
                failures += 1
                if self._stopping.wait(retry_delay_s(failures)):
                    return False


class _Batcher:
    """Decides when a batch is complete.

    A broker sends only so many unacknowledged messages, often 20, and does not tell us that window.
    Waiting for more is then wasted. So the size at which a wait brought nothing is taken for the window,
    and for a few seconds a batch of just that size is stored at once.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._is_busy = False
        self._window, self._window_until_s = 0, 0.0

    def read(self) -> list[Message]:
        session = self._session
        session.receive(IDLE_WAIT_S)
        batch, deadline_s = session.inbox, time.monotonic() + MAX_BATCH_WAIT_S
        while (
            0 < len(batch) < MAX_BATCH_MESSAGES
            and session.inbox_bytes < MAX_BATCH_BYTES
            and (now_s := time.monotonic()) < deadline_s
        ):
            is_window_full = len(batch) == self._window and now_s < self._window_until_s
            if not session.receive(0 if is_window_full else IDLE_WAIT_S if self._is_busy else BURST_WAIT_S):
                if not is_window_full and len(batch) >= BUSY_MESSAGES:
                    self._window, self._window_until_s = len(batch), now_s + RECHECK_WINDOW_S
                break
        self._is_busy = len(batch) >= BUSY_MESSAGES
        return batch
