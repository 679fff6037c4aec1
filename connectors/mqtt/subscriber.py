"""Take messages in batches, and acknowledge each only after its batch is stored.

aiomqtt acknowledges on receipt, so it cannot be used here. One thread reads, stores and acknowledges in
turn, so acknowledgements stay in order and nothing is read while the store is behind.
"""

import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol

import structlog

from connectors.mqtt import wire
from connectors.mqtt.broker import KEEPALIVE_S, MAX_RETRY_S, NO_DELAY, BrokerAddress, retry_delay_s
from connectors.mqtt.message import Message

log = structlog.get_logger()

MAX_BATCH_MESSAGES, MAX_BATCH_BYTES, MAX_BATCH_WAIT_S = 2000, 4 * 2**20, 0.2
IDLE_WAIT_S, BURST_WAIT_S, SEND_TIMEOUT_S = 0.05, 0.002, 10.0
# After a batch of so many, the next waits to fill, since each commit has a price of its own.
BUSY_MESSAGES = 20
DRAINED_AFTER_S = 2.0
_READ_BYTES = 2**18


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
        self._address = address
        self._connect = partial(_Connection, address, client_id, topic_filters, is_leaving)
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
                self._serve(self._connect())
            except OSError as error:
                log.warning("intake_disconnected", broker=str(self._address), cause=str(error))
            self._sink.interrupt()
            failures = 0 if time.monotonic() - started_s > MAX_RETRY_S else failures + 1
            self._stopping.wait(retry_delay_s(failures))

    def _serve(self, connection: "_Connection") -> None:
        busy_s = time.monotonic()
        try:
            while not self._stopping.is_set():
                batch = connection.read_batch()
                self.is_subscribed = connection.is_subscribed
                if (batch or connection.is_subscribed) and self._store(batch):
                    connection.acknowledge(batch)
                if batch or not connection.is_subscribed:
                    busy_s = time.monotonic()
                elif self._is_leaving and time.monotonic() - busy_s > DRAINED_AFTER_S:
                    self.stop()
        finally:
            self.is_subscribed = False
            connection.close()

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


class _Connection:
    """Acknowledgements belong to their connection, and end with it."""

    def __init__(
        self, address: BrokerAddress, client_id: str, topic_filters: Sequence[str], is_leaving: bool
    ) -> None:
        self.is_subscribed = False
        self._address = address
        self._buffer = bytearray()
        self._is_busy = False
        self._heard_s = self._pinged_s = time.monotonic()
        # Always: a restarted broker can keep the session and yet lose its subscriptions.
        self._request = (wire.unsubscribe if is_leaving else wire.subscribe)(topic_filters)
        self._socket = socket.create_connection((address.host, address.port), SEND_TIMEOUT_S)
        try:
            self._socket.setsockopt(*NO_DELAY)
            if address.tls is not None:
                self._socket = address.tls.wrap_socket(self._socket, server_hostname=address.host)
            self._send(wire.connect(client_id, address.user_of(client_id), address.password, KEEPALIVE_S))
        except OSError:
            self._socket.close()
            raise

    def read_batch(self) -> list[Message]:
        batch: list[Message] = []
        size_bytes = self._read(batch, IDLE_WAIT_S)
        deadline_s = time.monotonic() + MAX_BATCH_WAIT_S
        while (
            0 < len(batch) < MAX_BATCH_MESSAGES
            and size_bytes < MAX_BATCH_BYTES
            and time.monotonic() < deadline_s
        ):
            if not (read_bytes := self._read(batch, IDLE_WAIT_S if self._is_busy else BURST_WAIT_S)):
                break
            size_bytes += read_bytes
        self._is_busy = len(batch) >= BUSY_MESSAGES
        self._keep_alive()
        return batch

    def acknowledge(self, batch: list[Message]) -> None:
        self._send(wire.acknowledge(batch))

    def close(self) -> None:
        with self._socket, suppress(OSError):
            self._send(wire.DISCONNECT)

    def _read(self, batch: list[Message], wait_s: float) -> int:
        self._socket.settimeout(wait_s)
        try:
            data = self._socket.recv(_READ_BYTES)
        except TimeoutError:
            return 0
        if not data:
            raise ConnectionError("the broker closed the connection")
        self._heard_s = time.monotonic()
        self._buffer += data
        for first_byte, body in wire.take_packets(self._buffer):
            if (kind := first_byte >> 4) == wire.PUBLISH:
                batch.append(wire.read_message(first_byte, body))
                continue
            wire.check_reply(kind, body)
            if kind == wire.CONNACK:
                self._send(self._request)
            elif kind in (wire.SUBACK, wire.UNSUBACK):
                self.is_subscribed = True
                log.info("intake_connected", broker=str(self._address))
        return len(data)

    def _keep_alive(self) -> None:
        now_s = time.monotonic()
        if self._pinged_s > self._heard_s and now_s - self._pinged_s > KEEPALIVE_S / 2:
            raise ConnectionError("the broker does not answer")
        if self._pinged_s <= self._heard_s and now_s - self._pinged_s > KEEPALIVE_S / 3:
            self._pinged_s = now_s
            self._send(wire.PING)

    def _send(self, data: bytes) -> None:
        if data:
            self._socket.settimeout(SEND_TIMEOUT_S)
            self._socket.sendall(data)
