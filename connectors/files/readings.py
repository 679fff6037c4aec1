"""Consumption over whole days: the readings of a type C meter, and gas."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from connectors.files.cells import could_be_thousands
from connectors.files.table import Row, Table, read_table
from connectors.files.text import read_document
from connectors.files.values import parse_date, parse_decimal
from domain.billing.spread import Reading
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


def read_electricity_readings(path: Path, note: Callable[[str], None]) -> list[Reading]:
    """In kWh."""
    with located(path):
        table = _read(path, note)
        column = table.first_of(("vt_kwh", "vt_mwh", *_KWH))
        unit = column.removeprefix("vt_")
        low = next((name for name in ("nt_kwh", "nt_mwh") if name in table.columns), None)
        if low and not column.startswith("vt_"):
            raise InputError(f"beside {low}, name the high tariff's column vt_{unit}")
        readings = _readings(table, {column: _KWH[unit]} | ({low: _KWH[low[3:]]} if low else {}), low)
        is_all_high = column.startswith("vt_") and not low
        return [replace(one, low_amount=Decimal(0)) for one in readings] if is_all_high else readings


def read_gas_readings(path: Path, note: Callable[[str], None]) -> tuple[list[Reading], bool]:
    """In kWh where the file gives energy. Otherwise in m³, and the flag is set."""
    with located(path):
        table = _read(path, note)
        column = table.first_of((*_KWH, "m3"))
        return _readings(table, {column: _KWH.get(column, Decimal(1))}, None), column == "m3"


def _read(path: Path, note: Callable[[str], None]) -> Table:
    table = read_table(read_document(path), ("from", "date"), _ALIASES)
    if not table.rows:
        raise InputError("there is no row under the header")
    for column in (
        name for name in table.columns if name.endswith(("kwh", "m3")) and "from" in table.columns
    ):
        if doubtful := could_be_thousands([row.cells.get(column, "") for row in table.rows]):
            note(
                f"{path.name}: {doubtful} was read as a number with three decimal places; "
                "write thousands with no mark"
            )
    return table


def _readings(table: Table, scales: Mapping[str, Decimal], low: str | None) -> list[Reading]:
    ends = ("from", table.first_of(["to"])) if "from" in table.columns else ("date", "date")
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
    return [reading for reading, _ in by_line]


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
