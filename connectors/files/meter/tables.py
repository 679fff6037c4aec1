"""Meter data in a table: our own, ČEZ's, PRE's, EDC's, and others with telling headings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from connectors.files.cells import column_key
from connectors.files.counter_states import looks_like_counter
from connectors.files.meter.layout import (
    ValueColumn,
    is_chosen,
    is_status,
    name_columns,
    time_role,
    value_column,
)
from connectors.files.meter.periods import place, place_days, time_columns
from connectors.files.meter.series import Hints, Series, parse_value, settle_unit
from connectors.files.supply_points import ean_column, rows_by_ean
from connectors.files.table import NoHeaderError, Table, find_tables
from connectors.files.text import Document
from connectors.files.times import READINGS_ADVICE
from domain.days import day_of_quarter, quarters_of_day
from domain.errors import InputError

# No home takes this much in a quarter-hour. Smaller values that never fall can be a real load.
_COUNTER_ABOVE_KWH = 50


def read_series(document: Document, hints: Hints) -> tuple[list[Series], list[str]]:
    try:
        sheets = find_tables(
            document, lambda titles: name_columns(titles, hints.column), "a time and an energy"
        )
    except NoHeaderError as error:
        raise InputError(
            f"{error}, such as start,import_kwh; --column names another energy column; {READINGS_ADVICE}"
        ) from None
    tables: dict[tuple[str | None, tuple[str, ...]], Table] = {}
    for sheet in sheets:
        for ean, rows in rows_by_ean(sheet).items():
            if rows:
                tables.setdefault((ean, sheet.columns), replace(sheet, rows=[])).rows.extend(rows)
    if not tables:
        raise InputError("there is no row under the header")
    series: list[Series] = []
    notes: list[str] = []
    first_header = next(iter(tables))[1]
    for (ean, header), table in tables.items():
        if header == first_header:
            series += _read_table(table, ean, hints, notes)
            continue
        # Another sheet can hold the other direction, or just a summary.
        try:
            series += _read_table(table, ean, replace(hints, column=None), notes)
        except InputError as error:
            notes.append(f"the sheet with the columns {', '.join(header)} was ignored: {error}")
    return series, list(dict.fromkeys(notes))


def _read_table(table: Table, ean: str | None, hints: Hints, notes: list[str]) -> list[Series]:
    groups = _value_columns(table, hints)
    is_cez = any(column.is_cez for group in groups for column in group)
    placed: dict[tuple[str, ...], tuple[list[int], int]] = {}
    used = {ean_column(table)}

    def read(column: ValueColumn, unit_hints: Hints = hints) -> Series:
        used.add(column.name)
        roles, column = time_columns(table, column), replace(column, ean=column.ean or ean)
        if column.is_daily:
            return _read_column(table, column, place_days(table.rows, roles, hints), 1, unit_hints)
        if (key := tuple(roles.values())) not in placed:
            placed[key] = place(table.rows, roles, hints, is_cez, notes)
        return _read_column(table, column, *placed[key], unit_hints)

    series: list[Series] = []
    for column, *low in groups:
        if column.is_daily and column.channel == "export":
            used.add(column.name)
            notes.append(f"{column.name} was ignored, since export cannot be priced from daily totals")
        elif low:
            series += _both_tariffs(read(column), read(low[0]))
        else:
            series.append(read(column))
            if column.tariff:
                notes.append(f"{column.name} is the high tariff alone, and was taken as all the energy")
            if power := _power_twin(table, column):
                _drop_unclosed_days(series[-1], read(power, Hints()))
    if unused := [name for name in table.columns if not (name in used or time_role(name) or is_status(name))]:
        notes.append(f"these columns were ignored: {', '.join(unused)}")
    return series


def _value_columns(table: Table, hints: Hints) -> list[Sequence[ValueColumn]]:
    """For each supply point and direction, its one column, or those of the high and the low tariff."""
    if hints.column and not any(is_chosen(name, hints.column) for name in table.columns):
        raise InputError(f"--column: the header lacks {hints.column}; it has {', '.join(table.columns)}")
    found = [column for name in table.columns if (column := value_column(name, hints.column))]
    named = {one.ean for one in found if not (one.is_plain or one.tariff) and one.channel == "import"}
    rivals = defaultdict(list)
    for column in found:
        if not (column.is_plain and column.ean in named):
            rivals[column.ean, column.channel].append(column)
    return [_best_of(columns, table, hints) for columns in rivals.values()]


def _best_of(rivals: list[ValueColumn], table: Table, hints: Hints) -> Sequence[ValueColumn]:
    """Energy is taken before power, as PRE gives both."""

    def only(columns: list[ValueColumn]) -> ValueColumn:
        chosen = [one for one in columns if is_chosen(one.name, hints.column)]
        columns = chosen or [one for one in columns if not one.is_daily] or columns
        first, *others = [one for one in columns if one.unit in ("kwh", "wh", "mwh")] or columns
        for other in others:
            if not _is_restated(first, other, table):
                mend = "--column picks one" if first.channel == "import" else "delete one"
                raise InputError(
                    f"both {first.name!r} and {other.name!r} could be the {first.channel}; "
                    f"{mend}, but if each is a part, such as a phase, add them up in one column"
                )
        return first

    whole, high, low = ([one for one in rivals if one.tariff == tariff] for tariff in (None, "vt", "nt"))
    if high and low and not any(is_chosen(one.name, hints.column) for one in whole):
        return only(high), only(low)
    if not whole and not high:
        raise InputError(f"{low[0].name!r} is the low tariff alone; add the high one's column, with VT in it")
    return [only(whole or high)]


def _is_restated(one: ValueColumn, other: ValueColumn, table: Table) -> bool:
    """EG.D gives each value as measured and as recalculated, and they are usually the same."""
    is_pair = one.unit == other.unit and "prepocten" in column_key(one.name + other.name)
    return is_pair and all(row.cells.get(one.name) == row.cells.get(other.name) for row in table.rows)


def _both_tariffs(high: Series, low: Series) -> list[Series]:
    """The register that stands still may be left empty."""
    total = replace(high, kwh={}, temporary=high.temporary | low.temporary)
    for quarter in high.kwh | low.kwh:
        parts = high.kwh.get(quarter), low.kwh.get(quarter)
        total.kwh[quarter] = sum(filter(None, parts), Decimal(0)) if any(parts) or None not in parts else None
    if total.channel != "import":
        return [total]
    low_kwh = {at: kwh and (low.kwh.get(at) or Decimal(0)) for at, kwh in total.kwh.items()}
    return [total, replace(total, channel="import_low_tariff", kwh=low_kwh)]


def _power_twin(table: Table, column: ValueColumn) -> ValueColumn | None:
    others = (value_column(name, None) for name in table.columns if name != column.name)
    twins = [one for one in others if one and one.is_plain and (one.ean, one.unit) == (column.ean, "kw")]
    return twins[0] if twins and (column.channel, column.unit) == ("import", "kwh") else None


def _drop_unclosed_days(energy: Series, power: Series) -> None:
    """Until PRE closes a day, it writes its energy as zeros beside the real power."""
    for day in {day_of_quarter(quarter) for quarter, kwh in power.kwh.items() if kwh}:
        if not any(map(energy.kwh.get, quarters_of_day(day))):
            energy.kwh.update({quarter: None for quarter in quarters_of_day(day) if quarter in energy.kwh})


def _read_column(table: Table, column: ValueColumn, firsts: list[int], step: int, hints: Hints) -> Series:
    unit = settle_unit(column.unit, hints, f"the column {column.name}")
    status_column = _status_column(table, column)
    if column.is_daily and unit in ("kw", "w"):
        raise InputError(f"the column {column.name} holds a power for each day, not its energy")
    series = Series(column.ean, column.channel, step_quarters=step, is_daily=column.is_daily)
    for row, first in zip(table.rows, firsts, strict=True):
        row.require(column.name)
        value = row.parse(column.name, parse_value)
        try:
            series.put(first, value and value * column.sign, unit, row.cells.get(status_column, ""))
        except InputError as error:
            raise InputError(f"line {row.line}, column {column.name}: {error}") from None
    in_order = [kwh for first in sorted(firsts) if (kwh := series.kwh[first]) is not None]
    if looks_like_counter(in_order) and in_order[-1] > _COUNTER_ABOVE_KWH and not column.is_daily:
        raise InputError(
            f"the column {column.name} never falls, so it holds a counter's states; "
            "give the energy of each period, which is the rise from one row to the next"
        )
    return series


def _status_column(table: Table, column: ValueColumn) -> str:
    """The first to the right of `column`, else the table's only one."""
    statuses = [name for name in table.columns if is_status(name)]
    to_the_right = [name for name in statuses if table.columns.index(name) > table.columns.index(column.name)]
    return next(iter(to_the_right or statuses[: len(statuses) == 1]), "")
