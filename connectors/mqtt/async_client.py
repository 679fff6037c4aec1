"""One connection to the broker: paho on an asyncio stream, with MQTT 5 where the broker has it.

aiomqtt hides what the broker says of its limits and why it refuses a message, so it cannot be used here.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt.broker import KEEPALIVE_S, BrokerAddress
from connectors.mqtt.buffered_client import FIRST_VERSION, READ_BYTES, BufferedClient, version_to_try_after
from connectors.mqtt.send_window import SendWindow

ANSWER_TIMEOUT_S = 10.0
TICK_S = 0.25
_MQTT_MAX_PACKET_BYTES, _MQTT_MAX_IN_FLIGHT = 2**28, 2**16 - 1
T = TypeVar("T")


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
    version = FIRST_VERSION
    while True:
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            streams = await asyncio.open_connection(address.host, address.port, ssl=address.tls)
        client = AsyncClient(*streams, options, version)
        try:
            await client.log_in(address)
            return client
        except OSError as error:
            client.close()
            version = version_to_try_after(version, error)
        except asyncio.CancelledError:
            client.close()
            raise


class AsyncClient:
    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        options: Options,
        version: MQTTProtocolVersion,
    ) -> None:
        self.is_mqtt5 = version == paho.MQTTv5
        self.keeps_session_s = options.keep_session_s
        """What the broker grants. On MQTT 3.1.1 it cannot tell us."""
        self._reader, self._writer, self._options = reader, writer, options
        self._loop = asyncio.get_running_loop()
        self._window = SendWindow(self._publish_one)
        self._logged_in: asyncio.Future[None] = self._loop.create_future()
        self._replies_by_packet_id: dict[int, asyncio.Future[Sequence[ReasonCode]]] = {}
        self._end: asyncio.Future[ConnectionError] = self._loop.create_future()
        self._paho = BufferedClient(
            options.client_id, version, options.keep_session_s, manual_ack=not options.acknowledges
        )
        # paho's own limit is set before the broker has named its one, so the window is ours to keep.
        self._paho.max_inflight_messages = 0
        self._paho.on_subscribe = lambda _, __, packet_id, reasons, ___: self._on_reply(packet_id, reasons)
        self._paho.on_publish = lambda _, __, packet_id, reason, ___: self._window.answer(packet_id, reason)
        self._paho.on_message = lambda _, __, message: options.on_message(message)
        self._tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._tick())]

    async def log_in(self, address: BrokerAddress) -> None:
        if self._options.will:
            self._paho.will_set(*self._options.will, qos=1, retain=True)
        self._paho.log_in(address, KEEPALIVE_S)
        await self._ask(self._logged_in)
        limits = self._paho.broker_limits
        self._window.max_in_flight = getattr(limits, "ReceiveMaximum", _MQTT_MAX_IN_FLIGHT)
        self._window.max_packet_bytes = getattr(limits, "MaximumPacketSize", _MQTT_MAX_PACKET_BYTES)
        self.keeps_session_s = getattr(limits, "SessionExpiryInterval", self.keeps_session_s)

    async def subscribe(self, topic_filters: Sequence[str]) -> None:
        self._check_open()
        _, packet_id = self._paho.subscribe([(one, 1) for one in topic_filters])
        self._replies_by_packet_id[packet_id or 0] = reply = self._loop.create_future()
        for one, reason in zip(topic_filters, await self._ask(reply), strict=False):
            if reason.is_failure:
                raise SubscriptionRefusedError(f"the broker refused a subscription to {one}: {reason}")

    async def publish(self, payloads: Mapping[str, bytes], retain: bool = False) -> dict[str, str]:
        """At QoS 1, by topic. Waits for every answer, and returns the reason for each refused topic."""
        self._check_open()
        refusals = self._window.add(payloads, retain)
        self._flush()
        return await self._while_open(refusals)

    async def wait_until_lost(self) -> None:
        raise await asyncio.shield(self._end)

    def close(self) -> None:
        self._lose(ConnectionError("the connection was closed"))

    def _check_open(self) -> None:
        if self._end.done():
            raise self._end.result()

    async def _while_open(self, answer: "asyncio.Future[T]") -> T:
        either: list[asyncio.Future[Any]] = [answer, self._end]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            self._check_open()
        return answer.result()

    async def _ask(self, answer: "asyncio.Future[T]") -> T:
        self._flush()
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            return await self._while_open(answer)

    def _on_reply(self, packet_id: int, reasons: Sequence[ReasonCode]) -> None:
        if reply := self._replies_by_packet_id.pop(packet_id, None):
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
            self._writer.write(self._paho.take_unsent())

    async def _read(self) -> None:
        try:
            while True:
                self._paho.feed(await self._reader.read(READ_BYTES))
                if self._paho.is_connected() and not self._logged_in.done():
                    self._logged_in.set_result(None)
                self._flush()
        except ConnectionError as error:
            self._lose(error)
        # Whatever else goes wrong, those who wait on this connection must hear that it is over.
        except Exception as error:
            self._lose(ConnectionError(str(error) or type(error).__name__))

    async def _tick(self) -> None:
        try:
            while True:
                await asyncio.sleep(TICK_S)
                self._paho.keep_alive()
                self._window.send_overdue_again()
                self._flush()
        except ConnectionError as error:
            self._lose(error)

    def _lose(self, cause: ConnectionError) -> None:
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
