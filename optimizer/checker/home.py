"""The rules for the battery, the meter and the levels."""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.checker.compare import TOLERANCE, Rules, at_most, between, equal
from optimizer.model import (
    CURTAIL_ALL,
    CURTAIL_EXPORT,
    CURTAIL_FOR_BATTERY,
    CURTAIL_NONE,
    Floats,
    Plans,
    Problems,
)


def battery_rules(problems: Problems, plans: Plans) -> Rules:
    battery, power_kw, after_kwh = problems.battery, plans.battery_kw, plans.battery_kwh
    before_kwh = np.vstack([battery.energy_kwh, after_kwh[:-1]])
    put_in_kwh = np.maximum(power_kw, 0) * QUARTER_HOURS * battery.charge_efficiency
    taken_out_kwh = np.maximum(-power_kw, 0) * QUARTER_HOURS / battery.discharge_efficiency
    yield "battery power is over its limit", between(-battery.discharge_kw, power_kw, battery.charge_kw)
    yield (
        "stored energy does not follow from the power",
        equal(before_kwh + put_in_kwh - taken_out_kwh, after_kwh),
    )
    floor_kwh = np.minimum(battery.min_kwh, before_kwh)
    yield (
        "the battery is overfilled or drained under its minimum",
        between(floor_kwh, after_kwh, battery.capacity_kwh),
    )


def balance_rules(problems: Problems, plans: Plans) -> Rules:
    yield "more PV is used than there is", between(0, plans.pv_kw, problems.pv_kw)
    demand_kw = problems.load_kw + plans.battery_kw + sum(plans.device_kw)
    yield "power does not balance", equal(plans.grid_kw + plans.pv_kw, demand_kw)


def meter_rules(problems: Problems, plans: Plans) -> Rules:
    grid, battery, grid_kw = problems.grid, problems.battery, plans.grid_kw
    is_spent = equal(plans.battery_kw, -battery.discharge_kw) | at_most(plans.battery_kwh, battery.min_kwh)
    is_unavoidable = is_spent & equal(plans.pv_kw, problems.pv_kw) & at_most(plans.battery_kw, 0)
    yield "the import limit is broken without need", (plans.overload_kw == 0) | is_unavoidable
    exports_pv = (grid_kw < -TOLERANCE) & (plans.pv_kw > TOLERANCE)
    yield "PV is exported at a negative price", ~(exports_pv & (problems.sell_czk_kwh < 0))
    uses_all_pv = equal(plans.pv_kw, problems.pv_kw)
    uses_no_pv = at_most(plans.pv_kw, 0)
    yield (
        "the PV does not do what the curtailment says",
        np.isin(plans.curtail, (CURTAIL_NONE, CURTAIL_FOR_BATTERY))
        & (uses_all_pv | equal(grid_kw, -grid.export_limit_kw))
        | (plans.curtail == CURTAIL_EXPORT) & ~exports_pv & (uses_all_pv | at_most(grid_kw, 0))
        | (plans.curtail == CURTAIL_ALL) & (uses_no_pv | at_most(grid.import_limit_kw, grid_kw)),
    )


def level_rules(problems: Problems, plans: Plans) -> Rules:
    battery, levels, power_kw, energy_kwh = (
        problems.battery,
        plans.levels,
        plans.battery_kw,
        plans.battery_kwh,
    )
    lowest_kwh, highest_kwh = levels.grid_charge_below_kwh, levels.export_above_kwh
    yield (
        "the levels are out of order or outside the battery",
        at_most(0, lowest_kwh)
        & between(lowest_kwh, levels.solar_charge_below_kwh, highest_kwh)
        & between(np.maximum(lowest_kwh, battery.min_kwh), levels.discharge_above_kwh, highest_kwh)
        & at_most(highest_kwh, battery.capacity_kwh),
    )
    yield (
        "the battery moves past its levels",
        (at_most(power_kw, 0) | at_most(energy_kwh, levels.solar_charge_below_kwh))
        & (at_most(0, power_kw) | at_most(levels.discharge_above_kwh, energy_kwh)),
    )
    cannot_charge_more = equal(power_kw, battery.charge_kw) | at_most(
        problems.grid.import_limit_kw, plans.grid_kw
    )
    cannot_export_more = equal(power_kw, -battery.discharge_kw) | equal(
        plans.grid_kw, -problems.grid.export_limit_kw
    )
    yield (
        "the levels call for a trade that the plan does not make",
        (at_most(lowest_kwh, energy_kwh) | cannot_charge_more)
        & (at_most(energy_kwh, highest_kwh) | cannot_export_more),
    )


def site_rules(problems: Problems, plans: Plans) -> Rules:
    battery, levels = problems.battery, plans.levels
    spares_grid = at_most(np.minimum(plans.battery_kw, plans.grid_kw), 0)
    yield (
        "the battery charges from the grid, which the site forbids",
        battery.grid_charging | spares_grid & at_most(levels.grid_charge_below_kwh, 0),
    )
    stays_in = at_most(0, np.maximum(plans.battery_kw, plans.grid_kw))
    yield (
        "the battery exports, which the site forbids",
        battery.export | stays_in & at_most(battery.capacity_kwh, levels.export_above_kwh),
    )


def cost_czk(problems: Problems, plans: Plans) -> Floats:
    battery = problems.battery
    bought_czk = np.nansum(problems.buy_czk_kwh * np.maximum(plans.grid_kw, 0), axis=0)
    sold_czk = np.nansum(problems.sell_czk_kwh * np.maximum(-plans.grid_kw, 0), axis=0)
    wear_czk = battery.wear_czk_kwh * np.maximum(-plans.battery_kw, 0).sum(axis=0)
    kept_czk = battery.end_value_czk_kwh * (plans.battery_kwh[-1] - battery.energy_kwh)
    return np.asarray(QUARTER_HOURS * (bought_czk - sold_czk + wear_czk) - kept_czk)
