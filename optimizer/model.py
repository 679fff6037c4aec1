"""Problems and plans for a batch of homes.

A series has the shape (periods, homes), and a constant has the shape (homes,).
Grid power is positive on import, and battery power on charge. Both are on the AC side.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Codes = NDArray[np.intp]

# What the PV does in a period: runs freely, feeds only the home, gives way to the grid,
# or runs freely but leaves the export limit to a battery that must be emptied.
CURTAIL_NONE, CURTAIL_EXPORT, CURTAIL_ALL, CURTAIL_FOR_BATTERY = range(4)
CURTAIL_NAMES = ("none", "export", "all", "for_battery")


@dataclass(frozen=True)
class Grid:
    import_limit_kw: Floats
    export_limit_kw: Floats


@dataclass(frozen=True)
class Battery:
    """A home without a battery has one of no capacity and no power."""

    capacity_kwh: Floats
    min_kwh: Floats
    energy_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_czk_kwh: Floats
    end_value_czk_kwh: Floats


@dataclass(frozen=True)
class Problems:
    """A period without a price has NaN in both price series."""

    buy_czk_kwh: Floats
    sell_czk_kwh: Floats
    load_kw: Floats
    pv_kw: Floats
    grid: Grid
    battery: Battery


@dataclass(frozen=True)
class Levels:
    grid_charge_below_kwh: Floats
    solar_charge_below_kwh: Floats
    discharge_above_kwh: Floats
    export_above_kwh: Floats


@dataclass(frozen=True)
class Plans:
    cost_czk: Floats
    grid_kw: Floats
    pv_kw: Floats
    battery_kw: Floats
    battery_kwh: Floats
    curtail: Codes
    levels: Levels
    overload_kw: Floats
    """Import over the limit that nothing could prevent."""


_Record = TypeVar("_Record")


def take(record: _Record, index: Any) -> _Record:
    """Apply one numpy index to every array in a record, such as `np.s_[..., homes]`."""
    assert is_dataclass(record)
    assert not isinstance(record, type)
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return replace(
        record,
        **{
            name: take(value, index) if is_dataclass(value) else value[index]
            for name, value in values.items()
        },
    )
