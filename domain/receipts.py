"""Which of a controller's numbered samples we have dealt with, so that it may forget them.

Every doubt is settled towards a lower receipt: that costs a resend, where a higher one would cost data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from domain.clocks import ControllerClock

MAX_SPANS = 50
# As many as one message can hold.
MAX_LISTED_ANSWERS = 32
MAX_LISTED_REFUSALS = 10


@dataclass(frozen=True)
class Refusal:
    seq: int | None
    kind: str
    reason: str


@dataclass(frozen=True)
class Answer:
    """Our answer to a device's request."""

    id: str | None
    accepted: bool
    reason: str | None
    at: str


class Arrival(NamedTuple):
    seq: int | None
    run: str | None
    oldest_seq: int | None
    at_s: float | None
    """None for a refused sample, whose time we do not believe."""


@dataclass
class Span:
    """A run of sample numbers with none missing."""

    first: int
    last: int
    timed_seq: int = -1
    """The highest number in it whose sample was stored, and not refused."""
    latest_s: float = 0.0


@dataclass(frozen=True)
class Restart:
    """The sample that showed the count to have started again, and where the old count ended."""

    seq: int
    at_s: float
    old_until_s: float


@dataclass
class Ledger:
    run: str | None = None
    spans: list[Span] = field(default_factory=list)
    highest_seq: int = 0
    restart: Restart | None = None
    refused: list[Refusal] = field(default_factory=list)
    lag_s: float | None = None
    """How old the newest sample of the last message was when it came."""
    clock: ControllerClock = field(default_factory=ControllerClock)
    answers: list[Answer] = field(default_factory=list)

    @property
    def whole(self) -> Span:
        """The unbroken span that starts at number 1, which is what a receipt covers."""
        return self.spans[0] if self.spans and self.spans[0].first <= 1 else Span(1, 0)

    def add(self, arrivals: Sequence[Arrival], refusals: Sequence[Refusal], now_s: float) -> None:
        """One message. Samples refused for good are among the arrivals, since a resend cannot help."""
        if len(arrivals) > 1:
            arrivals = sorted(arrivals, key=lambda one: (one.at_s is None, one.at_s or 0))
        for arrival in arrivals:
            if arrival.at_s is not None:
                self.lag_s = now_s - arrival.at_s
            if arrival.seq is not None and not self._extend(arrival):
                self._count(arrival.seq, arrival)
        if refusals:
            self.refused = list(dict.fromkeys([*self.refused, *refusals]))[-MAX_LISTED_REFUSALS:]

    def answer(self, answer: Answer) -> None:
        """It replaces the last answer to the same device."""
        self.answers = [*(one for one in self.answers if one.id != answer.id), answer][-MAX_LISTED_ANSWERS:]

    def _extend(self, arrival: Arrival) -> bool:
        """A short cut for nearly every sample: the next number, at a later time, with no hole before it."""
        seq, run, _, at_s = arrival
        if run != self.run or len(self.spans) != 1 or at_s is None:
            return False
        span = self.spans[0]
        is_later = at_s >= span.latest_s and (self.restart is None or at_s >= self.restart.at_s)
        if not (is_later and span.first <= 1 and seq == span.last + 1 == self.highest_seq + 1):
            return False
        span.last = span.timed_seq = self.highest_seq = span.last + 1
        span.latest_s = at_s
        return True

    def _count(self, seq: int, arrival: Arrival) -> None:
        at_s = arrival.at_s
        if arrival.run != self.run:
            self._start_again(arrival.run, None)
        elif self.run is None and at_s is not None:
            if self._is_of_old_count(seq, at_s):
                return
            if older_s := [
                one.latest_s for one in self.spans if seq <= one.timed_seq and at_s > one.latest_s
            ]:
                self._start_again(None, Restart(seq, at_s, max(older_s)))
        self.highest_seq = max(self.highest_seq, seq)
        self._join(Span(seq, seq) if at_s is None else Span(seq, seq, seq, at_s))
        if arrival.oldest_seq is not None and 1 < arrival.oldest_seq <= seq:
            self._join(Span(1, arrival.oldest_seq - 1))

    def _is_of_old_count(self, seq: int, at_s: float) -> bool:
        restart = self.restart
        if restart is None or at_s >= restart.at_s:
            return False
        return seq >= restart.seq or at_s <= restart.old_until_s

    def _start_again(self, run: str | None, restart: Restart | None) -> None:
        self.run, self.restart, self.spans, self.highest_seq = run, restart, [], 0

    def _join(self, new: Span) -> None:
        apart = []
        for span in self.spans:
            if span.last + 1 < new.first or new.last + 1 < span.first:
                apart.append(span)
            else:
                new = Span(
                    min(span.first, new.first),
                    max(span.last, new.last),
                    max(span.timed_seq, new.timed_seq),
                    max(span.latest_s, new.latest_s),
                )
        self.spans = sorted([*apart, new], key=lambda span: span.first)[:MAX_SPANS]
