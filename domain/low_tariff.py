"""When distribution is at the low tariff (NT): windows in Prague wall-clock time, by the kind of day."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from domain.days import is_holiday, quarters_of_day, wall_clock_slot
from domain.errors import InputError

Windows = tuple[tuple[int, int], ...]
"""Minutes after midnight, as [from, until). A window with until < from covers both ends of the same day."""

MINUTES_PER_DAY = 1440
SUNDAY, HOLIDAY = 7, 8
WEEK = (1, 2, 3, 4, 5, 6, 7)
# In a season's dates, as EG.D writes it.
EVERY_YEAR = 9999
_DAY_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")
_CZECH_DAY_NAMES = ("po", "út", "st", "čt", "pá", "so", "ne", "svátek")
_CZECH_DAY_NAMES_IN_ASCII = ("po", "ut", "st", "ct", "pa", "so", "ne", "svatek")
_WINDOW = re.compile(r"(\d{1,2})[:.](\d\d)(?::[0-5]\d)?[-–](\d{1,2})[:.](\d\d)(?::[0-5]\d)?")


@dataclass(frozen=True)
class Rule:
    windows: Windows
    days: tuple[int, ...] = WEEK
    """1 is Monday, and 8 a public holiday."""
    first: date = date.min
    last: date = date.max

    def is_in_season(self, day: date) -> bool:
        if self.first.year != EVERY_YEAR:
            return self.first <= day <= self.last
        first, last, now = ((one.month, one.day) for one in (self.first, self.last, day))
        # The year 9999 has no leap day, so a season that ends with February says the 28th.
        last = (2, 29) if last == (2, 28) else last
        return first <= now <= last if first <= last else now >= first or now <= last


@dataclass(frozen=True)
class LowTariff:
    windows: Windows = ()
    """For a day that no rule names."""
    rules: tuple[Rule, ...] = ()
    """The first rule that names a day applies. A holiday that no rule names counts as its weekday."""
    known: tuple[tuple[date, date], ...] = ()
    """The spans that a distributor's schedule gave. Other days repeat them. Empty means all days."""

    @classmethod
    def parse(cls, text: str) -> "LowTariff":
        """`22:00-06:00,13:00-15:00`, or with days: `mon-fri 22:00-06:00; sat,sun,holiday 00:00-24:00`."""
        groups: list[tuple[list[int], list[tuple[int, int]]]] = [([], [])]
        for word in re.split(r"[,;\s]+", re.sub(r"\s*([-–])\s*", r"\1", text.lower())):
            if word[:1].isalpha():
                if groups[-1][1] or not groups[-1][0]:
                    groups.append(([], []))
                groups[-1][0].extend(parse_days(word))
            elif word:
                groups[-1][1].append(parse_window(word))
        named = [day for days, _ in groups for day in days]
        if twice := next((day for day in named if named.count(day) > 1), None):
            raise InputError(f"{_DAY_NAMES[twice - 1]} is named twice")
        if groups[-1][0] and not groups[-1][1]:
            raise InputError(f"no window follows {_DAY_NAMES[groups[-1][0][-1] - 1]}")
        return cls(tuple(groups[0][1]), tuple(Rule(tuple(times), tuple(days)) for days, times in groups[1:]))

    def minutes_on(self, day: date) -> tuple[int, ...]:
        """For each quarter-hour of the day, how many of its 15 minutes are low."""
        in_season = [rule for rule in self.rules if rule.is_in_season(day)]
        kinds = [HOLIDAY] * is_holiday(day) + [day.isoweekday()]
        named = (rule.windows for kind in kinds for rule in in_season if kind in rule.days)
        return _minutes(next(named, self.windows), day)

    def is_assumed_on(self, day: date) -> bool:
        return bool(self.known) and not any(first <= day <= last for first, last in self.known)

    def __str__(self) -> str:
        return "; ".join(filter(None, [_written(self.windows), *map(_written_rule, self.rules)]))


def parse_days(text: str) -> list[int]:
    """`sat`, or a run such as `mon-fri`, in English or Czech."""
    spellings = _DAY_NAMES, _CZECH_DAY_NAMES, _CZECH_DAY_NAMES_IN_ASCII
    numbers = {name: day for names in spellings for day, name in enumerate(names, 1)}
    ends = [numbers.get(name.strip().rstrip(":"), 0) for name in re.split("[-–]", text.lower())]
    if 0 in ends or len(ends) > 2 or (len(ends) == 2 and HOLIDAY in ends):
        raise InputError(
            f"{text[:40]!r} is not a window such as 22:00-06:00, nor days such as mon-fri or holiday"
        )
    return (
        ends
        if len(ends) == 1
        else [(ends[0] + step - 1) % 7 + 1 for step in range((ends[1] - ends[0]) % 7 + 1)]
    )


def parse_window(text: str) -> tuple[int, int]:
    match = _WINDOW.fullmatch(text)
    if match is None:
        raise InputError(f"{text[:40]!r} is not a window such as 22:00-06:00")
    from_hour, from_minute, until_hour, until_minute = map(int, match.groups())
    start, end = from_hour * 60 + from_minute, until_hour * 60 + until_minute
    if max(from_minute, until_minute) > 59 or start >= MINUTES_PER_DAY or end > MINUTES_PER_DAY:
        raise InputError(f"{text!r} holds a time that no clock shows")
    if start == end:
        raise InputError(f"{text!r} starts when it ends; write 00:00-24:00 for the whole day")
    # Distributors write the end of the day as 24:00, 00:00 or 23:59.
    return start, MINUTES_PER_DAY if end in (0, MINUTES_PER_DAY - 1) else end


@lru_cache(maxsize=16384)
def _minutes(windows: Windows, day: date) -> tuple[int, ...]:
    by_slot = _minutes_by_slot(windows)
    return tuple(by_slot[wall_clock_slot(quarter)] for quarter in quarters_of_day(day))


@lru_cache(maxsize=4096)
def _minutes_by_slot(windows: Windows) -> tuple[int, ...]:
    low = {
        minute % MINUTES_PER_DAY
        for start, end in windows
        for minute in range(start, end if end > start else end + MINUTES_PER_DAY)
    }
    return tuple(len(low.intersection(range(at, at + 15))) for at in range(0, MINUTES_PER_DAY, 15))


def _written(windows: Iterable[tuple[int, int]]) -> str:
    return ",".join(
        "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in window) for window in windows
    )


def _written_rule(rule: Rule) -> str:
    days, windows = ",".join(_DAY_NAMES[day - 1] for day in rule.days), _written(rule.windows) or "none"
    if rule.first == rule.last:
        return f"{rule.first} {windows}"
    if rule.first == date.min:
        return f"{days} {windows}"
    first, last = (str(end).replace(f"{EVERY_YEAR}-", "") for end in (rule.first, rule.last))
    return f"{days} {windows} ({first} to {last})"
