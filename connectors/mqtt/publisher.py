"""Keep the broker's retained messages equal to our state."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Mapping

import structlog
from paho.mqtt.client import MQTTMessage

from connectors.mqtt import topics
from connectors.mqtt.async_client import AsyncClient, Options, connect
from connectors.mqtt.broker import MAX_RETRY_S, BrokerAddress, retry_delay_s
from connectors.mqtt.documents import encode
from connectors.mqtt.send_window import TOO_LARGE

log = structlog.get_logger()

ONLINE, OFFLINE = encode({"status": "online"}), encode({"status": "offline"})
LOG_REFUSALS_EVERY_S = 60


class Publisher:
    """Nothing is queued while the broker is away: `on_connect` has everything published anew."""

    def __init__(self, address: BrokerAddress, client_id: str, on_connect: Callable[[], None]) -> None:
        self._address = address
        self._options = Options(client_id, self._on_status, will=(topics.STATUS, OFFLINE))
        self._on_connect = on_connect
        self._client: AsyncClient | None = None
        self._sent_hashes: dict[str, int] = {}
        self._is_called_offline = asyncio.Event()
        self._refusals: Counter[str] = Counter()
        self._next_log_s: dict[str, float] = {}

    @property
    def is_connected(self) -> bool:
        return self._client is not None

    async def retain(self, payloads: Mapping[str, bytes]) -> bool:
        """Like `send`, for only what differs from the last time."""
        hashes = self._sent_hashes
        changed = {topic: data for topic, data in payloads.items() if hashes.get(topic) != hash(data)}
        hashes.update((topic, hash(data)) for topic, data in changed.items())
        return await self.send(changed)

    async def send(self, payloads: Mapping[str, bytes], retain: bool = True) -> bool:
        """Publish by topic. False if the caller should try again: the broker is away, or forbids it all.

        A single refused message is logged and left, so that it cannot hold up other homes' plans.
        """
        if self._client is None:
            return False
        try:
            refusals = await self._client.publish(payloads, retain)
        except ConnectionError:
            return False
        for topic, reason in refusals.items():
            self._sent_hashes.pop(topic, None)
            self._log_refusal(topic, reason)
        return not payloads or sum(reason != TOO_LARGE for reason in refusals.values()) < len(payloads)

    async def run(self) -> None:
        failures = 0
        while True:
            started_s = time.monotonic()
            try:
                await self._serve()
            except OSError as error:
                log.warning(
                    "publisher_disconnected", broker=str(self._address), cause=str(error) or "no answer"
                )
            failures = 0 if time.monotonic() - started_s > MAX_RETRY_S else failures + 1
            await asyncio.sleep(retry_delay_s(failures))

    async def _serve(self) -> None:
        async with connect(self._address, self._options) as client:
            await client.subscribe([topics.STATUS])
            log.info(
                "publisher_connected", broker=str(self._address), mqtt="5" if client.is_mqtt5 else "3.1.1"
            )
            self._client, self._sent_hashes = client, {}
            self._is_called_offline.set()
            staying_online = asyncio.create_task(self._stay_online())
            try:
                self._on_connect()
                await client.wait_until_lost()
            finally:
                self._client = None
                staying_online.cancel()

    async def _stay_online(self) -> None:
        while await self._is_called_offline.wait():
            self._is_called_offline.clear()
            await self.send({topics.STATUS: ONLINE})

    def _on_status(self, message: MQTTMessage) -> None:
        # Another node's last will speaks for the whole service, though we still run.
        if message.payload != ONLINE:
            self._is_called_offline.set()

    def _log_refusal(self, topic: str, reason: str) -> None:
        self._refusals[reason] += 1
        if (now_s := time.monotonic()) >= self._next_log_s.get(reason, now_s):
            self._next_log_s[reason] = now_s + LOG_REFUSALS_EVERY_S
            log.error("publish_refused", topic=topic, cause=reason, messages=self._refusals.pop(reason))
