"""Consumption over whole days: the readings of a type C meter, and gas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from connectors.files.cells import could_be_thousands, reads_two_ways
from connectors.files.counter_states import MANY_RISES, looks_like_counter
from connectors.files.supply_points import ean_column, rows_by_ean
from connectors.files.table import Row, Table, read_table
from connectors.files.text import read_document
from connectors.files.values import parse_date, parse_decimal
from domain.billing.spread import Reading
from domain.days import ONE_DAY
from domain.errors import InputError, located

MAX_READING_DAYS = 1100
MAX_AMOUNT = 10**8
_ALIASES = {
    **dict.fromkeys(("od", "datum_od", "obdobi_od", "start"), "from"),
    **dict.fromkeys(("do", "datum_do", "obdobi_do", "through"), "to"),
    **dict.fromkeys(("datum", "den", "day", "plynarensky_den"), "date"),
    **{
        f"{word}_{unit}": unit
        for word in ("import", "spotreba", "odber", "consumption", "gas", "energy", "volume")
        for unit in ("kwh", "mwh", "m3")
    },
    **{f"spotreba_{tariff}_{unit}": f"{tariff}_{unit}" for tariff in ("vt", "nt") for unit in ("kwh", "mwh")},
}
_KWH = {"kwh": Decimal(1), "mwh": Decimal(1000)}
# A home can use this much in a day, so smaller values that happen to rise a few times are no counter.
_DAY_KWH, _DAY_M3 = 300, 30
_COUNTER = "counter_"
_COUNTER_ALIASES = {
    f"{word}_{tariff}{unit}": f"{_COUNTER}{tariff}{unit}"
    for word in ("stav", "stav_meridla", "stav_plynomeru", "stav_elektromeru")
    for tariff in ("", "vt_", "nt_")
    for unit in ("kwh", "mwh", "m3")
}
_GAS_POINT_COLUMNS = ("ean", "eic", "ean_eic", "eic_kod", "kod_eic")

Note = Callable[[str], None]


def read_electricity_readings(
    path: Path, note: Note, ean: str | None = None
) -> tuple[str | None, list[Reading]]:
    """The supply point, and its readings in kWh."""
    with located(path):
        table, prefix = _read(path, note, ("vt_kwh", "vt_mwh", *_KWH))
        ean, table = _of_one_point(table, ean, lambda text: note(f"{path.name}: {text}"))
        column = table.first_of([prefix + name for name in ("vt_kwh", "vt_mwh", *_KWH)])
        low = next((prefix + name for name in ("nt_kwh", "nt_mwh") if prefix + name in table.columns), None)
        if low and "vt_" not in column:
            raise InputError(f"beside {low}, name the high tariff's column {prefix}vt_{column[-3:]}")
        scales = {name: _KWH[name[-3:]] for name in (column, low) if name}
        readings = _readings(table, scales, low)
        _note_unused(path, table, [*scales, ean_column(table)], note)
        is_all_high = "vt_" in column and not low
        return ean, [replace(one, low_amount=Decimal(0)) for one in readings] if is_all_high else readings


def read_gas_readings(path: Path, note: Note) -> tuple[list[Reading], bool]:
    """In kWh where the file gives energy. Otherwise in m³, and the flag is set."""
    with located(path):
        table, prefix = _read(path, note, (*_KWH, "m3"))
        for name in _GAS_POINT_COLUMNS:
            if len(points := sorted({row.cells[name] for row in table.rows if row.cells.get(name)})) > 1:
                raise InputError(f"it holds both {points[0]} and {points[1]}; give each its own file")
        column = table.first_of([prefix + name for name in (*_KWH, "m3")])
        readings = _readings(table, {column: _KWH.get(column[-3:], Decimal(1))}, None)
        _note_unused(path, table, [column, *_GAS_POINT_COLUMNS], note)
        return readings, column.endswith("m3")


def _read(path: Path, note: Note, amounts: Sequence[str]) -> tuple[Table, str]:
    """And the prefix of the headings to read. A counter is read only where no consumption is given."""
    table = read_table(read_document(path), ("from", "date"), _ALIASES | _COUNTER_ALIASES)
    if not table.rows:
        raise InputError("there is no row under the header")
    has_states = any(_COUNTER + name in table.columns for name in amounts)
    prefix = _COUNTER if has_states and not any(name in table.columns for name in amounts) else ""
    for column in (name for name in table.columns if name.endswith(("kwh", "m3"))):
        if (doubtful := could_be_thousands([row.cells.get(column, "") for row in table.rows])) is None:
            continue
        # Counters stand in the thousands, and show three decimal places too.
        if prefix and column.startswith(prefix):
            raise InputError(f"column {column}: {reads_two_ways(doubtful)}")
        if "from" in table.columns:
            note(
                f"{path.name}: {doubtful} was read as a number with three decimal places; "
                "write thousands with no mark"
            )
    return table, prefix


def _of_one_point(table: Table, ean: str | None, note: Note) -> tuple[str | None, Table]:
    by_ean = rows_by_ean(table)
    if None in by_ean:
        return ean, table
    if ean not in by_ean and (ean or len(by_ean) > 1):
        mend = f", not for {ean}" if ean else "; --ean settles it"
        raise InputError(f"the readings are for {', '.join(map(str, list(by_ean)[:5]))}{mend}")
    if len(by_ean) > 1:
        note(f"other supply points were left out: {len(by_ean) - 1}")
    ean = ean or next(iter(by_ean))
    return ean, replace(table, rows=by_ean[ean])


def _note_unused(path: Path, table: Table, used: Sequence[str | None], note: Note) -> None:
    if unused := [name for name in table.columns if name not in (*used, "from", "to", "date")]:
        note(f"{path.name}: these columns were ignored: {', '.join(unused)}")


def _readings(table: Table, scales: Mapping[str, Decimal], low: str | None) -> list[Reading]:
    start = table.first_of(("from", "date"))
    ends = (start, "to" if "to" in table.columns else start)
    by_line = sorted(
        ((_reading(row, ends, scales, low), row.line) for row in table.rows), key=lambda one: one[0].first
    )
    for (earlier, earlier_line), (later, line) in pairwise(by_line):
        if later.first <= earlier.last:
            raise InputError(
                f"line {line}: {later.first} is on line {earlier_line} too; "
                "a row includes both its first and last day"
            )
    if (by_line[-1][0].last - by_line[0][0].first).days > MAX_READING_DAYS:
        raise InputError(
            f"the rows run from {by_line[0][0].first} to {by_line[-1][0].last}, over {MAX_READING_DAYS} days"
        )
    readings, column = [reading for reading, _ in by_line], next(iter(scales))
    if column.startswith(_COUNTER):
        if "to" in table.columns:
            raise InputError("a counter's state has one date, so give date in place of from and to")
        return _rises(by_line)
    if "to" not in table.columns:
        _check_daily(readings, start, column)
    return readings


def _check_daily(readings: Sequence[Reading], start: str, column: str) -> None:
    """Rows with one date are each a day's consumption, which a counter's states must not pass for."""
    amounts = [one.amount for one in readings if one.amount is not None]
    is_next_day = [later.first - earlier.first == ONE_DAY for earlier, later in pairwise(readings)]
    # A counter that is read now and then shows itself in as few as two rows.
    is_creeping = len(amounts) > 1 and all(before < after < 2 * before for before, after in pairwise(amounts))
    is_large = max(amounts, default=0) > (_DAY_M3 if column.endswith("m3") else _DAY_KWH)
    is_counter = looks_like_counter(amounts) or (is_creeping and not any(is_next_day))
    if is_counter and (is_large or len(set(amounts)) > MANY_RISES):
        raise InputError(
            f"the column {column} never falls, like a counter's states; if it holds those, "
            f"name it {_COUNTER}{column}, and if it holds consumption, give each row from and to"
        )
    if start == "from" and not (is_next_day and all(is_next_day)):
        raise InputError("the header lacks to")


def _rises(states: Sequence[tuple[Reading, int]]) -> list[Reading]:
    """A state is that at the start of its day."""
    known = [(state, state.amount, line) for state, line in states if state.amount is not None]
    if len(known) < 2:
        raise InputError("a counter needs two states to show any consumption")
    readings = []
    for (earlier, before, _), (later, after, line) in pairwise(known):
        low = None if later.low_amount is None else later.low_amount - (earlier.low_amount or 0)
        if not 0 <= (low or 0) <= after - before:
            raise InputError(
                f"line {line}: the counter falls; if the meter was replaced, "
                "give the consumption with from and to"
            )
        readings.append(Reading(earlier.first, later.first - ONE_DAY, after - before, low))
    return readings


def _reading(row: Row, ends: tuple[str, str], scales: Mapping[str, Decimal], low: str | None) -> Reading:
    first, last = (row.parse(column, parse_date) for column in ends)
    if last < first:
        raise InputError(f"line {row.line}: it ends on {last}, before it starts on {first}")
    amounts: dict[str, Decimal] = {}
    for column, scale in scales.items():
        row.require(column)
        if row.cells[column]:
            amounts[column] = row.parse(column, _amount) * scale
    if amounts and len(amounts) < len(scales):
        raise InputError(f"line {row.line}: one tariff has no value; write 0 if nothing was used")
    return Reading(
        first, last, sum(amounts.values(), Decimal(0)) if amounts else None, amounts.get(low or "")
    )


def _amount(text: str) -> Decimal:
    if not 0 <= (amount := parse_decimal(text)) <= MAX_AMOUNT:
        raise InputError(f"{text} is outside 0 to {MAX_AMOUNT:,}")
    return amount
