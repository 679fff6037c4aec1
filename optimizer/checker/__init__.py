"""Check plans against physics and against their problems, sharing no code with the planner."""

from dataclasses import replace
from itertools import chain

import numpy as np

from optimizer.checker.devices import device_rules
from optimizer.checker.grid import allowed_grid, grid_rules, told_rules
from optimizer.checker.home import (
    balance_rules,
    battery_rules,
    cost_czk,
    level_rules,
    meter_rules,
    site_rules,
)
from optimizer.model import Grid, Plans, Problems

COST_TOLERANCE_CZK = 1e-3


def find_faults(problems: Problems, plans: Plans, told: Grid | None = None) -> dict[int, str]:
    """The first fault of each home that has one, by its position in the batch.

    `told` holds the limits that a controller is given with the plan.
    """
    faults: dict[int, str] = {}
    with np.errstate(invalid="ignore"):
        # Curtailment and the levels stop at the first limit that is reached, which can be a phase's.
        within_phases = replace(problems, grid=allowed_grid(problems, plans))
        for fault, is_sound in chain(
            device_rules(problems, plans),
            battery_rules(problems, plans),
            balance_rules(problems, plans),
            grid_rules(problems, plans),
            meter_rules(within_phases, plans),
            level_rules(within_phases, plans),
            site_rules(problems, plans),
            told_rules(within_phases, told) if told else (),
        ):
            for home in np.flatnonzero(~is_sound.all(axis=0)).tolist():
                faults.setdefault(home, f"period {is_sound[:, home].argmin() + 1}: {fault}")
        is_true = np.abs(cost_czk(problems, plans) - plans.cost_czk) <= COST_TOLERANCE_CZK
    for home in np.flatnonzero(~is_true).tolist():
        faults.setdefault(home, "the stated cost is not the cost of the plan")
    return faults
