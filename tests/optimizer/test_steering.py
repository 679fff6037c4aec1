from dataclasses import replace

import numpy as np
import pytest

from connectors.files.problems import ProblemSpec
from optimizer.steering import search
from optimizer.steering.flexibility import flexibility, request_band
from optimizer.steering.search import steer
from optimizer.steering.signal import answer
from service.planning.file_problems import to_problems
from tests.support.homes import real_homes
from tests.support.joint import as_fleet, joint_cost_czk
from tests.support.problems import make_problems, real_problems

EVENING = slice(72, 76)


def test_fifty_real_homes_move_as_asked_within_two_percent_of_the_joint_lp():
    problems = real_problems("2025-10-06", 50)
    fleet = as_fleet(problems)
    band = request_band(fleet, EVENING, -50, 0.5, 20)
    steering = steer(fleet, band)
    change_kw, baseline_kw = steering.change_kw.sum(axis=1), steering.baseline_kw.sum(axis=1)
    assert change_kw[EVENING] == pytest.approx([-50] * 4, rel=0.02)
    assert change_kw.max() <= 25 * 1.05
    least_czk = joint_cost_czk(problems, baseline_kw + band.lowest_kw, baseline_kw + band.highest_kw)
    assert steering.extra_czk.sum() == pytest.approx(least_czk - joint_cost_czk(problems), rel=0.02)
    # The signals alone lead each home to what was promised.
    np.testing.assert_allclose(
        answer(fleet[0], steering.signal_czk_kwh).grid_kw.sum(axis=1), baseline_kw + change_kw, atol=1e-6
    )


def alike(homes):
    """Each would answer one price in the same period, and recharge in the same one."""
    buy = np.tile(
        np.array([3.0] * 8 + [3.2] * 2 + [2.9, 2.91, 2.92, 2.93, 2.94, 2.95] + [6] * 8)[:, None], homes
    )
    return as_fleet(make_problems(buy, load=1, energy_kwh=3, end_value_czk_kwh=0))


@pytest.mark.parametrize("sign", [-1, 1])
def test_homes_that_are_all_alike_neither_overshoot_nor_rebound(monkeypatch, sign):
    monkeypatch.setattr(search, "SAMPLE_HOMES", 64)
    fleet, window = alike(600), slice(8, 10) if sign > 0 else slice(2, 4)
    change_kw = steer(fleet, request_band(fleet, window, sign * 300, 0.25, 20)).change_kw.sum(axis=1)
    assert change_kw[window] == pytest.approx([sign * 300] * 2, rel=0.02)
    assert (-sign * change_kw).max() <= 75 * 1.05


def test_an_impossible_request_gets_the_most_that_can_be_done():
    # Three kWh of room are left, and the breaker lets each home take 2 kW more.
    fleet = as_fleet(make_problems(np.full((12, 20), 3.0), load=1, import_limit=3, end_value_czk_kwh=2.5))
    steering = steer(fleet, request_band(fleet, slice(4, 6), 10_000, 0.5, 20))
    assert (steering.baseline_kw + steering.change_kw)[4:6] == pytest.approx(3)


def test_a_home_with_no_export_contract_is_not_made_to_export():
    (homes,) = as_fleet(make_problems(np.full((8, 2), 3.0), load=1, energy_kwh=10))
    homes = replace(homes, may_sell=np.array([True, False]))
    assert answer(homes, np.array([[20.0]] + [[0]] * 7)).grid_kw[0] == pytest.approx([-4, 0])


def test_the_dearest_signal_costs_no_comfort_and_no_deadline():
    specs = [ProblemSpec.model_validate(home) for home in real_homes("2026-01-14", 6, ("ev", "tank"))]
    (homes,) = as_fleet(to_problems(specs)[0])
    signal_czk_kwh = np.where(np.arange(96)[:, None] < 64, 100.0, 0)
    free, steered = answer(homes, 0), answer(homes, signal_czk_kwh)
    assert steered.grid_kw[:64].sum() < free.grid_kw[:64].sum() - 10
    assert (steered.short_kwh <= free.short_kwh + 1e-3).all()


def test_a_dearer_signal_moves_more_and_costs_more():
    _, change_kw, cost_czk = np.array(
        list(flexibility(as_fleet(real_problems("2026-01-14", 30)), EVENING, -1))
    ).T
    assert (np.diff(change_kw) <= 1e-6).all()
    assert (np.diff(cost_czk) >= -1e-6).all()
    assert change_kw[-1] < -30
