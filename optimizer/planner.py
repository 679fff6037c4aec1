"""Plan a batch of homes in one call.

A further device joins by adding its power to `load_kw` before the battery is scheduled.
`break_even_kwh` gives the worth of stored energy at which to place it.
"""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.battery import break_even_kwh, run_forward
from optimizer.control import reach_of_levels, self_consumption_levels, simulate
from optimizer.direction import make_convex
from optimizer.levels import derive_levels
from optimizer.meter import choose_curtailment, settle
from optimizer.model import CURTAIL_EXPORT, CURTAIL_FOR_BATTERY, CURTAIL_NONE, Floats, Plans, Problems
from optimizer.pieces import FROM_GRID, FROM_SOLAR, FROM_SPILL, TO_GRID, TO_HOUSE, TO_OVERLOAD, cut_pieces

# Large enough to spread numpy's cost per call, small enough to stay in the processor's cache.
BATCH_HOMES = 128


def plan(problems: Problems) -> Plans:
    battery = problems.battery
    curtail = choose_curtailment(problems)
    pieces = make_convex(cut_pieces(problems, curtail), battery)
    target_kwh = break_even_kwh(pieces, battery)
    _hold_self_consumption(target_kwh, problems)
    battery_kwh = run_forward(pieces, target_kwh, battery.energy_kwh)
    rate_kw = np.diff(battery_kwh, axis=0, prepend=battery.energy_kwh[None]) / QUARTER_HOURS
    battery_kw = rate_kw * np.where(rate_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency)
    displaces_pv = problems.pv_kw - problems.load_kw - battery_kw > problems.grid.export_limit_kw + 1e-7
    curtail[(curtail == CURTAIL_NONE) & displaces_pv & (battery_kw < -1e-7)] = CURTAIL_FOR_BATTERY
    reach = reach_of_levels(problems.load_kw, problems.pv_kw, curtail, battery, problems.grid)
    levels = derive_levels(target_kwh, battery_kw, battery_kwh, reach)
    return settle(problems, curtail, battery_kw, battery_kwh, levels)


def plan_self_consumption(problems: Problems) -> Plans:
    """What a home does when it has no better plan. It still exports nothing at a loss."""
    levels = self_consumption_levels(problems.battery, len(problems.load_kw))
    curtail = (problems.sell_czk_kwh < 0).astype(np.intp) * CURTAIL_EXPORT
    return simulate(problems, levels, curtail)


def _hold_self_consumption(target_kwh: Floats, problems: Problems) -> None:
    periods, homes = np.nonzero(np.isnan(problems.buy_czk_kwh))
    battery = problems.battery
    for kinds, level_kwh in (
        ((TO_HOUSE, TO_OVERLOAD), battery.min_kwh),
        ((FROM_GRID,), np.minimum(battery.min_kwh, battery.energy_kwh)),
        ((FROM_SOLAR, FROM_SPILL, TO_GRID), battery.capacity_kwh),
    ):
        for kind in kinds:
            target_kwh[kind, periods, homes] = level_kwh[homes]
