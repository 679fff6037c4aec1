"""A column of times, as people and Czech spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from connectors.files.values import parse_date
from domain.days import QUARTER_S, quarter_of, quarters_shown_as
from domain.errors import InputError

QUARTER = timedelta(seconds=QUARTER_S)
READINGS_ADVICE = "in `bill`, `compare` and `meter import`, readings of whole days need --tdd"
_STAMP = re.compile(
    r"(?P<day>.{5,20}?)(?:[\s,T]+(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>\d\d)(?:[.,]0+)?)?"
    r"\s?(?P<half>[AP]M)?\s?(?P<offset>Z|UTC|[+-]\d\d(:?\d\d)?)?)?",
    re.IGNORECASE,
)

Stamp = tuple[int, datetime]
"""A line, and the time on it. A time with no offset is Prague time."""


def parse_stamp(text: str) -> datetime:
    """A quarter-hour's edge. 24:00 is the next midnight."""
    match = _STAMP.fullmatch(text)
    if match is None:
        raise InputError(f"{text[:40]!r} is not a time such as 2026-01-31T14:15+01:00 or 31.1.2026 14:15")
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    if hour * 60 + minute > (12 * 60 + 59 if match["half"] else 24 * 60):
        raise InputError(f"{text!r} holds a time that no clock shows")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    at = datetime.fromordinal(parse_date(match["day"]).toordinal()) + timedelta(hours=hour, minutes=minute)
    if match["offset"]:
        try:
            at = datetime.fromisoformat(at.isoformat() + match["offset"].upper().replace("UTC", "Z"))
        except ValueError:
            raise InputError(f"{text!r} has an offset that no clock has") from None
    if int(match["second"] or 0) or at.replace(tzinfo=at.tzinfo or UTC).timestamp() % QUARTER_S:
        raise InputError(f"{text} is not on a quarter-hour")
    return at


def step_quarters(stamps: Sequence[Stamp]) -> int:
    """How long a row is: an hour or half an hour if most rows are that far apart, else a quarter-hour."""
    edges = sorted({quarter_of(at.replace(tzinfo=at.tzinfo or UTC)) for _, at in stamps})
    gaps = Counter(later - earlier for earlier, later in pairwise(edges))
    usual = gaps.most_common(1)[0][0] if gaps else 1
    if usual > 4 and gaps[usual] > 2 and usual <= min(gaps) + 4:
        advice = f"; {READINGS_ADVICE}" if usual >= 92 else ""
        raise InputError(f"the rows are {usual / 4:g} hours apart, not a quarter-hour or an hour{advice}")
    return usual if usual in (2, 4) and all(edge % usual == 0 for edge in edges) else 1


def first_quarters(stamps: Sequence[Stamp], quarters_before: int = 0) -> list[int]:
    """The quarter-hour in which each row starts, which is `quarters_before` its stamp.

    With no offsets, the autumn hour that comes twice is told apart by the order of the rows.
    """
    readings = [_possible_quarters(line, at, quarters_before) for line, at in stamps]
    sign = -1 if readings and readings[0][0] > readings[-1][0] else 1
    times_given = Counter(at for (_, at), possible in zip(stamps, readings, strict=True) if len(possible) > 1)
    lines: dict[int, int] = {}
    for (line, at), possible in zip(stamps, readings, strict=True):
        free = [quarter for quarter in possible[::sign] if quarter not in lines]
        if not free:
            raise InputError(f"line {line}: {at:%Y-%m-%d %H:%M} is on line {lines[possible[0]]} too")
        if len(free) > 1 and times_given[at] == 1 and lines:
            last = next(reversed(lines))
            free = [quarter for quarter in free if (quarter - last) * sign > 0] or free
        lines[free[0]] = line
    return list(lines)


def _possible_quarters(line: int, at: datetime, quarters_before: int) -> list[int]:
    if at.tzinfo:
        return [quarter_of(at) - quarters_before]
    possible = {quarter - quarters_before for quarter in quarters_shown_as(at)}
    if quarters_before:
        # The period that ends as the clocks change can bear the old time or the new.
        possible.update(quarters_shown_as(at - QUARTER * quarters_before))
    if not possible:
        raise InputError(
            f"line {line}: Prague clocks skip {at:%Y-%m-%d %H:%M}; if the times are UTC, end each with Z"
        )
    return sorted(possible)
