"""The published rule, in the hands of a controller that reads the charge in whole per cent."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.control import follow_levels, self_consumption_levels, stored_change_kwh
from optimizer.model import Levels, take
from tests.support.problems import make_problems

HOMES = 200
LEVELS_KWH = np.linspace(1, 10, HOMES)


def run(levels, start_kwh, read=np.round, step_s=30, pv_kw=0.0, waver=0, reserve_kwh=0.0):
    """Three hours of battery power, and the energy at the end. The battery has 10 kWh, and the load 2 kW."""
    problems = make_problems(np.ones((1, HOMES)), min_kwh=np.maximum(1, reserve_kwh))
    battery, hours = replace(problems.battery, reserve_kwh=np.zeros(HOMES) + reserve_kwh), step_s / 3600
    random, energy_kwh, powers_kw = np.random.default_rng(0), np.full(HOMES, float(start_kwh)), []
    flows = np.full(HOMES, 2.0), np.full(HOMES, pv_kw)
    for _ in range(3 * 3600 // step_s):
        reading_kwh = read(10 * energy_kwh + random.uniform(-waver, waver, HOMES)) / 10
        power_kw = follow_levels(
            levels, np.zeros(HOMES, int), reading_kwh, *flows, battery, problems.grid, hours
        )
        energy_kwh = energy_kwh + stored_change_kwh(power_kw, battery, hours)
        powers_kw.append(power_kw)
    return np.array(powers_kw), energy_kwh


def turns_round(powers_kw):
    return ((powers_kw > 0).any(axis=0) & (powers_kw < 0).any(axis=0)).sum()


@pytest.mark.parametrize("start_kwh", [0.8, 5.03, 10])
@pytest.mark.parametrize(
    ("read", "step_s", "waver"), [(np.round, 30, 0), (np.floor, 300, 0), (np.round, 30, 0.45)]
)
@pytest.mark.parametrize("pv_kw", [0, 6])
def test_a_battery_that_is_held_at_a_level_never_turns_round(start_kwh, read, step_s, waver, pv_kw):
    powers_kw, end_kwh = run(Levels(*[LEVELS_KWH] * 4), start_kwh, read, step_s, pv_kw, waver)
    assert turns_round(powers_kw) == 0
    assert end_kwh == pytest.approx(LEVELS_KWH, abs=0.31)


def test_a_reserve_is_refilled_in_full_and_then_left_alone():
    reserve_kwh, full_kwh = np.linspace(1.5, 5, HOMES), np.full(HOMES, 10.0)
    for start_kwh in (1, 6):
        levels = Levels(reserve_kwh, full_kwh, reserve_kwh, full_kwh)
        powers_kw, end_kwh = run(levels, start_kwh, np.floor, reserve_kwh=reserve_kwh)
        assert turns_round(powers_kw) == 0
        assert (end_kwh >= reserve_kwh).all()


def test_the_band_takes_nothing_from_the_batterys_range():
    levels = take(self_consumption_levels(make_problems(np.ones((1, HOMES))).battery, 1), 0)
    assert run(levels, 5, np.asarray)[1] == pytest.approx(1)
    assert run(levels, 5, np.asarray, pv_kw=6)[1] == pytest.approx(10)
    assert run(Levels(*[np.full(HOMES, 10.0)] * 4), 5, np.asarray)[1] == pytest.approx(10)
