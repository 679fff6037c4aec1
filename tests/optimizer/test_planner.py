from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from optimizer.checker import find_faults
from optimizer.control import simulate
from optimizer.forecast.prices import end_value_czk_kwh
from optimizer.model import CURTAIL_FOR_BATTERY, take
from optimizer.planner import plan, plan_self_consumption
from tests.support.generated import homes, tenths
from tests.support.milp import optimal_cost_czk
from tests.support.problems import make_problems, real_days, real_problems

NAN = float("nan")


def planned(problems):
    """The plan, after the checker has passed it and a controller following its levels has matched it."""
    plans = plan(problems)
    assert find_faults(problems, plans) == {}
    followed = simulate(problems, plans.levels, plans.curtail)
    np.testing.assert_allclose(followed.battery_kwh, plans.battery_kwh, atol=1e-5)
    return plans


@settings(max_examples=120)
@given(homes(is_wild=False))
def test_it_matches_the_milp_on_generated_homes(problems):
    optimum_czk = optimal_cost_czk(problems)
    assume(optimum_czk is not None)
    assert planned(problems).cost_czk[0] == pytest.approx(optimum_czk, abs=0.01)


@settings(max_examples=200)
@given(homes(is_wild=True))
def test_any_home_at_any_prices_gets_a_sound_plan_and_a_sound_fallback(problems):
    planned(problems)
    assert find_faults(problems, plan_self_consumption(problems)) == {}


def test_it_matches_the_milp_on_real_days_with_no_negative_buy_price():
    gaps_czk = []
    for day in list(real_days())[::4]:
        problems = real_problems(day, homes=1)
        if problems.buy_czk_kwh.min() >= 0:
            gaps_czk.append(planned(problems).cost_czk[0] - optimal_cost_czk(problems))
    assert len(gaps_czk) > 70
    assert np.abs(gaps_czk).max() <= 0.01


@pytest.mark.parametrize("day", ["2026-04-26", "2026-05-01"])
def test_it_is_near_the_milp_on_the_most_negative_real_days(day):
    problems = real_problems(day, homes=4)
    gaps_czk = planned(problems).cost_czk - [optimal_cost_czk(problems, home) for home in range(4)]
    assert -0.01 <= gaps_czk.min() <= gaps_czk.max() <= 0.5


def test_a_homes_plan_does_not_depend_on_its_batch():
    problems = real_problems("2026-05-01", homes=20)
    together = plan(problems)
    for home in (0, 7, 19):
        alone = plan(take(problems, np.s_[..., [home]]))
        np.testing.assert_array_equal(alone.battery_kw[:, 0], together.battery_kw[:, home])


def test_a_case_worked_by_hand():
    problems = make_problems([1, 10], load=[0, 3.61], energy_kwh=1, end_value_czk_kwh=0)
    plans = planned(problems)
    # 3.61 kW out needs 3.61 ÷ 0.95² = 4 kW in: 1 kWh at 1 Kč, and wear on 0.9025 kWh.
    assert plans.battery_kw[:, 0] == pytest.approx([4, -3.61])
    assert plans.cost_czk[0] == pytest.approx(1.45125)
    assert plans.levels.grid_charge_below_kwh[0, 0] == pytest.approx(1.95)


def test_a_battery_under_its_minimum_is_neither_drained_nor_made_to_charge():
    plans = planned(make_problems([9, 9, 1, 9, 9], load=4, min_kwh=1.5, energy_kwh=1.4, end_value_czk_kwh=0))
    assert plans.battery_kwh[:, 0] == pytest.approx([1.4, 1.4, 2.5875, 1.535, 1.5], abs=0.001)


def test_at_a_negative_buy_price_pv_is_curtailed_and_the_home_imports():
    plans = planned(make_problems([-11], sell=-12.5, load=1, pv=6))
    assert (plans.pv_kw[0, 0], plans.grid_kw[0, 0]) == pytest.approx((0, 6))


def test_at_a_negative_sell_price_nothing_is_exported():
    plans = planned(make_problems([3] * 8, sell=-0.2, load=1, pv=8, energy_kwh=9))
    assert plans.grid_kw[:, 0] == pytest.approx([0] * 8)
    assert plans.battery_kwh[0, 0] == pytest.approx(10), "free PV is stored at the first chance"


def test_pv_over_the_export_limit_is_stored_though_selling_pays_more():
    plans = planned(make_problems([9], sell=6, pv=7, export_limit=5))
    assert (plans.grid_kw[0, 0], plans.battery_kw[0, 0]) == pytest.approx((-5, 2))


def test_the_battery_displaces_pv_at_the_export_limit_to_make_room_for_a_negative_price():
    problems = make_problems([3, -10], sell=[0.1, -11], pv=[6, 0], export_limit=4, energy_kwh=10)
    plans = planned(problems)
    assert (plans.battery_kw[0, 0], plans.curtail[0, 0]) == (pytest.approx(-4), CURTAIL_FOR_BATTERY)
    assert plans.cost_czk[0] == pytest.approx(optimal_cost_czk(problems))


def test_the_battery_charges_ahead_of_a_load_over_the_import_limit():
    plans = planned(make_problems([50, 1], load=[0, 8], import_limit=6, energy_kwh=1))
    assert plans.grid_kw[1, 0] == pytest.approx(6)
    assert not plans.overload_kw.any()


def test_a_load_that_nothing_can_cover_is_an_overload_and_still_a_plan():
    plans = planned(make_problems([5], load=20, import_limit=10))
    assert (plans.battery_kw[0, 0], plans.overload_kw[0, 0]) == pytest.approx((-5, 5))


def test_periods_without_a_price_are_self_consumption():
    plans = planned(make_problems([NAN, NAN, 30], sell=25, load=[2, 1, 0], pv=[0, 4, 0]))
    assert plans.battery_kw[:, 0] == pytest.approx([-2, 3, -5])


def test_at_the_horizon_the_battery_is_neither_dumped_nor_hoarded():
    buy = np.r_[[4.5] * 48, [6.0] * 48]
    value = end_value_czk_kwh(buy[:, None], np.array([0.5]), np.array([0.95]))
    plans = planned(make_problems(buy, sell=buy - 3, load=0.2, energy_kwh=10, end_value_czk_kwh=value))
    assert plans.grid_kw.min() == pytest.approx(0)
    assert plans.battery_kw[48:, 0] == pytest.approx([-0.2] * 48)
    assert plans.battery_kw.max() == pytest.approx(0)


@settings(max_examples=100)
@given(homes(is_wild=True), tenths(0.1, 6), st.booleans(), st.booleans(), tenths(0, 1))
def test_a_sites_rules_and_a_spread_still_give_a_sound_plan(problems, spread_kw, buys, exports, reserve):
    battery = replace(
        problems.battery,
        grid_charging=np.array([buys]),
        export=np.array([exports]),
        reserve_kwh=problems.battery.min_kwh * reserve,
    )
    planned(replace(problems, battery=battery, pv_spread_kw=np.full_like(problems.pv_kw, spread_kw)))


def test_the_battery_is_not_sold_empty_on_the_hope_of_sun():
    sure = make_problems(
        [9, 6, 6], sell=[3, 0, 0], load=[0, 0, 4], pv=[0, 5, 0], energy_kwh=2, end_value_czk_kwh=0
    )
    unsure = replace(sure, pv_spread_kw=np.array([[0], [10.0], [0]]))
    assert planned(sure).battery_kw[0, 0] < -3
    assert planned(unsure).battery_kw[0, 0] == 0
