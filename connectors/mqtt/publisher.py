"""Keep the broker's retained messages equal to our state."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Mapping
from itertools import cycle

import structlog

from connectors.mqtt import topics, wire
from connectors.mqtt.broker import KEEPALIVE_S, MAX_RETRY_S, BrokerAddress, retry_delay_s
from connectors.mqtt.documents import encode

log = structlog.get_logger()

ONLINE, OFFLINE = encode({"status": "online"}), encode({"status": "offline"})
CONNECT_TIMEOUT_S = 10


class _Session:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.sent_hashes: dict[str, int] = {}
        self._reader, self._writer = reader, writer
        # 1 is the subscription's. Senders wait for their answers, so a number is long free when it
        # comes again.
        self._packet_ids = cycle(range(2, 2**16))
        self._waiting: deque[tuple[set[int], asyncio.Future[bool]]] = deque()

    def send(self, payloads: Mapping[str, bytes], retain: bool = True) -> "asyncio.Future[bool]":
        numbered = {next(self._packet_ids): message for message in payloads.items()}
        self._writer.write(
            b"".join([wire.publish(number, *message, retain) for number, message in numbered.items()])
        )
        self._waiting.append((set(numbered), asyncio.get_running_loop().create_future()))
        return self._waiting[-1][1]

    async def listen(self, on_accepted: Callable[[], None]) -> None:
        """Until the connection is lost."""
        buffer, silences = bytearray(), 0
        while silences < 3:
            try:
                async with asyncio.timeout(KEEPALIVE_S / 3):
                    data = await self._reader.read(2**16)
            except TimeoutError:
                silences += 1
                self._writer.write(wire.PING)
                continue
            if not data:
                raise ConnectionError("the broker closed the connection")
            buffer, silences = buffer + data, 0
            for first_byte, body in wire.take_packets(buffer):
                self._hear(first_byte, body, on_accepted)
        raise ConnectionError("the broker does not answer")

    def end(self) -> None:
        self._writer.close()
        for _, answer in self._waiting:
            if not answer.done():
                answer.set_result(False)

    def _hear(self, first_byte: int, body: bytes, on_accepted: Callable[[], None]) -> None:
        if (kind := first_byte >> 4) == wire.PUBACK:
            for unanswered, _ in self._waiting:
                unanswered.discard(int.from_bytes(body[:2]))
            while self._waiting and not self._waiting[0][0]:
                if not (answer := self._waiting.popleft()[1]).done():
                    answer.set_result(True)
        elif kind == wire.PUBLISH:
            self._writer.write(wire.acknowledge([message := wire.read_message(first_byte, body)]))
            # Another process's last will speaks for the whole service.
            if message.payload != ONLINE:
                self.send({topics.STATUS: ONLINE})
        else:
            wire.check_reply(kind, body)
            if kind == wire.CONNACK:
                self.send({topics.STATUS: ONLINE})
                self._writer.write(wire.subscribe([topics.STATUS]))
                on_accepted()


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
        return self._session is not None and (not payloads or await self._session.send(payloads, retain))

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
        address = self._address
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(address.host, address.port, ssl=address.tls)
        session = _Session(reader, writer)

        def on_accepted() -> None:
            log.info("publisher_connected", broker=str(address))
            self._session = session
            self._on_connect()

        login = address.user_of(self._client_id), address.password
        # We end every connection without DISCONNECT, so the will goes out however the process stops.
        writer.write(wire.connect(self._client_id, *login, KEEPALIVE_S, will=(topics.STATUS, OFFLINE)))
        try:
            await session.listen(on_accepted)
        finally:
            self._session = None
            session.end()
