"""Each rule of the checker catches a plan that is spoilt in its own way."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.checker import find_faults
from optimizer.planner import plan
from tests.support.problems import make_problems


def two_homes(**changes):
    facts = {"sell": [0.5, 3, 8], "load": [1, 1, 1], "pv": [0, 9, 0], "energy_kwh": 1} | changes
    return make_problems(np.tile([[1], [5], [10]], 2), **facts)


@pytest.mark.parametrize(
    ("name", "period", "value", "fault"),
    [
        ("battery_kw", 0, 5.1, "battery power is over its limit"),
        ("battery_kw", 1, float("nan"), "battery power is over its limit"),
        ("battery_kwh", 0, 9, "stored energy does not follow"),
        ("pv_kw", 0, 1, "more PV is used than there is"),
        ("grid_kw", 2, 0, "power does not balance"),
        ("overload_kw", 0, 1, "the import limit is broken without need"),
        ("curtail", 1, 2, "the PV does not do what the curtailment says"),
        ("export_above_kwh", 0, 11, "the levels are out of order"),
        ("discharge_above_kwh", 2, 0.5, "the levels are out of order"),
        ("grid_charge_below_kwh", 1, float("nan"), "the levels are out of order"),
    ],
)
def test_a_spoilt_plan(name, period, value, fault):
    problems = two_homes()
    plans = plan(problems)
    assert find_faults(problems, plans) == {}
    getattr(plans if hasattr(plans, name) else plans.levels, name)[period, 1] = value
    (home, found), *others = find_faults(problems, plans).items()
    assert (home, others) == (1, [])
    assert found.startswith(f"period {period + 1}: {fault}")


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"capacity_kwh": 1.5}, "overfilled"),
        ({"import_limit": 5}, "a grid limit is broken"),
        ({"export_limit": 3}, "a grid limit is broken"),
        ({"sell": [0.5, -1, 8]}, "PV is exported at a negative price"),
        ({"wear_czk_kwh": 1}, "the stated cost"),
    ],
)
def test_a_plan_made_for_another_home(changes, fault):
    assert fault in find_faults(two_homes(**changes), plan(two_homes()))[0]


@pytest.mark.parametrize(
    ("level_kwh", "fault"), [(1, "moves past its levels"), (10, "levels call for a trade")]
)
def test_levels_that_would_lead_a_controller_elsewhere(level_kwh, fault):
    problems = two_homes()
    plans = plan(problems)
    levels = {name: values.copy() for name, values in vars(plans.levels).items()}
    for values in levels.values():
        values[:2] = level_kwh
    assert fault in find_faults(problems, replace(plans, levels=replace(plans.levels, **levels)))[0]
