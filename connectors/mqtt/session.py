"""One connection to a persistent session at the broker. Pending acknowledgements end with it."""

import select
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import structlog
from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt.broker import NO_DELAY, BrokerAddress
from connectors.mqtt.buffered_client import FIRST_VERSION, READ_BYTES, version_to_try_after
from connectors.mqtt.intake_client import IntakeClient
from connectors.mqtt.message import Message

log = structlog.get_logger()

# A silent broker is given up after twice this.
KEEPALIVE_S = 12
CONNECT_TIMEOUT_S = SEND_TIMEOUT_S = 10.0
STOP_POLL_S = 0.5
_PINGREQ = b"\xc0\x00"


def open_session(
    address: BrokerAddress, client_id: str, stopping: threading.Event | None = None
) -> "Session":
    """With MQTT 5 if the broker has it. Once `stopping` is set, it no longer waits for an answer."""
    version, stopping = FIRST_VERSION, stopping or threading.Event()
    while True:
        session = Session(address, _open_socket(address, stopping), IntakeClient(client_id, version))
        try:
            session.log_in(stopping)
            return session
        except OSError as error:
            session.close()
            if stopping.is_set():
                raise
            version = version_to_try_after(version, error)


def _open_socket(address: BrokerAddress, stopping: threading.Event) -> socket.socket:
    stream = socket.create_connection((address.host, address.port), CONNECT_TIMEOUT_S)
    try:
        stream.setsockopt(*NO_DELAY)
        if address.tls is not None:
            stream.settimeout(STOP_POLL_S)
            stream = address.tls.wrap_socket(
                stream, server_hostname=address.host, do_handshake_on_connect=False
            )
            _wait_for(partial(_shakes_hands, stream), stopping)
        stream.setblocking(False)
    except OSError:
        stream.close()
        raise
    return stream


def _shakes_hands(stream: ssl.SSLSocket) -> bool:
    try:
        stream.do_handshake()
    except TimeoutError:
        return False
    return True


def _wait_for(has_answered: Callable[[], bool], stopping: threading.Event) -> None:
    deadline_s = time.monotonic() + CONNECT_TIMEOUT_S
    while not has_answered():
        if stopping.is_set() or time.monotonic() > deadline_s:
            raise ConnectionError("the broker does not answer")


class Session:
    """For one thread. Every method raises OSError once the connection is lost."""

    def __init__(self, address: BrokerAddress, stream: socket.socket, client: IntakeClient) -> None:
        self.is_subscribed = False
        """The broker has answered `subscribe` or `unsubscribe`."""
        self.inbox: list[Message] = []
        """Received, and not yet acknowledged."""
        self.inbox_bytes = 0
        self._address, self._client = address, client
        self._packet_ids: list[tuple[int, int]] = []
        self._filters: Sequence[str] = ()
        self._refusal: str | None = None
        self._closed, self._socket_lock, self._is_paused = threading.Event(), threading.Lock(), False
        client.on_subscribe, client.on_unsubscribe = self._on_subscribe, self._on_answered
        client.on_message = self._on_message
        self._socket, self._poll = stream, select.poll()
        self._poll.register(self._socket, select.POLLIN)

    def log_in(self, stopping: threading.Event) -> None:
        self._client.log_in(self._address, KEEPALIVE_S)
        _wait_for(lambda: self.receive(STOP_POLL_S) and self._client.is_connected(), stopping)
        threading.Thread(target=self._ping_while_paused, daemon=True).start()

    def subscribe(self, topic_filters: Sequence[str]) -> None:
        if self._choose(topic_filters):
            self._client.subscribe([(one, 1) for one in self._filters])

    def unsubscribe(self, topic_filters: Sequence[str]) -> None:
        if self._choose(topic_filters):
            self._client.unsubscribe(list(self._filters))

    def receive(self, wait_s: float) -> bool:
        """Reads up to one buffer into `inbox`. False if nothing came in `wait_s`."""
        self._send(self._client.take_unsent())
        # TLS can hold decrypted bytes that the socket no longer shows.
        is_readable = getattr(self._socket, "pending", bool)() or self._poll.poll(1000 * wait_s)
        if is_readable:
            with suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                self._client.feed(self._socket.recv(READ_BYTES))
        self._client.keep_alive()
        if self._refusal:
            raise ConnectionError(self._refusal)
        return bool(is_readable)

    def acknowledge_inbox(self) -> None:
        for packet_id, qos in self._packet_ids:
            self._client.ack(packet_id, qos)
        self.inbox, self.inbox_bytes, self._packet_ids = [], 0, []
        self._send(self._client.take_unsent())

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Nothing is read, so the backlog stays with the broker. Pings keep the connection open."""
        self._is_paused = True
        try:
            yield
        finally:
            with self._socket_lock:
                self._is_paused = False

    def close(self) -> None:
        self._closed.set()
        with self._socket, suppress(OSError):
            self._client.disconnect()
            self._send(self._client.take_unsent())

    def _send(self, data: bytes | bytearray) -> None:
        if data:
            self._socket.settimeout(SEND_TIMEOUT_S)
            self._socket.sendall(data)
            self._socket.setblocking(False)

    def _choose(self, topic_filters: Sequence[str]) -> bool:
        """An MQTT 5 broker that says it has no shared subscriptions would disconnect us over one."""
        can_share = getattr(self._client.broker_limits, "SharedSubscriptionAvailable", True)
        self._filters = [one for one in topic_filters if can_share or not _is_shared(one)]
        if not self._filters:
            self._on_answered()
        return bool(self._filters)

    def _ping_while_paused(self) -> None:
        """paho's own ping would set a deadline for the answer, which waits unread during a pause."""
        while not self._closed.wait((self._client.keepalive or KEEPALIVE_S) / 3):
            with self._socket_lock, suppress(OSError):
                if self._is_paused:
                    self._send(_PINGREQ)

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, granted: list[ReasonCode], _: Any) -> None:
        for topic_filter, reason in zip(self._filters, granted, strict=False):
            # At QoS 0 the broker would queue nothing. A shared subscription is one that we can do without.
            if reason.value not in (1, 2) and not (reason.is_failure and _is_shared(topic_filter)):
                topic = topic_filter.split("/", 2)[2] if _is_shared(topic_filter) else topic_filter
                self._refusal = f"the broker refused the subscription at QoS 1 to {topic}: {reason}"
                return
        self._on_answered()

    def _on_answered(self, *_: Any) -> None:
        self.is_subscribed = True
        log.info("intake_connected", broker=str(self._address))

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError as error:
            topic = error.object.decode(errors="replace")
        self.inbox.append(Message(topic, bytes(message.payload), bool(message.retain)))
        self.inbox_bytes += len(message.payload)
        self._packet_ids.append((message.mid, message.qos))


def _is_shared(topic_filter: str) -> bool:
    return topic_filter.startswith("$share/")
