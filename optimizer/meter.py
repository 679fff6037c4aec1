"""What the meter sees once the battery has acted."""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.model import (
    CURTAIL_ALL,
    CURTAIL_EXPORT,
    CURTAIL_NONE,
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


def energy_cost_czk(grid_kw: Floats, buy_czk_kwh: Floats, sell_czk_kwh: Floats, hours: float) -> Floats:
    """Zero where there is no price."""
    return np.nan_to_num(hours * grid_kw * np.where(grid_kw > 0, buy_czk_kwh, sell_czk_kwh))


def cost_czk(problems: Problems, grid_kw: Floats, battery_kw: Floats, battery_kwh: Floats) -> Floats:
    battery = problems.battery
    period_czk = energy_cost_czk(grid_kw, problems.buy_czk_kwh, problems.sell_czk_kwh, QUARTER_HOURS)
    period_czk += QUARTER_HOURS * battery.wear_czk_kwh * np.maximum(-battery_kw, 0)
    return np.asarray(
        period_czk.sum(axis=0) - battery.end_value_czk_kwh * (battery_kwh[-1] - battery.energy_kwh)
    )


def settle(
    problems: Problems, curtail: Codes, battery_kw: Floats, battery_kwh: Floats, levels: Levels
) -> Plans:
    """Complete the battery's schedule into plans."""
    demand_kw = problems.load_kw + battery_kw
    grid_kw = settle_grid_kw(demand_kw, problems.pv_kw, curtail, problems.grid)
    overload_kw = grid_kw - problems.grid.import_limit_kw
    return Plans(
        cost_czk=cost_czk(problems, grid_kw, battery_kw, battery_kwh),
        grid_kw=grid_kw,
        pv_kw=demand_kw - grid_kw,
        battery_kw=battery_kw,
        battery_kwh=battery_kwh,
        curtail=curtail,
        levels=levels,
        overload_kw=np.where(overload_kw > 1e-6, overload_kw, 0),
    )
