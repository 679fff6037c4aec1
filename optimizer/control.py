"""What a controller does with the four levels. docs/protocol.md gives the same rule in words."""

from typing import NamedTuple

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.meter import settle
from optimizer.model import (
    CURTAIL_ALL,
    CURTAIL_NONE,
    Battery,
    Codes,
    Floats,
    Grid,
    Levels,
    Plans,
    Problems,
    take,
)

# Of the capacity. Two steps of a charge that is read in whole per cent, so a reading may also waver by one.
DEAD_BAND_SHARE = 0.02


class Reach(NamedTuple):
    """The most battery power that each level can call for. None of them is negative."""

    grid_charge_kw: Floats
    solar_charge_kw: Floats
    discharge_kw: Floats
    export_kw: Floats


def reach_of_levels(load_kw: Floats, pv_kw: Floats, curtail: Codes, battery: Battery, grid: Grid) -> Reach:
    surplus_kw = np.where(curtail == CURTAIL_ALL, 0, pv_kw) - load_kw
    # Only PV that runs freely goes before the battery at the export limit.
    outlet_kw = grid.export_limit_kw + load_kw - np.where(curtail == CURTAIL_NONE, pv_kw, 0)
    return Reach(
        grid_charge_kw=np.clip(grid.import_limit_kw + pv_kw - load_kw, 0, battery.charge_kw),
        solar_charge_kw=np.clip(surplus_kw, 0, battery.charge_kw),
        discharge_kw=np.clip(-surplus_kw, 0, battery.discharge_kw),
        export_kw=np.clip(outlet_kw, 0, battery.discharge_kw),
    )


def with_dead_band(levels: Levels, battery: Battery) -> Levels:
    """Keep each charge level away from the discharge levels that would undo it.

    A plan often sets both to one energy. A coarse reading is then always on one side of it or the other,
    and the battery would turn round in every step.
    """
    band_kwh = DEAD_BAND_SHARE * battery.capacity_kwh

    def under(level_kwh: Floats) -> Floats:
        # Nothing is ever above a full battery, so such a level undoes nothing. Plans are rounded to 1 Wh.
        is_full = level_kwh > battery.capacity_kwh - 1e-3
        return np.where(is_full, np.inf, np.maximum(level_kwh, battery.min_kwh) - band_kwh)

    under_export_kwh = under(levels.export_above_kwh)
    grid_kwh = np.minimum(
        levels.grid_charge_below_kwh, np.minimum(under(levels.discharge_above_kwh), under_export_kwh)
    )
    # A backup reserve is refilled in full, so its band lies above it.
    reserve_kwh = np.minimum(levels.grid_charge_below_kwh, battery.reserve_kwh)
    floor_kwh = np.where(reserve_kwh > 0, reserve_kwh + band_kwh, 0)
    return Levels(
        grid_charge_below_kwh=np.maximum(grid_kwh, reserve_kwh),
        solar_charge_below_kwh=np.minimum(levels.solar_charge_below_kwh, under_export_kwh),
        discharge_above_kwh=np.maximum(levels.discharge_above_kwh, floor_kwh),
        export_above_kwh=np.maximum(levels.export_above_kwh, floor_kwh),
    )


def follow_levels(
    levels: Levels,
    curtail: Codes,
    energy_kwh: Floats,
    load_kw: Floats,
    pv_kw: Floats,
    battery: Battery,
    grid: Grid,
    hours: float,
) -> Floats:
    """Battery power for one step of `hours`, from a reading of the stored energy that may be coarse."""
    banded, energy_kwh = with_dead_band(levels, battery), np.minimum(energy_kwh, battery.capacity_kwh)
    return _follow_exactly(banded, curtail, energy_kwh, load_kw, pv_kw, battery, grid, hours)


def _follow_exactly(
    levels: Levels,
    curtail: Codes,
    energy_kwh: Floats,
    load_kw: Floats,
    pv_kw: Floats,
    battery: Battery,
    grid: Grid,
    hours: float,
) -> Floats:
    reach = reach_of_levels(load_kw, pv_kw, curtail, battery, grid)

    def up_to(level_kwh: Floats, most_kw: Floats) -> Floats:
        return np.clip((level_kwh - energy_kwh) / battery.charge_efficiency / hours, 0, most_kw)

    def down_to(level_kwh: Floats, most_kw: Floats) -> Floats:
        spare_kwh = energy_kwh - np.maximum(level_kwh, battery.min_kwh)
        return np.clip(spare_kwh * battery.discharge_efficiency / hours, 0, most_kw)

    over_limit_kw = np.clip(load_kw - pv_kw - grid.import_limit_kw, 0, battery.discharge_kw)
    charge_kw = np.maximum(
        up_to(levels.grid_charge_below_kwh, reach.grid_charge_kw),
        up_to(levels.solar_charge_below_kwh, reach.solar_charge_kw),
    )
    discharge_kw = np.maximum(
        down_to(levels.discharge_above_kwh, reach.discharge_kw),
        down_to(levels.export_above_kwh, reach.export_kw),
    )
    return charge_kw - np.maximum(discharge_kw, down_to(battery.min_kwh, over_limit_kw))


def stored_change_kwh(battery_kw: Floats, battery: Battery, hours: float) -> Floats:
    return (
        hours
        * battery_kw
        * np.where(battery_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    )


def self_consumption_levels(battery: Battery, periods: int) -> Levels:
    def constant(level_kwh: Floats) -> Floats:
        return np.tile(level_kwh, (periods, 1))

    return Levels(
        grid_charge_below_kwh=constant(np.zeros_like(battery.min_kwh)),
        solar_charge_below_kwh=constant(battery.capacity_kwh),
        discharge_above_kwh=constant(battery.min_kwh),
        export_above_kwh=constant(battery.capacity_kwh),
    )


def simulate(problems: Problems, levels: Levels, curtail: Codes) -> Plans:
    """The outcome of following `levels` against the problems' load and PV.

    It has no dead band. To see what a controller would do, pass the levels through `with_dead_band`.
    """
    battery = problems.battery
    battery_kw, battery_kwh = np.empty_like(problems.load_kw), np.empty_like(problems.load_kw)
    energy_kwh = battery.energy_kwh
    for t, (load_kw, pv_kw) in enumerate(zip(problems.load_kw, problems.pv_kw, strict=True)):
        grid = problems.grid.in_period(t)
        battery_kw[t] = _follow_exactly(
            take(levels, t), curtail[t], energy_kwh, load_kw, pv_kw, battery, grid, QUARTER_HOURS
        )
        battery_kwh[t] = energy_kwh = energy_kwh + stored_change_kwh(battery_kw[t], battery, QUARTER_HOURS)
    return settle(problems, curtail, battery_kw, battery_kwh, levels)
