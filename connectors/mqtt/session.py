"""One connection to a persistent session at the broker. Pending acknowledgements end with it."""

import select
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

import structlog
from paho.mqtt.client import MQTTMessage, error_string
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt.broker import NO_DELAY, BrokerAddress
from connectors.mqtt.intake_client import IntakeClient
from connectors.mqtt.message import Message

log = structlog.get_logger()

# A silent broker is given up after twice this.
KEEPALIVE_S = 12
CONNECT_TIMEOUT_S = 10.0
# With MQTT 5 we ask for this many messages in flight. With 3.1.1 the broker's own setting holds.
RECEIVE_MAXIMUM = 2000
_NEVER_EXPIRES = 2**32 - 1


class NotAcceptedError(ConnectionError):
    """The broker was reached, and refused or ignored CONNECT."""


def open_session(address: BrokerAddress, client_id: str) -> "Session":
    """With MQTT 5 if the broker has it. One that has not may say so, hang up, or say nothing."""
    try:
        return Session(address, client_id, MQTTProtocolVersion.MQTTv5)
    except NotAcceptedError:
        return Session(address, client_id, MQTTProtocolVersion.MQTTv311)


class Session:
    """For one thread. Every method raises OSError once the connection is lost."""

    def __init__(self, address: BrokerAddress, client_id: str, version: MQTTProtocolVersion) -> None:
        self.is_subscribed = False
        """The broker has answered `subscribe` or `unsubscribe`."""
        self.inbox: list[Message] = []
        """Received, and not yet acknowledged."""
        self.inbox_bytes = 0
        self._address = address
        self._packet_ids: list[tuple[int, int]] = []
        self._filters: Sequence[str] = ()
        self._has_shared_subscriptions = True
        self._keepalive_s = KEEPALIVE_S
        self._failure: str | None = None
        self._closed, self._socket_lock, self._is_paused = threading.Event(), threading.Lock(), False
        self._client = client = IntakeClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version == MQTTProtocolVersion.MQTTv5 else False,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.use_buffers()
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_unsubscribe = self._on_subscribe, self._on_answered
        client.on_message = self._on_message
        self._connect(client_id, version)
        threading.Thread(target=self._ping_while_paused, daemon=True).start()

    def subscribe(self, topic_filters: Sequence[str]) -> None:
        if self._choose(topic_filters):
            self._client.subscribe([(one, 1) for one in self._filters])

    def unsubscribe(self, topic_filters: Sequence[str]) -> None:
        if self._choose(topic_filters):
            self._client.unsubscribe(list(self._filters))

    def receive(self, wait_s: float) -> bool:
        """Reads up to one buffer into `inbox`. False if nothing came in `wait_s`."""
        client = self._client
        client.flush()
        # TLS can hold decrypted bytes that the socket no longer shows.
        is_readable = getattr(self._socket, "pending", bool)() or self._poll.poll(1000 * wait_s)
        result = (is_readable and client.read_once()) or client.loop_misc()
        if result or self._failure:
            raise ConnectionError(self._failure or error_string(result))
        return bool(is_readable)

    def acknowledge_inbox(self) -> None:
        for packet_id, qos in self._packet_ids:
            self._client.ack(packet_id, qos)
        self.inbox, self.inbox_bytes, self._packet_ids = [], 0, []
        self._client.flush()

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
            self._client.say_goodbye()

    def _connect(self, client_id: str, version: MQTTProtocolVersion) -> None:
        client, address, options = self._client, self._address, dict[str, Any]()
        if (user := address.user_of(client_id)) is not None:
            client.username_pw_set(user, address.password)
        if address.tls is not None:
            client.tls_set_context(address.tls)
        if version == MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = _NEVER_EXPIRES, RECEIVE_MAXIMUM
            options = {"clean_start": False, "properties": properties}
        client.connect_timeout = CONNECT_TIMEOUT_S
        client.connect(address.host, address.port, KEEPALIVE_S, **options)
        self._socket = cast(socket.socket, client.socket())
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)
        deadline_s = time.monotonic() + CONNECT_TIMEOUT_S
        try:
            self._socket.setsockopt(*NO_DELAY)
            while not client.is_connected():
                if not self.receive(0.5) and time.monotonic() > deadline_s:
                    raise ConnectionError("the broker does not answer")
        except OSError as error:
            self._socket.close()
            raise NotAcceptedError(str(error)) from None

    def _choose(self, topic_filters: Sequence[str]) -> bool:
        """An MQTT 5 broker that says it has no shared subscriptions would disconnect us over one."""
        self._filters = [
            one for one in topic_filters if self._has_shared_subscriptions or not _is_shared(one)
        ]
        if not self._filters:
            self._on_answered()
        return bool(self._filters)

    def _ping_while_paused(self) -> None:
        while not self._closed.wait(self._keepalive_s / 3):
            with self._socket_lock, suppress(OSError):
                if self._is_paused:
                    self._client.ping()

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, offer: Any) -> None:
        if reason.is_failure:
            self._failure = f"the broker refused the connection: {str(reason).lower()}"
        self._has_shared_subscriptions = bool(getattr(offer, "SharedSubscriptionAvailable", True))
        self._keepalive_s = getattr(offer, "ServerKeepAlive", 0) or KEEPALIVE_S

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _: Any) -> None:
        self._failure = self._failure or f"the connection ended: {str(reason).lower()}"

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, granted: list[ReasonCode], _: Any) -> None:
        for topic_filter, reason in zip(self._filters, granted, strict=False):
            # At QoS 0 the broker would queue nothing. A shared subscription is one that we can do without.
            if reason.value not in (1, 2) and not (reason.is_failure and _is_shared(topic_filter)):
                topic = topic_filter.split("/", 2)[2] if _is_shared(topic_filter) else topic_filter
                self._failure = f"the broker refused the subscription at QoS 1 to {topic}: {reason}"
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
