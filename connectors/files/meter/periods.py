"""Which period each row of a meter table covers."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, time

from connectors.files.meter.layout import ValueColumn, time_role
from connectors.files.meter.series import Edge, Hints
from connectors.files.table import Row, Table
from connectors.files.times import QUARTER, READINGS_ADVICE, Stamp, first_quarters, parse_stamp, step_quarters
from connectors.files.values import parse_date
from domain.days import ONE_DAY, quarters_of_day
from domain.errors import InputError

_CLOCK = re.compile(
    r"(?P<clock>\d\d?:\d\d(:\d\d)?(\s?[AP]M)?)(\s?[-–]\s?(?P<until>\d\d?:\d\d))?", re.IGNORECASE
)
_DAY_QUARTERS = 96


def time_columns(table: Table, column: ValueColumn) -> dict[str, str]:
    """By role: the nearest to the left of `column`, else the first to its right."""
    position = table.columns.index(column.name)
    ordered = [*reversed(table.columns[position:]), *table.columns[:position]]
    return {role: name for name in ordered if (role := time_role(name))}


def place_days(rows: Sequence[Row], roles: dict[str, str], hints: Hints) -> list[int]:
    """The first quarter of each row of ČEZ's daily totals, which bear the midnight that ends their day."""
    column = next(roles[role] for role in ("day", "time", "end", "start") if role in roles)
    lines: dict[int, int] = {}
    for row in rows:
        at = row.parse(column, parse_stamp)
        if at.time() != time():
            raise InputError(f"line {row.line}: a daily total must bear a date or a midnight")
        is_end = hints.stamps != "start" and ":" in row.cells[column]
        day = at.date() - ONE_DAY * is_end
        if (line := lines.setdefault(quarters_of_day(day).start, row.line)) != row.line:
            raise InputError(f"line {row.line}: {day} is on line {line} too")
    return list(lines)


def place(
    rows: Sequence[Row], roles: dict[str, str], hints: Hints, is_cez: bool, notes: list[str]
) -> tuple[list[int], int]:
    """Each row's first quarter, and how many quarters a row lasts."""
    role = next(role for role in ("start", "end", "time", "day") if role in roles)
    stamps = [(row.line, _stamp(row, roles[role], roles.get("day"))) for row in rows]
    step = step_quarters(stamps)
    if role == "start" and "end" in roles:
        step = _stated_step(rows, stamps, roles) or step
    elif all(at.time() == time() for _, at in stamps) and (
        len({at for _, at in stamps}) > 1 or role == "day" or ":" not in rows[0].cells[roles[role]]
    ):
        raise InputError(f"the rows hold whole days or more, not quarter-hours; {READINGS_ADVICE}")
    span = _CLOCK.fullmatch(rows[0].cells.get(roles[role], ""))
    named: Edge | None = (
        "start" if role == "start" or (span and span["until"]) else "end" if role == "end" else None
    )
    if named and hints.stamps and named != hints.stamps:
        raise InputError(
            f"the column {roles[role]} holds each period's {named}, but --stamps says {hints.stamps}"
        )
    edge = named or hints.stamps or ("end" if is_cez else None)
    if edge is None:
        edge = _guess_edge(stamps, step, roles[role])
        notes.append(
            f"the column {roles[role]} was read as each period's {edge}, which gives whole days; "
            "--stamps settles it"
        )
    return first_quarters(stamps, step if edge == "end" else 0), step


def _stamp(row: Row, column: str, day_column: str | None) -> datetime:
    def parse(text: str) -> datetime:
        if day_column and (match := _CLOCK.fullmatch(text)):
            text = f"{row.parse(day_column, parse_date)} {match['clock']}"
        at = parse_stamp(text)
        return at.replace(tzinfo=at.tzinfo or UTC) if column.lower().endswith("utc") else at

    at = row.parse(column, parse)
    # Beside a date, a period that ends at 00:00 is that date's last.
    is_days_end = time_role(column) == "end" and re.fullmatch(r"0?0:00(:00)?", row.cells[column])
    return at + QUARTER * _DAY_QUARTERS if is_days_end else at


def _stated_step(rows: Sequence[Row], starts: Sequence[Stamp], roles: dict[str, str]) -> int | None:
    """The length that the rows give themselves, leaving out those that span a change of the clocks."""
    lengths: dict[int, int] = {}
    for row, (_, start) in zip(rows, starts, strict=True):
        end = _stamp(row, roles["end"], roles.get("day"))
        if bool(start.tzinfo) != bool(end.tzinfo):
            raise InputError(f"line {row.line}: of its start and its end, only one has an offset")
        if start.tzinfo or start.weekday() != 6 or not 1 <= start.hour <= 2:
            lengths.setdefault((end - start) // QUARTER, row.line)
    for position, (quarters, line) in enumerate(lengths.items()):
        if position or quarters not in (1, 2, 4):
            raise InputError(
                f"line {line}: the row lasts {quarters / 4:g} hours; "
                "all must last a quarter-hour, or all an hour" + f"; {READINGS_ADVICE}" * (not quarters % 96)
            )
    return next(iter(lengths), None)


def _guess_edge(stamps: Sequence[Stamp], step: int, column: str) -> Edge:
    first, last = (pick((at.replace(tzinfo=None) for _, at in stamps)) for pick in (min, max))
    if first.time() == (last + QUARTER * step).time() == time():
        return "start"
    if (first - QUARTER * step).time() == last.time() == time():
        return "end"
    raise InputError(
        f"the column {column} could hold each period's start or its end; "
        "--stamps start or --stamps end settles it"
    )
