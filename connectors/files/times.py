"""A column of times, as people and Czech spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, time

from connectors.files.table import Row
from connectors.files.values import parse_date
from domain.days import QUARTER_S, quarter_of, quarters_shown_as
from domain.errors import InputError

_STAMP = re.compile(
    r"(?P<day>.+?)(?:[ T]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::00(?:[.,]0+)?)?"
    r" ?(?P<offset>Z|[+-]\d\d(:?\d\d)?)?)?",
    re.IGNORECASE,
)


def read_quarters(rows: Sequence[Row], column: str) -> list[int]:
    """The quarter-hour that each row starts. A time with no offset is Prague time.

    The autumn hour that comes twice is then told apart by the order of the rows.
    """
    readings = [row.parse(column, _possible_quarters) for row in rows]
    is_newest_first = bool(rows) and readings[0][0] > readings[-1][0]
    lines: dict[int, int] = {}
    for row, possible in zip(rows, readings, strict=True):
        free = [quarter for quarter in sorted(possible, reverse=is_newest_first) if quarter not in lines]
        if not free:
            raise InputError(f"line {row.line}: {row.cells[column]} is on line {lines[possible[0]]} too")
        lines[free[0]] = row.line
    return list(lines)


def _possible_quarters(text: str) -> list[int]:
    try:
        if (match := _STAMP.fullmatch(text)) is None:
            raise ValueError(text)
        wall_clock = time(int(match["hour"] or 0), int(match["minute"] or 0))
        at = datetime.combine(parse_date(match["day"]), wall_clock)
        if match["offset"]:
            at = datetime.fromisoformat(at.isoformat() + match["offset"].upper())
    except (ValueError, InputError):
        raise InputError(
            f"{text[:40]!r} is not a time such as 2026-01-31T14:15+01:00 or 31.1.2026 14:15"
        ) from None
    if at.replace(tzinfo=at.tzinfo or UTC).timestamp() % QUARTER_S:
        raise InputError(f"{text} is not the start of a quarter-hour")
    if possible := [quarter_of(at)] if at.tzinfo else quarters_shown_as(at):
        return possible
    raise InputError(f"Prague clocks skip {text}; if the times are UTC, end each with Z")
