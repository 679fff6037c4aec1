"""Delivery days and quarter-hours. Only this module knows about Prague time.

A quarter is a whole number: the quarter-hours since 1970-01-01T00:00Z.
"""

import calendar
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

import holidays

PRAGUE = ZoneInfo("Europe/Prague")
QUARTER_S = 900
QUARTER_HOURS = 0.25
QUARTERS_PER_PLAIN_DAY = 96
ONE_DAY = timedelta(days=1)


def delivery_day(at: datetime) -> date:
    return at.astimezone(PRAGUE).date()


def prague_time(day: date, wall_clock: time = time()) -> datetime:
    """The UTC instant at which Prague clocks show `wall_clock` on `day`."""
    return datetime.combine(day, wall_clock, PRAGUE).astimezone(UTC)


def rfc3339(at: datetime) -> str:
    return at.astimezone(PRAGUE).isoformat(timespec="seconds")


def quarter_of(at: datetime) -> int:
    return int(at.timestamp() // QUARTER_S)


def quarter_start(quarter: int) -> datetime:
    return datetime.fromtimestamp(quarter * QUARTER_S, UTC)


def day_of_quarter(quarter: int) -> date:
    return delivery_day(quarter_start(quarter))


@lru_cache(maxsize=4096)
def quarters_of_day(day: date) -> range:
    """92, 96 or 100 quarters."""
    return range(quarter_of(prague_time(day)), quarter_of(prague_time(day + ONE_DAY)))


@lru_cache(maxsize=4096)
def wall_clock_slot(quarter: int) -> int:
    """0 for 00:00 up to 95 for 23:45. Four slots come twice in autumn, and not at all in spring."""
    local = quarter_start(quarter).astimezone(PRAGUE)
    return local.hour * 4 + local.minute // 15


def quarters_shown_as(wall_clock: datetime) -> list[int]:
    """One for most times without an offset, two in autumn's doubled hour and none in spring's lost one."""
    first, second = (quarter_of(wall_clock.replace(tzinfo=PRAGUE, fold=fold)) for fold in (0, 1))
    return sorted({first, second}) if first <= second else []


def days_through(first: date, last: date) -> Iterator[date]:
    return (first + ONE_DAY * offset for offset in range((last - first).days + 1))


def last_of_month(day: date) -> date:
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def is_holiday(day: date) -> bool:
    return day in _public_holidays(day.year)


def is_working_day(day: date) -> bool:
    return day.weekday() < 5 and not is_holiday(day)


@cache
def _public_holidays(year: int) -> frozenset[date]:
    return frozenset(holidays.country_holidays("CZ", years=year))
