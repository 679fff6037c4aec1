"""Plan a batch of homes in one call."""

from dataclasses import replace

import numpy as np

from optimizer.control import reach_of_levels, self_consumption_levels, simulate
from optimizer.devices.placement import place_devices
from optimizer.levels import derive_levels
from optimizer.meter import settle
from optimizer.model import CURTAIL_EXPORT, CURTAIL_FOR_BATTERY, CURTAIL_NONE, Plans, Problems, of_homes
from optimizer.phases import with_devices_as_load
from optimizer.schedule import schedule_battery

# Large enough to spread numpy's cost per call, small enough to stay in the processor's cache.
BATCH_HOMES = 256
# Found in closed loop.
DULL_DAY_SPREADS = 0.6


def plan(problems: Problems) -> Plans:
    device_kw = tuple(place_devices(problems)) if problems.devices else ()
    loaded = with_devices_as_load(problems, device_kw)
    plans = _plan_battery(loaded)
    if problems.pv_spread_kw.any():
        plans = _keep_for_a_dull_day(loaded, plans)
    return replace(plans, device_kw=device_kw)


def plan_self_consumption(problems: Problems) -> Plans:
    """What a home does when it has no better plan. It still exports nothing at a loss.

    Its devices are left to their own controls, so they are not in the plan.
    """
    levels = self_consumption_levels(problems.battery, len(problems.load_kw))
    curtail = (problems.sell_czk_kwh < 0).astype(np.intp) * CURTAIL_EXPORT
    return simulate(with_devices_as_load(replace(problems, devices=()), ()), levels, curtail)


def _keep_for_a_dull_day(problems: Problems, plans: Plans) -> Plans:
    """Sell from the battery only what it could spare on a dull day too.

    A kWh sold in vain is bought back with distribution and VAT, and one kept in vain loses little.
    """
    export_above_kwh = plans.levels.export_above_kwh.copy()
    if (homes := np.flatnonzero((export_above_kwh < problems.battery.capacity_kwh).any(axis=0))).size:
        dull_kw = np.maximum(problems.pv_kw - DULL_DAY_SPREADS * problems.pv_spread_kw, 0)
        dull_levels = _plan_battery(of_homes(replace(problems, pv_kw=dull_kw), homes)).levels
        export_above_kwh[:, homes] = np.maximum(export_above_kwh[:, homes], dull_levels.export_above_kwh)
    return simulate(problems, replace(plans.levels, export_above_kwh=export_above_kwh), plans.curtail)


def _plan_battery(problems: Problems) -> Plans:
    schedule = schedule_battery(problems)
    curtail, battery_kw = schedule.curtail, schedule.battery_kw
    displaces_pv = problems.pv_kw - problems.load_kw - battery_kw > problems.grid.export_limit_kw + 1e-7
    curtail[(curtail == CURTAIL_NONE) & displaces_pv & (battery_kw < -1e-7)] = CURTAIL_FOR_BATTERY
    reach = reach_of_levels(problems.load_kw, problems.pv_kw, curtail, problems.battery, problems.grid)
    levels = derive_levels(schedule, problems.battery, reach)
    return settle(problems, curtail, battery_kw, schedule.battery_kwh, levels)
