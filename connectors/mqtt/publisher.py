"""Keep the broker's retained messages equal to our state."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

import aiomqtt
import structlog

from connectors.mqtt import topics
from connectors.mqtt.broker import MAX_RETRY_S, BrokerAddress, new_client, retry_delay_s
from connectors.mqtt.documents import encode

log = structlog.get_logger()

MAX_IN_FLIGHT = 64
ONLINE, OFFLINE = encode({"status": "online"}), encode({"status": "offline"})
GOODBYE_TIMEOUT_S = 2


class _Session:
    def __init__(self, client: aiomqtt.Client) -> None:
        self.client = client
        self.sent_hashes: dict[str, int] = {}
        self.lost = asyncio.get_running_loop().create_future()

    async def send(self, payloads: Mapping[str, bytes], retain: bool) -> bool:
        sends = (self.client.publish(topic, data, qos=1, retain=retain) for topic, data in payloads.items())
        return not any(await asyncio.gather(*sends, return_exceptions=True))

    async def stay_online(self) -> None:
        """Another process's last will speaks for the whole service.

        This also ends when the connection does.
        """
        await self.client.subscribe(topics.STATUS, qos=1)
        async for message in self.client.messages:
            if message.payload != ONLINE:
                await self.client.publish(topics.STATUS, ONLINE, qos=1, retain=True)

    def end(self) -> None:
        if not self.lost.done():
            self.lost.set_result(None)

    def on_silence(self, listening: "asyncio.Task[None]") -> None:
        if not listening.cancelled():
            listening.exception()
        self.end()


class Publisher:
    """Nothing is queued while the broker is away: `on_connect` has everything published anew."""

    def __init__(self, address: BrokerAddress, client_id: str, on_connect: Callable[[], None]) -> None:
        self._address = address
        self._client_id = client_id
        self._on_connect = on_connect
        self._session: _Session | None = None

    @property
    def is_connected(self) -> bool:
        return self._session is not None

    async def retain(self, payloads: Mapping[str, bytes]) -> bool:
        """Publish, by topic, what differs from the last time. True once the broker has it all."""
        if (session := self._session) is None:
            return False
        changed = {
            topic: data for topic, data in payloads.items() if session.sent_hashes.get(topic) != hash(data)
        }
        session.sent_hashes.update((topic, hash(data)) for topic, data in changed.items())
        return await self.send(changed)

    async def send(self, payloads: Mapping[str, bytes], retain: bool = True) -> bool:
        if (session := self._session) is None:
            return False
        sending = asyncio.create_task(session.send(payloads, retain))
        try:
            await asyncio.wait([sending, session.lost], return_when=asyncio.FIRST_COMPLETED)
            if sending.done() and sending.result():
                return True
        finally:
            sending.cancel()
        session.end()
        return False

    async def run(self) -> None:
        failures = 0
        while True:
            started_s = time.monotonic()
            try:
                async with self._new_client() as client:
                    await self._serve(_Session(client))
            except aiomqtt.MqttError as error:
                log.warning("publisher_disconnected", broker=str(self._address), cause=str(error))
            failures = 0 if time.monotonic() - started_s > MAX_RETRY_S else failures + 1
            await asyncio.sleep(retry_delay_s(failures))

    async def _serve(self, session: _Session) -> None:
        client = session.client
        await client.publish(topics.STATUS, ONLINE, qos=1, retain=True)
        log.info("publisher_connected", broker=str(self._address))
        listening = asyncio.create_task(session.stay_online())
        listening.add_done_callback(session.on_silence)
        self._session = session
        self._on_connect()
        try:
            await asyncio.wait([session.lost])
        except asyncio.CancelledError:
            listening.cancel()
            # A clean disconnect discards the will.
            with suppress(aiomqtt.MqttError):
                await client.publish(topics.STATUS, OFFLINE, qos=1, retain=True, timeout=GOODBYE_TIMEOUT_S)
            raise
        finally:
            self._session = None
            session.end()
            listening.cancel()
        raise aiomqtt.MqttError("the connection was lost")

    def _new_client(self) -> aiomqtt.Client:
        client = new_client(
            self._address,
            self._client_id,
            will=aiomqtt.Will(topics.STATUS, OFFLINE, qos=1, retain=True),
            max_inflight_messages=MAX_IN_FLIGHT,
            max_concurrent_outgoing_calls=MAX_IN_FLIGHT,
        )
        client.pending_calls_threshold = MAX_IN_FLIGHT
        return client
