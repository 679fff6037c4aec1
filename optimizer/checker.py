"""Check plans against physics and against their problems, sharing no code with the planner."""

from collections.abc import Iterator

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.model import (
    CURTAIL_ALL,
    CURTAIL_EXPORT,
    CURTAIL_FOR_BATTERY,
    CURTAIL_NONE,
    Flags,
    Floats,
    Plans,
    Problems,
)

TOLERANCE = 1e-5
COST_TOLERANCE_CZK = 1e-3

# What a fault means, and where the plan is sound. Stated that way round, a NaN fails every rule.
_Rules = Iterator[tuple[str, Flags]]


def find_faults(problems: Problems, plans: Plans) -> dict[int, str]:
    """The first fault of each home that has one, by its position in the batch."""
    faults: dict[int, str] = {}
    with np.errstate(invalid="ignore"):
        for rules in (_battery_rules, _meter_rules, _level_rules):
            for fault, is_sound in rules(problems, plans):
                for home in np.flatnonzero(~is_sound.all(axis=0)).tolist():
                    faults.setdefault(home, f"period {is_sound[:, home].argmin() + 1}: {fault}")
        is_true = np.abs(_cost_czk(problems, plans) - plans.cost_czk) <= COST_TOLERANCE_CZK
    for home in np.flatnonzero(~is_true).tolist():
        faults.setdefault(home, "the stated cost is not the cost of the plan")
    return faults


def _battery_rules(problems: Problems, plans: Plans) -> _Rules:
    battery, power_kw, after_kwh = problems.battery, plans.battery_kw, plans.battery_kwh
    before_kwh = np.vstack([battery.energy_kwh, after_kwh[:-1]])
    put_in_kwh = np.maximum(power_kw, 0) * QUARTER_HOURS * battery.charge_efficiency
    taken_out_kwh = np.maximum(-power_kw, 0) * QUARTER_HOURS / battery.discharge_efficiency
    yield "battery power is over its limit", _between(-battery.discharge_kw, power_kw, battery.charge_kw)
    yield (
        "stored energy does not follow from the power",
        _equal(before_kwh + put_in_kwh - taken_out_kwh, after_kwh),
    )
    floor_kwh = np.minimum(battery.min_kwh, before_kwh)
    yield (
        "the battery is overfilled or drained under its minimum",
        _between(floor_kwh, after_kwh, battery.capacity_kwh),
    )


def _meter_rules(problems: Problems, plans: Plans) -> _Rules:
    grid, battery, grid_kw = problems.grid, problems.battery, plans.grid_kw
    yield "more PV is used than there is", _between(0, plans.pv_kw, problems.pv_kw)
    yield "power does not balance", _equal(grid_kw + plans.pv_kw, problems.load_kw + plans.battery_kw)
    yield (
        "a grid limit is broken",
        _between(-grid.export_limit_kw, grid_kw - plans.overload_kw, grid.import_limit_kw),
    )
    is_spent = _equal(plans.battery_kw, -battery.discharge_kw) | _at_most(plans.battery_kwh, battery.min_kwh)
    is_unavoidable = is_spent & _equal(plans.pv_kw, problems.pv_kw) & _at_most(plans.battery_kw, 0)
    yield "the import limit is broken without need", (plans.overload_kw == 0) | is_unavoidable
    exports_pv = (grid_kw < -TOLERANCE) & (plans.pv_kw > TOLERANCE)
    yield "PV is exported at a negative price", ~(exports_pv & (problems.sell_czk_kwh < 0))
    uses_all_pv = _equal(plans.pv_kw, problems.pv_kw)
    uses_no_pv = _at_most(plans.pv_kw, 0)
    yield (
        "the PV does not do what the curtailment says",
        np.isin(plans.curtail, (CURTAIL_NONE, CURTAIL_FOR_BATTERY))
        & (uses_all_pv | _equal(grid_kw, -grid.export_limit_kw))
        | (plans.curtail == CURTAIL_EXPORT) & ~exports_pv & (uses_all_pv | _at_most(grid_kw, 0))
        | (plans.curtail == CURTAIL_ALL) & (uses_no_pv | _at_most(grid.import_limit_kw, grid_kw)),
    )


def _level_rules(problems: Problems, plans: Plans) -> _Rules:
    battery, levels, power_kw, energy_kwh = (
        problems.battery,
        plans.levels,
        plans.battery_kw,
        plans.battery_kwh,
    )
    lowest_kwh, highest_kwh = levels.grid_charge_below_kwh, levels.export_above_kwh
    yield (
        "the levels are out of order or outside the battery",
        _at_most(0, lowest_kwh)
        & _between(lowest_kwh, levels.solar_charge_below_kwh, highest_kwh)
        & _between(np.maximum(lowest_kwh, battery.min_kwh), levels.discharge_above_kwh, highest_kwh)
        & _at_most(highest_kwh, battery.capacity_kwh),
    )
    yield (
        "the battery moves past its levels",
        (_at_most(power_kw, 0) | _at_most(energy_kwh, levels.solar_charge_below_kwh))
        & (_at_most(0, power_kw) | _at_most(levels.discharge_above_kwh, energy_kwh)),
    )
    cannot_charge_more = _equal(power_kw, battery.charge_kw) | _at_most(
        problems.grid.import_limit_kw, plans.grid_kw
    )
    cannot_export_more = _equal(power_kw, -battery.discharge_kw) | _equal(
        plans.grid_kw, -problems.grid.export_limit_kw
    )
    yield (
        "the levels call for a trade that the plan does not make",
        (_at_most(lowest_kwh, energy_kwh) | cannot_charge_more)
        & (_at_most(energy_kwh, highest_kwh) | cannot_export_more),
    )


def _cost_czk(problems: Problems, plans: Plans) -> Floats:
    battery = problems.battery
    bought_czk = np.nansum(problems.buy_czk_kwh * np.maximum(plans.grid_kw, 0), axis=0)
    sold_czk = np.nansum(problems.sell_czk_kwh * np.maximum(-plans.grid_kw, 0), axis=0)
    wear_czk = battery.wear_czk_kwh * np.maximum(-plans.battery_kw, 0).sum(axis=0)
    kept_czk = battery.end_value_czk_kwh * (plans.battery_kwh[-1] - battery.energy_kwh)
    cost_czk: Floats = QUARTER_HOURS * (bought_czk - sold_czk + wear_czk) - kept_czk
    return cost_czk


def _at_most(value: Floats | float, limit: Floats | float) -> Flags:
    return np.asarray(value <= limit + TOLERANCE)


def _between(lowest: Floats | float, value: Floats, highest: Floats) -> Flags:
    return _at_most(lowest, value) & _at_most(value, highest)


def _equal(one: Floats, other: Floats) -> Flags:
    return np.abs(one - other) <= TOLERANCE
