"""One connection to the broker: paho on an asyncio stream, with MQTT 5 where the broker has it.

aiomqtt hides what the broker says of its limits and why it refuses a message, so it cannot be used here.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt.broker import KEEPALIVE_S, BrokerAddress
from connectors.mqtt.send_window import SendWindow

ANSWER_TIMEOUT_S = 10.0
TICK_S = 0.25
RECEIVE_MAXIMUM = 2000
_MQTT_MAX_PACKET_BYTES, _MQTT_MAX_IN_FLIGHT = 2**28, 2**16 - 1
_BAD_LOGIN = ("Bad user name or password", "Not authorized")
T = TypeVar("T")


class LoginRefusedError(ConnectionError):
    pass


class SubscriptionRefusedError(ConnectionError):
    pass


@dataclass(frozen=True)
class Options:
    client_id: str
    on_message: Callable[[paho.MQTTMessage], None] = lambda _: None
    will: tuple[str, bytes] | None = None
    """A topic and its payload, to be retained."""
    keep_session_s: int = 0
    """Above 0 it resumes the last session, and the broker queues messages for so long after we leave."""
    acknowledges: bool = True


@asynccontextmanager
async def connect(address: BrokerAddress, options: Options) -> AsyncIterator["AsyncClient"]:
    """It ends without DISCONNECT, so the will goes out on a clean stop too. Every fault is an OSError."""
    client = await _open(address, options)
    try:
        yield client
    finally:
        client.close()


async def _open(address: BrokerAddress, options: Options) -> "AsyncClient":
    for protocol in (paho.MQTTv5, paho.MQTTv311):
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            streams = await asyncio.open_connection(address.host, address.port, ssl=address.tls)
        client = AsyncClient(*streams, options, protocol)
        try:
            await client.log_in(address)
            break
        except BaseException as error:
            client.close()
            # A broker without MQTT 5 may say so, hang up or stay silent.
            if (
                protocol != paho.MQTTv5
                or isinstance(error, LoginRefusedError)
                or not isinstance(error, OSError)
            ):
                raise
    return client


class _Buffers:
    """What paho takes for its socket.

    On a real one it makes four system calls a message, and after each the event loop would have to win
    Python's lock back from the planning threads.
    """

    def __init__(self) -> None:
        self.received, self.unsent = bytearray(), bytearray()

    def recv(self, size: int) -> bytes:
        if not (data := bytes(self.received[:size])):
            raise BlockingIOError
        del self.received[:size]
        return data

    def send(self, data: bytes) -> int:
        self.unsent += data
        return len(data)

    def setblocking(self, _: bool) -> None:
        pass

    def close(self) -> None:
        pass


class _BufferedPaho(paho.Client):
    buffers: _Buffers

    def _create_socket(self) -> Any:
        return self.buffers


class AsyncClient:
    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        options: Options,
        protocol: MQTTProtocolVersion,
    ) -> None:
        self.is_mqtt5 = protocol == paho.MQTTv5
        self.keeps_session_s = options.keep_session_s
        """What the broker grants. On MQTT 3.1.1 it cannot tell us."""
        self._reader, self._writer, self._options = reader, writer, options
        self._loop = asyncio.get_running_loop()
        self._window = SendWindow(self._publish_one)
        # By packet id. CONNACK has none, and goes under 0.
        self._replies: dict[int, asyncio.Future[Sequence[ReasonCode]]] = {}
        self._end: asyncio.Future[str] = self._loop.create_future()
        self._paho = _BufferedPaho(
            CallbackAPIVersion.VERSION2,
            options.client_id,
            clean_session=None if self.is_mqtt5 else not options.keep_session_s,
            protocol=protocol,
            reconnect_on_failure=False,
            manual_ack=not options.acknowledges,
        )
        self._paho.buffers = self._buffers = _Buffers()
        # paho's own limit is set before the broker has named its one, so the window is ours to keep.
        self._paho.max_inflight_messages = 0
        self._paho.on_connect = lambda _, __, ___, reason, limits: self._on_connack(reason, limits)
        self._paho.on_subscribe = lambda _, __, packet_id, reasons, ___: self._on_reply(packet_id, reasons)
        self._paho.on_publish = lambda _, __, packet_id, reason, ___: self._window.answer(packet_id, reason)
        self._paho.on_message = lambda _, __, message: options.on_message(message)
        self._paho.on_disconnect = lambda _, __, ___, reason, ____: self._lose(str(reason))
        self._tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._tick())]

    async def log_in(self, address: BrokerAddress) -> None:
        options = self._options
        self._paho.username_pw_set(address.user_of(options.client_id), address.password)
        if options.will:
            self._paho.will_set(*options.will, qos=1, retain=True)
        session: dict[str, Any] = {}
        if self.is_mqtt5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = options.keep_session_s
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            session = {"clean_start": not options.keep_session_s, "properties": properties}
        self._paho.connect(address.host, address.port, KEEPALIVE_S, **session)
        (reason,) = await self._reply(0)
        if reason.is_failure:
            error = LoginRefusedError if str(reason) in _BAD_LOGIN else ConnectionError
            raise error(f"the broker refused the connection: {reason}")

    async def subscribe(self, topic_filters: Sequence[str]) -> None:
        self._check_open()
        _, packet_id = self._paho.subscribe([(one, 1) for one in topic_filters])
        for one, reason in zip(topic_filters, await self._reply(packet_id or 0), strict=False):
            if reason.is_failure:
                raise SubscriptionRefusedError(f"the broker refused a subscription to {one}: {reason}")

    async def publish(self, payloads: Mapping[str, bytes], retain: bool = False) -> dict[str, str]:
        """At QoS 1, by topic. Waits for every answer, and returns the reason for each refused topic."""
        self._check_open()
        refusals = self._window.add(payloads, retain)
        self._flush()
        return await self._while_open(refusals)

    async def wait_until_lost(self) -> None:
        raise ConnectionError(await asyncio.shield(self._end))

    def close(self) -> None:
        self._lose("the connection was closed")

    def _check_open(self) -> None:
        if self._end.done():
            raise ConnectionError(self._end.result())

    async def _while_open(self, answer: "asyncio.Future[T]") -> T:
        either: list[asyncio.Future[Any]] = [answer, self._end]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            self._check_open()
        return answer.result()

    async def _reply(self, packet_id: int) -> Sequence[ReasonCode]:
        self._replies[packet_id] = self._loop.create_future()
        self._flush()
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            return await self._while_open(self._replies[packet_id])

    def _on_connack(self, reason: ReasonCode, limits: Properties | None) -> None:
        self._window.max_in_flight = getattr(limits, "ReceiveMaximum", _MQTT_MAX_IN_FLIGHT)
        self._window.max_packet_bytes = getattr(limits, "MaximumPacketSize", _MQTT_MAX_PACKET_BYTES)
        self.keeps_session_s = getattr(limits, "SessionExpiryInterval", self.keeps_session_s)
        self._on_reply(0, [reason])

    def _on_reply(self, packet_id: int, reasons: Sequence[ReasonCode]) -> None:
        if reply := self._replies.pop(packet_id, None):
            reply.set_result(reasons)

    def _publish_one(self, topic: str, payload: bytes, retain: bool) -> int:
        while True:
            sent = self._paho.publish(topic, payload, qos=1, retain=retain)
            # paho says this when the next packet id is still taken, by a message that was never answered.
            if sent.rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
                return sent.mid

    def _flush(self) -> None:
        if not self._end.done():
            self._window.fill()
            self._paho.loop_write()
            self._writer.write(bytes(self._buffers.unsent))
            self._buffers.unsent.clear()

    async def _read(self) -> None:
        try:
            while data := await self._reader.read(2**16):
                self._buffers.received += data
                while self._buffers.received and not self._end.done():
                    self._paho.loop_read()
                self._flush()
        # Whatever a reply does to paho, those who wait on this connection must hear that it is over.
        except Exception as error:
            self._lose(str(error) or type(error).__name__)
        self._lose("the broker closed the connection")

    async def _tick(self) -> None:
        try:
            while True:
                await asyncio.sleep(TICK_S)
                self._paho.loop_misc()
                self._window.send_overdue_again()
                self._flush()
        except ConnectionError as error:
            self._lose(str(error))

    def _lose(self, cause: str) -> None:
        if self._end.done():
            return
        self._end.set_result(cause)
        for task in self._tasks:
            task.cancel()
        # `close` would wait for ever to write to a broker that has stopped reading.
        if self._writer.transport.get_write_buffer_size():
            self._writer.transport.abort()
        else:
            self._writer.close()
