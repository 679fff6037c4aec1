"""Take messages in batches, and acknowledge each only after its batch is stored.

This uses paho itself, because aiomqtt acknowledges on receipt. One thread reads, stores and
acknowledges in turn, so acknowledgements stay in order and nothing is read while the store is behind.
"""

import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, cast

import structlog
from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt.broker import KEEPALIVE_S, MAX_RETRY_S, NO_DELAY, BrokerAddress, retry_delay_s

log = structlog.get_logger()

MAX_BATCH_MESSAGES, MAX_BATCH_BYTES, MAX_BATCH_WAIT_S = 2000, 4 * 2**20, 0.1
IDLE_WAIT_S, BURST_WAIT_S = 0.05, 0.002
DRAINED_AFTER_S = 2.0


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    is_replay: bool = False
    """The broker kept it, and sends it again on each subscription."""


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

    def _store(self, batch: list[mqtt.MQTTMessage]) -> bool:
        """Tries until it works. If the broker gives up on us meanwhile, it sends the batch again."""
        messages = [Message(message.topic, bytes(message.payload), message.retain) for message in batch]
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
    """A new client for each connection, so that no acknowledgement outlives the one that it belongs to."""

    def __init__(
        self, address: BrokerAddress, client_id: str, topic_filters: Sequence[str], is_leaving: bool
    ) -> None:
        self.is_subscribed = False
        self._is_leaving = is_leaving
        self._address = address
        self._topic_filters = topic_filters
        self._batch: list[mqtt.MQTTMessage] = []
        self._batch_bytes = 0
        self._refusal: str | None = None
        self._client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=False,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._on_connect(code)
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._on_subscribe(codes)
        client.on_unsubscribe = client.on_subscribe
        client.on_message = lambda _client, _data, message: self._on_message(message)
        client.on_socket_open = lambda _client, _data, sock: cast(socket.socket, sock).setsockopt(*NO_DELAY)
        client.username_pw_set(address.user_of(client_id), address.password)
        if address.tls is not None:
            client.tls_set_context(address.tls)
        client.connect(address.host, address.port, KEEPALIVE_S)

    def read_batch(self) -> list[mqtt.MQTTMessage]:
        self._batch, self._batch_bytes = [], 0
        self._pump(IDLE_WAIT_S)
        deadline_s, count = time.monotonic() + MAX_BATCH_WAIT_S, 0
        while count < len(self._batch) < MAX_BATCH_MESSAGES and self._batch_bytes < MAX_BATCH_BYTES:
            if time.monotonic() > deadline_s:
                break
            count = len(self._batch)
            self._pump(BURST_WAIT_S)
        return self._batch

    def acknowledge(self, batch: list[mqtt.MQTTMessage]) -> None:
        for message in batch:
            self._client.ack(message.mid, message.qos)

    def close(self) -> None:
        self._client.disconnect()

    def _pump(self, wait_s: float) -> None:
        result = self._client.loop(wait_s)
        if self._refusal is not None or result != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise ConnectionError(self._refusal or mqtt.error_string(result))

    def _on_connect(self, code: ReasonCode) -> None:
        if code.is_failure:
            self._refusal = f"the broker refused the connection: {code}"
        elif self._is_leaving:
            self._client.unsubscribe(list(self._topic_filters))
        else:
            # Always: a restarted broker can keep the session and yet lose its subscriptions.
            self._client.subscribe([(topic_filter, 1) for topic_filter in self._topic_filters])

    def _on_subscribe(self, codes: list[ReasonCode]) -> None:
        if any(code.is_failure for code in codes):
            self._refusal = "the broker refused the subscription"
        else:
            self.is_subscribed = True
            log.info("intake_connected", broker=str(self._address))

    def _on_message(self, message: mqtt.MQTTMessage) -> None:
        self._batch.append(message)
        self._batch_bytes += len(message.payload)
