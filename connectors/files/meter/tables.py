"""Meter data in a table: our own, ČEZ's, PRE's, EDC's, and others with telling headings."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, time

from connectors.files.meter.layout import (
    ValueColumn,
    is_chosen,
    is_status,
    name_columns,
    time_role,
    value_column,
)
from connectors.files.meter.series import Edge, Hints, Series, parse_value, settle_unit
from connectors.files.table import NoHeaderError, Row, Table, find_table
from connectors.files.text import Document
from connectors.files.times import QUARTER, Stamp, first_quarters, parse_stamp, step_quarters
from connectors.files.values import parse_date
from domain.days import day_of_quarter, quarters_of_day
from domain.errors import InputError

_CLOCK = re.compile(
    r"(?P<clock>\d\d?:\d\d(:\d\d)?(\s?[AP]M)?)(\s?[-–]\s?(?P<until>\d\d?:\d\d))?", re.IGNORECASE
)
_DAY_QUARTERS = 96


def read_series(document: Document, hints: Hints) -> tuple[list[Series], list[str]]:
    try:
        table = find_table(
            document, lambda titles: name_columns(titles, hints.column), "a time and an energy"
        )
    except NoHeaderError as error:
        raise InputError(
            f"{error}, such as start,import_kwh; --column names another energy column, "
            "and readings that span days need --tdd"
        ) from None
    if not table.rows:
        raise InputError("there is no row under the header")
    columns = _value_columns(table, hints)
    series: list[Series] = []
    notes: list[str] = []
    placed: dict[tuple[str, ...], tuple[list[int], int]] = {}
    for column in columns:
        roles = _time_columns(table, column)
        if (key := tuple(roles.values())) not in placed:
            placed[key] = _place(table.rows, roles, hints, any(one.is_cez for one in columns), notes)
        series.append(_read_column(table, column, *placed[key], hints))
        if power := _power_twin(table, column):
            _drop_unclosed_days(series[-1], _read_column(table, power, *placed[key], Hints()))
    return series, notes


def _value_columns(table: Table, hints: Hints) -> list[ValueColumn]:
    """One for each supply point and direction. Energy is taken before power, as PRE gives both."""
    if hints.column and not any(is_chosen(name, hints.column) for name in table.columns):
        raise InputError(f"--column: the header lacks {hints.column}; it has {', '.join(table.columns)}")
    found = [column for name in table.columns if (column := value_column(name, hints.column))]
    named = {column.ean for column in found if not column.is_plain and column.channel == "import"}
    rivals = defaultdict(list)
    for column in found:
        if not (column.is_plain and column.ean in named):
            rivals[column.ean, column.channel].append(column)
    taken = []
    for (_, channel), columns in rivals.items():
        chosen = [one for one in columns if is_chosen(one.name, hints.column)]
        best = chosen or [one for one in columns if one.unit in ("kwh", "wh", "mwh")] or columns
        if len(best) > 1:
            mend = "--column settles it" if channel == "import" else "delete one of them"
            raise InputError(f"both {best[0].name!r} and {best[1].name!r} could be the {channel}; {mend}")
        taken += best
    return taken


def _power_twin(table: Table, column: ValueColumn) -> ValueColumn | None:
    others = (value_column(name, None) for name in table.columns if name != column.name)
    twins = [one for one in others if one and one.is_plain and (one.ean, one.unit) == (column.ean, "kw")]
    return twins[0] if twins and (column.channel, column.unit) == ("import", "kwh") else None


def _drop_unclosed_days(energy: Series, power: Series) -> None:
    """Until PRE closes a day, it writes its energy as zeros beside the real power."""
    for day in {day_of_quarter(quarter) for quarter, kwh in power.kwh.items() if kwh}:
        if not any(map(energy.kwh.get, quarters_of_day(day))):
            energy.kwh.update({quarter: None for quarter in quarters_of_day(day) if quarter in energy.kwh})


def _time_columns(table: Table, column: ValueColumn) -> dict[str, str]:
    """By role: the nearest to the left of `column`, else the first to its right."""
    position = table.columns.index(column.name)
    ordered = [*reversed(table.columns[position:]), *table.columns[:position]]
    return {role: name for name in ordered if (role := time_role(name))}


def _place(
    rows: Sequence[Row], roles: dict[str, str], hints: Hints, is_cez: bool, notes: list[str]
) -> tuple[list[int], int]:
    """Each row's first quarter, and how many quarters a row lasts."""
    role = next(role for role in ("start", "end", "time", "day") if role in roles)
    stamps = [(row.line, _stamp(row, roles[role], roles.get("day"))) for row in rows]
    step = step_quarters(stamps)
    if role == "start" and "end" in roles:
        step = _stated_step(rows, stamps, roles) or step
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
                "all must last a quarter-hour, or all an hour; "
                "readings that span days need --tdd"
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


def _read_column(table: Table, column: ValueColumn, firsts: list[int], step: int, hints: Hints) -> Series:
    unit = settle_unit(column.unit, hints, f"the column {column.name}")
    status_column = _status_column(table, column)
    series = Series(column.ean, column.channel, step_quarters=step)
    for row, first in zip(table.rows, firsts, strict=True):
        row.require(column.name)
        value = row.parse(column.name, parse_value)
        try:
            series.put(first, value and value * column.sign, unit, row.cells.get(status_column, ""))
        except InputError as error:
            raise InputError(f"line {row.line}, column {column.name}: {error}") from None
    return series


def _status_column(table: Table, column: ValueColumn) -> str:
    """The first to the right of `column`, else the table's only one."""
    statuses = [name for name in table.columns if is_status(name)]
    to_the_right = [name for name in statuses if table.columns.index(name) > table.columns.index(column.name)]
    return next(iter(to_the_right or statuses[: len(statuses) == 1]), "")
