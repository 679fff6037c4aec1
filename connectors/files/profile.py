"""A home's load and PV through time, from a profile or a meter file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from connectors.files.cells import column_key
from connectors.files.meter.reader import MAX_METER_BYTES, read_meters
from connectors.files.meter.series import Hints
from connectors.files.table import NoHeaderError, Table, read_table
from connectors.files.text import read_document
from connectors.files.times import first_quarters, parse_stamp, step_quarters
from connectors.files.values import parse_decimal
from domain.days import QUARTER_HOURS
from domain.errors import InputError, located

Floats = NDArray[np.float64]

MAX_KW = 1000
_LOAD_COLUMNS = ("load_kw", "load_kwh", "import_kwh", "import_kw")
_PV_COLUMNS = ("pv_kw", "pv_kwh", "pv_kw_per_kwp")
_EXPORT_COLUMNS = ("export_kwh", "export_kw")
# An inverter at night shows its own draw as a small negative yield.
_STANDBY_KW = 0.1


@dataclass(frozen=True)
class Profile:
    """A value for each quarter-hour, NaN in a gap."""

    quarters: range
    load_kw: Floats
    pv_kw: Floats
    notes: list[str]


def read_profile(
    path: Path,
    load_column: str | None = None,
    pv_column: str | None = None,
    pv_kwp: float = 0,
    hints: Hints | None = None,
    ean: str | None = None,
) -> Profile:
    """A meter's import stands for the load, and its export for the PV."""
    with located(path):
        document = read_document(path, MAX_METER_BYTES)
        try:
            table = read_table(document, ["start"], {"timestamp": "start"})
        except NoHeaderError:
            table = None
        if table is not None:
            return _from_table(table, load_column, pv_column, pv_kwp)
    return _from_distributor(path, hints or Hints(), ean)


def _from_distributor(path: Path, hints: Hints, ean: str | None) -> Profile:
    files = read_meters([path], hints)
    _, data = files.one(ean)
    span, kwh = data.quarters, data.channels
    load_kw, pv_kw = (
        np.array([kwh[name].get(at) if name in kwh else 0 for at in span], dtype=float) / QUARTER_HOURS
        for name in ("import", "export")
    )
    return Profile(span, load_kw, pv_kw, [note.removeprefix(f"{path.name}: ") for note in files.notes])


def _from_table(table: Table, load_column: str | None, pv_column: str | None, pv_kwp: float) -> Profile:
    if len(table.rows) < 2:
        raise InputError("there are fewer than two rows under the header")
    if (load := _find(table, load_column, _LOAD_COLUMNS)) is None:
        raise InputError("the header has neither load_kw nor import_kwh; --load-column names another")
    is_meter = load.startswith("import_")
    pv = _find(table, pv_column, _EXPORT_COLUMNS if is_meter else _PV_COLUMNS)
    if pv is None and pv_kwp:
        raise InputError("--pv-kwp needs a column of PV in the file; --pv-column names it")
    stamps = [(row.line, row.parse("start", parse_stamp)) for row in table.rows]
    quarters, step = np.array(first_quarters(stamps)), step_quarters(stamps)
    if step == 2 or np.diff(np.sort(quarters)).min() != step:
        raise InputError("the rows are neither a quarter-hour nor an hour apart")
    span = range(quarters.min(), quarters.max() + step)
    power_kw = np.full((2, len(span)), np.nan)
    by_row_kw = [
        _powers_kw(table, column, step * QUARTER_HOURS, pv_kwp) if column else np.zeros(len(quarters))
        for column in (load, pv)
    ]
    for offset in range(step):
        power_kw[:, quarters - span.start + offset] = by_row_kw
    unused = [name for name in table.columns if name not in ("start", load, pv)]
    notes = [f"these columns were ignored: {', '.join(unused)}"] if unused else []
    return Profile(span, power_kw[0], power_kw[1], notes + ["its rows are hourly"] * (step == 4))


def _find(table: Table, chosen: str | None, usual: tuple[str, ...]) -> str | None:
    if chosen is None:
        return next((name for name in usual if name in table.columns), None)
    if column_key(chosen) not in table.columns:
        raise InputError(f"the header lacks {chosen}; it has {', '.join(table.columns)}")
    return column_key(chosen)


def _powers_kw(table: Table, column: str, row_hours: float, pv_kwp: float) -> Floats:
    scales = {"_kw": 1, "_kwh": 1 / row_hours, "_kw_per_kwp": pv_kwp}
    scale = next((scale for ending, scale in scales.items() if column.endswith(ending)), None)
    if scale is None:
        raise InputError(f"the column {column} names no unit; end its name with {', '.join(scales)}")
    if not scale:
        raise InputError(f"the column {column} is per kWp, so it needs --pv-kwp")

    def parse(text: str) -> float:
        if not text:
            return np.nan
        if not -_STANDBY_KW <= (power_kw := float(parse_decimal(text)) * scale) <= MAX_KW:
            raise InputError(f"{text} is {power_kw:g} kW, outside 0 to {MAX_KW}")
        return max(power_kw, 0)

    for row in table.rows:
        row.require(column)
    return np.array([row.parse(column, parse) for row in table.rows])
