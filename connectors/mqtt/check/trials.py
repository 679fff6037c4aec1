"""The measurements. Each uses new connections, since a broker may hang up over what it does not support."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import MQTTMessage

from connectors.mqtt.async_client import AsyncClient, Options, connect
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.check import CHECK_ROOT, RECEIVER_ID, SENDER_ID

# After so long without a message, no more are expected.
QUIET_S = 1.5
_SEND_BATCH, _SUBSCRIBE_BATCH = 2000, 100
_CLEAN_UP_TRIES = 5


class _Inbox:
    """Counts only messages of this run, and not what an interrupted one left."""

    def __init__(self, mark: bytes) -> None:
        self.topics: list[str] = []
        self._mark = mark
        self._has_news = asyncio.Event()

    def add(self, message: MQTTMessage) -> None:
        if message.payload.startswith(self._mark):
            self.topics.append(message.topic)
            self._has_news.set()

    async def count(self, expected: int, quiet_s: float | None = None) -> int:
        """Different topics, once all have come or no more do."""
        with suppress(TimeoutError):
            while len(self.topics) < expected or len(set(self.topics)) < expected:
                self._has_news.clear()
                await asyncio.wait_for(self._has_news.wait(), quiet_s or QUIET_S)
        return len(set(self.topics))


@dataclass(frozen=True)
class Retained:
    kept: int
    per_s: float
    left_behind: int


class Trials:
    def __init__(self, address: BrokerAddress) -> None:
        self._address = address
        self._mark = secrets.token_hex(8).encode()

    async def log_in(self) -> bool:
        """Whether it has MQTT 5. A new session also ends the one that an interrupted check left."""
        async with self._sender(), connect(self._address, Options(RECEIVER_ID)) as receiver:
            return receiver.is_mqtt5

    async def delivers(self, payload_bytes: int) -> bool:
        topic = f"{CHECK_ROOT}/size"
        async with self._receiver() as (receiver, inbox), self._sender() as sender:
            with suppress(ConnectionError):
                await receiver.subscribe([topic])
                if not await sender.publish({topic: self._mark.ljust(payload_bytes)}):
                    # A large message may be slow on the line, and a receiver that is thrown out gets none.
                    return bool(await inbox.count(1, QUIET_S * (1 + payload_bytes / 2**19)))
        return False

    async def queue(self, messages: int, keep_session_s: int) -> tuple[int, int]:
        """How many are kept for an absent client, and for how many seconds its session is granted."""
        try:
            async with self._receiver(keep_session_s=keep_session_s) as (receiver, _):
                await receiver.subscribe([f"{CHECK_ROOT}/queue/+"])
            async with self._sender() as sender:
                await self._send(sender, _topics("queue", messages))
            async with self._receiver(keep_session_s=keep_session_s) as (receiver, inbox):
                return await inbox.count(messages), receiver.keeps_session_s
        finally:
            async with self._receiver():
                pass

    async def window(self, messages: int) -> int:
        """How many it sends to a client that acknowledges none."""
        async with self._receiver(acknowledges=False) as (receiver, inbox), self._sender() as sender:
            await receiver.subscribe([f"{CHECK_ROOT}/window/+"])
            await self._send(sender, _topics("window", messages))
            return await inbox.count(messages)

    async def shared_deliveries(self, messages: int) -> list[str]:
        """The topics of what the two members of a shared subscription get between them."""
        inbox = _Inbox(self._mark)
        async with (
            connect(self._address, Options(SENDER_ID, inbox.add)) as first,
            connect(self._address, Options(RECEIVER_ID, inbox.add)) as second,
        ):
            with suppress(ConnectionError):
                for member in (first, second):
                    await member.subscribe([f"$share/spotpilot-check/{CHECK_ROOT}/shared/+"])
                await self._send(first, _topics("shared", messages))
                # One more than was sent, so that second copies have the time to come.
                await inbox.count(messages + 1)
        return inbox.topics

    async def retained(self, messages: int, payload_bytes: int) -> Retained:
        topics = _topics("retained", messages)
        try:
            async with self._sender() as sender:
                started_s = time.perf_counter()
                await sender.publish(dict.fromkeys(topics, self._mark.ljust(payload_bytes)), retain=True)
                per_s = messages / (time.perf_counter() - started_s)
            kept = await self._read_retained(topics)
        finally:
            left_behind = await self._delete_retained(topics)
        return Retained(len(kept), per_s, len(left_behind))

    async def _read_retained(self, topics: Sequence[str], mark: bytes | None = None) -> list[str]:
        async with self._receiver(mark) as (receiver, inbox):
            # In small groups, so that a short queue loses none on the way to us.
            for group in _batches(topics, _SUBSCRIBE_BATCH):
                await receiver.subscribe(group)
                # Its answer comes behind the group's messages.
                await receiver.publish({f"{CHECK_ROOT}/pause": b""})
            await inbox.count(len(topics))
            return sorted(set(inbox.topics))

    async def _delete_retained(self, topics: Sequence[str]) -> Sequence[str]:
        """Returns what is left. A broker that limits the rate of retaining may limit deleting too."""
        for _ in range(_CLEAN_UP_TRIES):
            async with self._sender() as sender:
                await sender.publish(dict.fromkeys(topics, b""), retain=True)
            if not (topics := await self._read_retained(topics, mark=b"")):
                break
        return topics

    async def _send(self, sender: AsyncClient, topics: Sequence[str]) -> None:
        for group in _batches(topics, _SEND_BATCH):
            await sender.publish(dict.fromkeys(group, self._mark))

    def _sender(self) -> AbstractAsyncContextManager[AsyncClient]:
        return connect(self._address, Options(SENDER_ID))

    @asynccontextmanager
    async def _receiver(
        self, mark: bytes | None = None, **options: Any
    ) -> AsyncIterator[tuple[AsyncClient, _Inbox]]:
        inbox = _Inbox(self._mark if mark is None else mark)
        async with connect(self._address, Options(RECEIVER_ID, inbox.add, **options)) as client:
            yield client, inbox


def _topics(name: str, count: int) -> list[str]:
    return [f"{CHECK_ROOT}/{name}/{number}" for number in range(count)]


def _batches(topics: Sequence[str], size: int) -> Iterable[Sequence[str]]:
    return (topics[start : start + size] for start in range(0, len(topics), size))
