"""The window of a request from the desk."""

import re
from datetime import UTC, datetime, time

from sqlalchemy import Connection

from connectors.database import prices
from domain.days import (
    ONE_DAY,
    PRAGUE,
    QUARTER_S,
    day_of_quarter,
    delivery_day,
    prague_time,
    quarter_of,
    quarter_start,
    rfc3339,
)
from domain.errors import InputError, located


def parse_window(start: str, end: str, now: datetime) -> range:
    """Each is a Prague time of day, which means the next one, or a date and time."""
    with located("from"):
        first = _quarter(start, now)
    with located("to"):
        return range(first, _quarter(end, quarter_start(first)))


def check_window(db: Connection, window: range, now: datetime) -> None:
    if window.start <= quarter_of(now):
        raise InputError(f"the window must start at {rfc3339(quarter_start(quarter_of(now) + 1))} or later")
    if not window:
        raise InputError("the window must end after it starts")
    last_day = day_of_quarter(window[-1])
    if last_day > delivery_day(now) + ONE_DAY or prices.load_day(db, last_day) is None:
        raise InputError(f"the prices for {last_day} are not out, so no plan for that day is firm yet")


def _quarter(text: str, after: datetime) -> int:
    try:
        if match := re.fullmatch(r"(\d{1,2}):(\d\d)", text.strip()):
            wall_clock = time(int(match[1]) % 24 if match[0] == "24:00" else int(match[1]), int(match[2]))
            times = (prague_time(delivery_day(after) + ONE_DAY * ahead, wall_clock) for ahead in (0, 1))
            at = next(one for one in times if one > after)
            is_skipped = at.astimezone(PRAGUE).time() != wall_clock
        else:
            at = datetime.fromisoformat(text.strip())
            at = at if at.tzinfo else at.replace(tzinfo=PRAGUE)
            is_skipped = at.astimezone(UTC).astimezone(at.tzinfo).time() != at.time()
        is_near = abs(at - after).days < 3660
    except (ValueError, OverflowError):
        is_near = False
    if not is_near:
        raise InputError(f"{text[:40]!r} is not a time such as 18:00 or 2026-05-01T18:00")
    if is_skipped:
        raise InputError(f"{text} is skipped when the clocks go forward")
    if at.timestamp() % QUARTER_S:
        raise InputError(f"{text} is not the start of a quarter-hour")
    return quarter_of(at)
