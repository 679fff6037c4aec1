"""Problems and plans for a batch of homes.

A series has the shape (periods, homes), and a constant has the shape (homes,), or () if all share it.
Grid power is positive on import, and battery power on charge. Both are on the AC side.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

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
    """Limits on the sum of the phases. Each is a constant or a series."""

    import_limit_kw: Floats
    export_limit_kw: Floats

    def in_period(self, period: int) -> "Grid":
        return Grid(*(kw[period] if kw.ndim == 2 else kw for kw in vars(self).values()))


def _no_limit() -> Floats:
    return np.full((), np.inf)


@dataclass(frozen=True)
class Phases:
    """Limits on each phase. Each is a constant or a series, and infinite where only the sum is limited."""

    count: Codes = field(default_factory=lambda: np.ones((), dtype=np.intp))
    import_kw: Floats = field(default_factory=_no_limit)
    export_kw: Floats = field(default_factory=_no_limit)
    devices_kw: Floats = field(default_factory=_no_limit)
    """The most that the devices may draw, however much the PV and the battery give."""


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
    reserve_kwh: Floats = field(default_factory=lambda: np.zeros(()))
    """The part of `min_kwh` that is refilled at any price."""
    grid_charging: Flags = field(default_factory=lambda: np.ones((), dtype=bool))
    export: Flags = field(default_factory=lambda: np.ones((), dtype=bool))


@dataclass(frozen=True)
class Device:
    """One device in each home. A home that lacks it has one that is allowed nowhere."""

    is_present: Flags
    allowed: Flags
    late: Flags
    """Allowed, but past the deadline."""
    committed_kw: Floats
    """Power in the first periods that no plan may change, such as the rest of a run."""
    previous_kw: Floats
    """The plan that this one would replace. NaN where there is none."""
    was_on: Flags
    start_cost_czk: Floats
    min_run_periods: Codes
    min_rest_periods: Codes
    phases: Codes = field(default_factory=lambda: np.zeros((), dtype=np.intp), kw_only=True)
    """1 or 3. It is 0 where the device did not say, which is planned as 3."""
    phase: Codes = field(default_factory=lambda: np.zeros((), dtype=np.intp), kw_only=True)
    """Which one a one-phase device is on: 1, 2 or 3, or 0 where that is unknown."""


@dataclass(frozen=True)
class Car(Device):
    energy_kwh: Floats
    min_kw: Floats
    max_kw: Floats


@dataclass(frozen=True)
class Switched(Device):
    power_kw: Floats
    periods: Codes


@dataclass(frozen=True)
class Appliance(Device):
    profile_kw: Floats
    """(steps, homes), NaN after its end. A running appliance has only `committed_kw`."""


@dataclass(frozen=True)
class Heater(Device):
    """A tank or a building. In a period its temperature becomes keep × itself + drift, + gain if it is on."""

    power_kw: Floats
    start_c: Floats
    keep: Floats
    drift_k: Floats
    gain_k: Floats
    min_c: Floats
    max_c: Floats


@dataclass(frozen=True)
class Problems:
    """A period without a price has NaN in both price series."""

    buy_czk_kwh: Floats
    sell_czk_kwh: Floats
    load_kw: Floats
    pv_kw: Floats
    grid: Grid
    battery: Battery
    devices: tuple[Device, ...] = ()
    pv_spread_kw: Floats = field(default_factory=lambda: np.zeros(()))
    """The standard deviation of `pv_kw`, where that is a forecast."""
    phases: Phases = field(default_factory=Phases)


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
    device_kw: tuple[Floats, ...] = ()


_Record = TypeVar("_Record")


def take(record: _Record, index: Any) -> _Record:
    """Apply one numpy index to every array in a record, such as `np.s_[..., homes]`."""
    return cast(_Record, _map(record, lambda array: array[index]))


def of_homes(record: _Record, homes: Codes) -> _Record:
    """Unlike an index, this keeps each period's homes together in memory, where the loops want them."""
    return cast(_Record, _map(record, lambda array: array.take(homes, axis=-1)))


def _map(part: Any, pick: Callable[[Any], Any]) -> Any:
    if isinstance(part, np.ndarray):
        return pick(part) if part.ndim else part
    if isinstance(part, tuple):
        return tuple(_map(one, pick) for one in part)
    return replace(part, **{name: _map(one, pick) for name, one in vars(part).items()})
