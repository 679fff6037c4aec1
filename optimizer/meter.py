"""What the meter sees once the battery has acted."""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.model import (
    CURTAIL_ALL,
    CURTAIL_EXPORT,
    CURTAIL_NONE,
    Battery,
    Codes,
    Floats,
    Grid,
    Levels,
    Plans,
    Problems,
)


def choose_curtailment(problems: Problems) -> Codes:
    buy, sell, grid = problems.buy_czk_kwh, problems.sell_czk_kwh, problems.grid
    exportable_kw = np.clip(problems.pv_kw - problems.load_kw, 0, grid.export_limit_kw)
    # A fixed feed-in price can pay more for the surplus than a negative price pays for the load.
    import_pays_more = (buy < 0) & (-buy * problems.load_kw >= sell * exportable_kw)
    # A battery that may not charge from the grid gets nothing while the PV is off.
    battery = problems.battery
    storable_kw = np.clip(problems.pv_kw - problems.load_kw, 0, battery.charge_kw)
    import_pays_more &= battery.grid_charging | (
        -buy * problems.load_kw >= battery.end_value_czk_kwh * storable_kw
    )
    no_export = (sell < 0) | (grid.export_limit_kw == 0)
    return np.select([import_pays_more, no_export], [CURTAIL_ALL, CURTAIL_EXPORT], CURTAIL_NONE)


def settle_grid_kw(demand_kw: Floats, pv_kw: Floats, curtail: Codes, grid: Grid) -> Floats:
    """Grid power for `demand_kw`, the load plus the battery. The grid's limits outrank `curtail`."""
    wanted_kw = np.select(
        [curtail == CURTAIL_ALL, curtail == CURTAIL_EXPORT],
        [grid.import_limit_kw, 0.0],
        -grid.export_limit_kw,
    )
    return np.asarray(np.clip(wanted_kw, demand_kw - pv_kw, demand_kw))


def over_limit_kw(grid_kw: Floats, grid: Grid) -> Floats:
    """Import over the limit, without rounding noise."""
    excess_kw = grid_kw - grid.import_limit_kw
    return np.where(excess_kw > 1e-6, excess_kw, 0)


def running_cost_czk(
    grid_kw: Floats,
    battery_kw: Floats,
    buy_czk_kwh: Floats,
    sell_czk_kwh: Floats,
    battery: Battery,
    hours: float,
) -> Floats:
    """Energy and wear, in each step of `hours`. Energy without a price counts as nothing."""
    energy_czk = np.nan_to_num(hours * grid_kw * np.where(grid_kw > 0, buy_czk_kwh, sell_czk_kwh))
    return np.asarray(energy_czk + hours * battery.wear_czk_kwh * np.maximum(-battery_kw, 0))


def cost_parts_czk(
    problems: Problems, grid_kw: Floats, battery_kw: Floats, battery_kwh: Floats
) -> tuple[Floats, Floats]:
    """Each period's cost, and the worth of the energy that the battery has gained by the end."""
    battery, buy, sell = problems.battery, problems.buy_czk_kwh, problems.sell_czk_kwh
    period_czk = running_cost_czk(grid_kw, battery_kw, buy, sell, battery, QUARTER_HOURS)
    return period_czk, battery.end_value_czk_kwh * (battery_kwh[-1] - battery.energy_kwh)


def cost_czk(problems: Problems, grid_kw: Floats, battery_kw: Floats, battery_kwh: Floats) -> Floats:
    period_czk, gained_czk = cost_parts_czk(problems, grid_kw, battery_kw, battery_kwh)
    return np.asarray(period_czk.sum(axis=0) - gained_czk)


def settle(
    problems: Problems, curtail: Codes, battery_kw: Floats, battery_kwh: Floats, levels: Levels
) -> Plans:
    """Complete the battery's schedule into plans."""
    demand_kw = problems.load_kw + battery_kw
    grid_kw = settle_grid_kw(demand_kw, problems.pv_kw, curtail, problems.grid)
    return Plans(
        cost_czk=cost_czk(problems, grid_kw, battery_kw, battery_kwh),
        grid_kw=grid_kw,
        pv_kw=demand_kw - grid_kw,
        battery_kw=battery_kw,
        battery_kwh=battery_kwh,
        curtail=curtail,
        levels=levels,
        overload_kw=over_limit_kw(grid_kw, problems.grid),
    )
