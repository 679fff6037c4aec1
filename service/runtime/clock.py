"""The time, passed in so that tests and the demo run production code on another clock."""

from datetime import UTC, datetime
from typing import Protocol


class Clock(Protocol):
    def now(self) -> datetime: ...

    def real_wait_s(self, until: datetime) -> float:
        """How long to sleep before looking at the clock again."""


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def real_wait_s(self, until: datetime) -> float:
        # Short naps notice a clock that was set, and a machine that was suspended.
        return min((until - self.now()).total_seconds(), 1.0)


class SteppedClock:
    """Stands still until it is moved."""

    def __init__(self, start: datetime) -> None:
        self.move_to(start)

    def move_to(self, at: datetime) -> None:
        self._now = at.astimezone(UTC)

    def now(self) -> datetime:
        return self._now

    def real_wait_s(self, until: datetime) -> float:
        return 0.015
