"""The daily windows, in Prague wall-clock time, in which distribution is at the low tariff (NT)."""

import re
from dataclasses import dataclass
from functools import cached_property

from domain.errors import InputError

MINUTES_PER_DAY = 1440
_WINDOW = re.compile(r"(\d{1,2})[:.](\d\d)(?::00)?[-–](\d{1,2})[:.](\d\d)(?::00)?")


@dataclass(frozen=True)
class LowTariff:
    windows: tuple[tuple[int, int], ...] = ()
    """Minutes after midnight, as [from, until). A window with until < from wraps midnight."""

    @classmethod
    def parse(cls, text: str) -> "LowTariff":
        parts = re.split(r"[,;\s]+", re.sub(r"\s*([-–])\s*", r"\1", text))
        return cls(tuple(_parse_window(part) for part in parts if part))

    @cached_property
    def minutes_by_slot(self) -> tuple[int, ...]:
        """For each wall-clock quarter-hour, how many of its 15 minutes are low."""
        low = {
            minute % MINUTES_PER_DAY
            for start, end in self.windows
            for minute in range(start, end if end > start else end + MINUTES_PER_DAY)
        }
        return tuple(len(low.intersection(range(at, at + 15))) for at in range(0, MINUTES_PER_DAY, 15))

    def __str__(self) -> str:
        return ",".join(
            "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in window) for window in self.windows
        )


def _parse_window(text: str) -> tuple[int, int]:
    match = _WINDOW.fullmatch(text)
    if match is None:
        raise InputError(f"{text!r} is not a window such as 22:00-06:00")
    from_hour, from_minute, until_hour, until_minute = map(int, match.groups())
    start, end = from_hour * 60 + from_minute, until_hour * 60 + until_minute
    if max(from_minute, until_minute) > 59 or start >= MINUTES_PER_DAY or end > MINUTES_PER_DAY:
        raise InputError(f"{text!r} holds a time that no clock shows")
    if start == end:
        raise InputError(f"{text!r} starts when it ends; write 00:00-24:00 for the whole day")
    # Distributors write the end of the day as 24:00, 00:00 or 23:59.
    return start, MINUTES_PER_DAY if end in (0, MINUTES_PER_DAY - 1) else end
