"""The QoS 1 messages of one connection, from waiting their turn until the broker has answered.

MQTT forbids sending a packet twice on one connection. So a message that gets no answer, or the answer
"not now", goes again as a new packet. Only if that does not help is the connection given up, since a new
connection makes us publish everything anew, which is the last thing that an overloaded broker needs.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import structlog
from paho.mqtt.reasoncodes import ReasonCode

log = structlog.get_logger()

# Our own limit bounds the work that one turn of the event loop does.
MAX_IN_FLIGHT = 200
RESEND_AFTER_S, GIVE_UP_AFTER_S, MAX_TRIES = 5.0, 30.0, 5
TOO_LARGE = "Packet too large"
_FINAL_REFUSALS = ("Not authorized", "Topic name invalid", "Payload format invalid")
# Type, length, the topic's length, packet id and empty properties.
_MAX_HEADER_BYTES = 10


@dataclass
class _Batch:
    unanswered: int
    done: "asyncio.Future[dict[str, str]]"
    refusals: dict[str, str] = field(default_factory=dict)


@dataclass(slots=True)
class _Outgoing:
    topic: str
    payload: bytes
    retain: bool
    batch: _Batch
    tries: int = 0
    sent_s: float = 0.0
    problem: str = "no acknowledgement"


class SendWindow:
    def __init__(self, publish: Callable[[str, bytes, bool], int]) -> None:
        """`publish` takes a topic, a payload and the retain flag, and returns the packet id."""
        self.max_in_flight = self.max_packet_bytes = 0
        """The broker's limits, known once it has let us in."""
        self._publish = publish
        self._waiting: deque[_Outgoing] = deque()
        self._in_flight: dict[int, _Outgoing] = {}
        # Packets that we no longer wait for. The broker may still count them against its limit.
        self._abandoned: set[int] = set()
        self._put_off: list[_Outgoing] = []
        self._newest: dict[str, _Outgoing] = {}
        self._answered_s = self._answered_in_order_s = time.monotonic()

    def add(self, payloads: Mapping[str, bytes], retain: bool) -> "asyncio.Future[dict[str, str]]":
        """The result is the reason for each topic that was refused for good."""
        batch = _Batch(len(payloads), asyncio.get_running_loop().create_future())
        if not payloads:
            batch.done.set_result({})
        if not self._is_busy:
            self._answered_s = time.monotonic()
        for topic, payload in payloads.items():
            message = _Outgoing(topic, payload, retain, batch)
            if len(topic.encode()) + len(payload) + _MAX_HEADER_BYTES > self.max_packet_bytes:
                self._settle(message, TOO_LARGE)
            else:
                self._newest[topic] = message
                self._waiting.append(message)
        return batch.done

    def fill(self) -> None:
        room = min(MAX_IN_FLIGHT, self.max_in_flight - len(self._abandoned))
        while self._waiting and len(self._in_flight) < room:
            message = self._waiting.popleft()
            # A second try must not overwrite what was published on its topic since.
            if message.tries and self._newest.get(message.topic) is not message:
                self._settle(message)
                continue
            message.tries, message.sent_s = message.tries + 1, time.monotonic()
            self._in_flight[self._publish(message.topic, message.payload, message.retain)] = message

    def answer(self, packet_id: int, reason: ReasonCode) -> None:
        self._answered_s = time.monotonic()
        self._abandoned.discard(packet_id)
        if packet_id == next(iter(self._in_flight), None):
            self._answered_in_order_s = self._answered_s
        if (message := self._in_flight.pop(packet_id, None)) is None:
            return
        if not reason.is_failure:
            self._settle(message)
        elif str(reason) in _FINAL_REFUSALS:
            self._settle(message, str(reason))
        else:
            message.problem = str(reason)
            self._put_off.append(message)

    def send_overdue_again(self) -> None:
        """Raises if only a new connection can help."""
        now_s = time.monotonic()
        if self._is_busy and now_s - self._answered_s > GIVE_UP_AFTER_S:
            raise ConnectionError("the broker does not answer")
        limit_s = now_s - RESEND_AFTER_S
        overdue = [one for one in self._put_off if one.sent_s < limit_s]
        self._put_off = [one for one in self._put_off if one.sent_s >= limit_s]
        # While answers come in order, nothing is missing: the line is only slow.
        if self._answered_in_order_s < limit_s:
            missing = [packet_id for packet_id, one in self._in_flight.items() if one.sent_s < limit_s]
            self._abandoned.update(missing)
            overdue += map(self._in_flight.pop, missing)
        for message in overdue:
            if message.tries >= MAX_TRIES:
                raise ConnectionError(f"the broker does not take {message.topic}: {message.problem}")
        if overdue:
            log.warning("publish_repeated", messages=len(overdue), cause=overdue[0].problem)
            self._waiting.extendleft(reversed(overdue))

    @property
    def _is_busy(self) -> bool:
        return bool(self._waiting or self._in_flight)

    def _settle(self, message: _Outgoing, refusal: str | None = None) -> None:
        batch = message.batch
        if self._newest.get(message.topic) is message:
            del self._newest[message.topic]
        if refusal:
            batch.refusals[message.topic] = refusal
        batch.unanswered -= 1
        if not batch.unanswered:
            batch.done.set_result(batch.refusals)
