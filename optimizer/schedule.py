"""The battery's best schedule beside a given load."""

from dataclasses import dataclass

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.battery import break_even_kwh, refill_kwh, run_forward
from optimizer.direction import make_convex
from optimizer.meter import choose_curtailment
from optimizer.model import Codes, Floats, Problems
from optimizer.pieces import (
    FROM_GRID,
    FROM_SOLAR,
    FROM_SPILL,
    TO_GRID,
    TO_HOUSE,
    TO_OVERLOAD,
    Pieces,
    cut_pieces,
)


@dataclass(frozen=True)
class Schedule:
    curtail: Codes
    pieces: Pieces
    target_kwh: Floats
    """For each kind of piece, the stored energy up to which it is used."""
    battery_kw: Floats
    battery_kwh: Floats


def schedule_battery(problems: Problems) -> Schedule:
    battery = problems.battery
    curtail = choose_curtailment(problems)
    pieces = make_convex(cut_pieces(problems, curtail), battery)
    target_kwh = break_even_kwh(pieces, battery)
    _hold_self_consumption(target_kwh, problems)
    battery_kwh = run_forward(pieces, target_kwh, battery.energy_kwh)
    rate_kw = np.diff(battery_kwh, axis=0, prepend=battery.energy_kwh[None]) / QUARTER_HOURS
    battery_kw = rate_kw * np.where(rate_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency)
    return Schedule(curtail, pieces, target_kwh, battery_kw, battery_kwh)


def _hold_self_consumption(target_kwh: Floats, problems: Problems) -> None:
    periods, homes = np.nonzero(np.isnan(problems.buy_czk_kwh))
    battery = problems.battery
    for kinds, level_kwh in (
        ((TO_HOUSE, TO_OVERLOAD), battery.min_kwh),
        ((FROM_GRID,), np.minimum(refill_kwh(battery), battery.energy_kwh)),
        ((FROM_SOLAR, FROM_SPILL, TO_GRID), battery.capacity_kwh),
    ):
        for kind in kinds:
            target_kwh[kind, periods, homes] = level_kwh[homes]
