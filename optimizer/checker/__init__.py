"""Check plans against physics and against their problems, sharing no code with the planner."""

import numpy as np

from optimizer.checker.devices import device_rules
from optimizer.checker.home import battery_rules, cost_czk, level_rules, meter_rules, site_rules
from optimizer.model import Plans, Problems

COST_TOLERANCE_CZK = 1e-3


def find_faults(problems: Problems, plans: Plans) -> dict[int, str]:
    """The first fault of each home that has one, by its position in the batch."""
    faults: dict[int, str] = {}
    with np.errstate(invalid="ignore"):
        for rules in (device_rules, battery_rules, meter_rules, level_rules, site_rules):
            for fault, is_sound in rules(problems, plans):
                for home in np.flatnonzero(~is_sound.all(axis=0)).tolist():
                    faults.setdefault(home, f"period {is_sound[:, home].argmin() + 1}: {fault}")
        is_true = np.abs(cost_czk(problems, plans) - plans.cost_czk) <= COST_TOLERANCE_CZK
    for home in np.flatnonzero(~is_true).tolist():
        faults.setdefault(home, "the stated cost is not the cost of the plan")
    return faults
