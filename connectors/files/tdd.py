"""OTE's standard load profiles (TDD): by the hour or quarter-hour for electricity, by the day for gas."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from pathlib import Path

from connectors.files.cells import column_key
from connectors.files.table import Table, read_table
from connectors.files.text import read_document
from connectors.files.values import parse_date, parse_decimal, parse_whole
from domain.errors import InputError, located
from domain.prices import period_count

_ALIASES = {
    **dict.fromkeys(("day", "den", "datum", "delivery_date", "plynarensky_den"), "date"),
    **dict.fromkeys(("hour", "hodina"), "hour_index"),
    **dict.fromkeys(("period", "perioda"), "period_index"),
}
_INDEX_MINUTES = {"period_index": 15, "hour_index": 60}
_CLASS_PREFIXES = ("tdd", "dom", "mo", "weight")
# The class that the market rules give each rate. TDD5 differs by region.
CLASS_OF_RATE = {
    rate: name
    for name, rates in {
        "TDD1": "C01d C02d C03d",
        "TDD2": "C25d C26d C27d C35d",
        "TDD3": "C45d C46d C55d C56d",
        "TDD4": "D01d D02d D61d",
        "TDD5": "D25d D26d D27d",
        "TDD6": "D35d",
        "TDD7": "D45d D56d D57d",
        "TDD8": "C62d",
    }.items()
    for rate in rates.split()
}


def read_tdd(
    path: Path, chosen: str | None, usual: str | None, by_quarter: bool
) -> tuple[str, dict[date, list[Decimal]]]:
    """The class, and for each day a weight for each quarter-hour, or one for the whole day."""
    with located(path):
        table = read_table(read_document(path), "date", _ALIASES)
        index = table.first_of(_INDEX_MINUTES) if by_quarter else None
        column = _class_column(table, chosen, usual)
        by_day: dict[date, dict[int, Decimal]] = defaultdict(dict)
        for row in table.rows:
            day, number = row.parse("date", parse_date), row.parse(index, parse_whole) if index else 1
            if number in by_day[day]:
                raise InputError(
                    f"line {row.line}: {day}{f', period {number},' * bool(index)} is given twice"
                )
            by_day[day][number] = row.parse(column, _weight)
        return column, {day: _whole_day(day, weights, index) for day, weights in by_day.items()}


def _class_column(table: Table, chosen: str | None, usual: str | None) -> str:
    classes = [name for name in table.columns if name.startswith(_CLASS_PREFIXES) and name != "month"]
    if chosen and column_key(chosen) in table.columns:
        return column_key(chosen)
    if not classes:
        raise InputError("the header names no class such as TDD4 or DOM2; --tdd-class names the column")
    wanted = column_key(chosen or (usual if len(classes) > 1 else None) or "").replace("_", "")
    fitting = [name for name in classes if name.replace("_", "").startswith(wanted)]
    if len(fitting) != 1:
        raise InputError(f"--tdd-class must name one of {', '.join(fitting or classes)}")
    return fitting[0]


def _weight(text: str) -> Decimal:
    if (weight := parse_decimal(text)) < 0:
        raise InputError(f"{text} is negative")
    return weight


def _whole_day(day: date, weights: dict[int, Decimal], index: str | None) -> list[Decimal]:
    if index is None:
        return [weights[1]]
    count, quarters = period_count(day, _INDEX_MINUTES[index]), _INDEX_MINUTES[index] // 15
    if sorted(weights) != list(range(1, count + 1)):
        raise InputError(f"{day} needs the periods 1 to {count}, but has {len(weights)} from {min(weights)}")
    return [weights[number] for number in sorted(weights) for _ in range(quarters)]
