"""Devices, through the planning file's own fields."""

from datetime import timedelta
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.files.problems import ProblemSpec
from service.planning.file_problems import plan_specs
from tests.support.builders import at
from tests.support.generated import homes, tenths
from tests.support.homes import real_homes, under_thermostat
from tests.support.milp import optimum
from tests.support.problems import as_document, make_problems

CAR = {"id": "car", "kind": "ev", "energy_kwh": 4, "min_kw": 4, "max_kw": 8}
BOILER = {"id": "boiler", "kind": "switched", "power_kw": 2, "periods": 3}
WASHER = {"id": "washer", "kind": "appliance", "profile_kw": [2, 0.3, 1]}
TANK = {
    "id": "tank",
    "kind": "tank",
    "power_kw": 2,
    "volume_l": 200,
    "temperature_c": 46,
    "min_c": 45,
    "max_c": 60,
}
PUMP = {
    "id": "pump",
    "kind": "heat_pump",
    "power_kw": 3,
    "capacity_kwh_k": 8,
    "loss_w_k": 200,
    "outdoor_c": 0,
    "temperature_c": 20.2,
    "min_c": 20,
    "max_c": 22,
}


def time_of(period):
    return (at("2026-05-01T00:00") + timedelta(minutes=15 * period)).isoformat()


def plans_of(documents):
    outcomes = plan_specs([ProblemSpec.model_validate(document) for document in documents])
    assert [outcome.fault for outcome in outcomes if outcome.fault] == []
    return [outcome.plan for outcome in outcomes]


def plan_for(buy, *devices, battery=None, **home):
    document = as_document(make_problems(buy, **home)) | {"devices": list(devices)}
    document["battery"] = None if battery is None else document["battery"] | battery
    return plans_of([document])[0]


def with_null_prices(document):
    names = ("buy_czk_kwh", "sell_czk_kwh")
    return document | {name: [None if np.isnan(one) else one for one in document[name]] for name in names}


def runs_of(power_kw):
    return [(is_on, len(list(run))) for is_on, run in groupby(np.array(power_kw) > 0)]


@st.composite
def devices(draw, periods):
    first = draw(st.integers(-2, periods))
    common = {
        "from": time_of(first),
        "until": time_of(first + draw(st.integers(0, periods + 2))),
        "start_cost_czk": draw(st.sampled_from([0, 0.2, 5])),
        "blocked": draw(st.none() | st.lists(st.booleans(), min_size=periods, max_size=periods)),
        "previous_kw": draw(
            st.none() | st.lists(st.sampled_from([None, 0, 2, 8]), min_size=periods, max_size=periods)
        ),
    } | draw(st.sampled_from([{}, {"ran_periods": 1}, {"rested_periods": 1}]))
    limits = {"min_run_periods": draw(st.integers(1, 3)), "min_rest_periods": draw(st.integers(1, 3))}
    late = {"finish_late": draw(st.booleans())}
    kinds = [
        CAR | late | {"energy_kwh": draw(tenths(0, 30)), "min_kw": draw(st.sampled_from([0, 4, 8]))},
        BOILER | late | limits | {"periods": draw(st.integers(3, 12))},
        WASHER | late,
        TANK | limits | {"temperature_c": draw(tenths(20, 70)), "draw_kw": draw(tenths(0, 3))},
        PUMP | limits | {"temperature_c": draw(tenths(15, 25)), "outdoor_c": draw(tenths(-30, 35))},
    ]
    return draw(st.sampled_from(kinds)) | common


@settings(max_examples=80)
@given(homes(is_wild=True), st.data())
def test_any_needs_in_any_home_get_a_plan_that_passes_the_checker(problems, data):
    document = with_null_prices(as_document(problems))
    drawn = data.draw(st.lists(devices(len(problems.load_kw)), min_size=1, max_size=4))
    document["devices"] = [device | {"id": f"d{number}"} for number, device in enumerate(drawn)]
    document["battery"] |= {name: data.draw(st.booleans()) for name in ("grid_charging", "export")}
    assert list(plans_of([document])[0]["devices"]) == [device["id"] for device in document["devices"]]


@pytest.mark.parametrize("day", ["2025-10-26", "2026-01-14", "2026-03-29", "2026-06-20"])
def test_a_car_a_boiler_and_an_appliance_are_near_the_milp(day):
    documents = real_homes(day, 3, ("ev", "switched", "appliance"))
    for document, plan in zip(documents, plans_of(documents), strict=True):
        assert plan["shortfalls"] == []
        assert -0.001 < plan["cost_czk"] - optimum(document).cost_czk < 3


@pytest.mark.parametrize("kind", ["tank", "heat_pump"])
def test_a_heater_keeps_its_band_for_less_than_a_thermostat(kind):
    documents = real_homes("2026-01-14", 6, (kind,))
    baselines = plans_of(map(under_thermostat, documents))
    for document, plan, baseline in zip(documents, plans_of(documents), baselines, strict=True):
        heater, temperatures_c = document["devices"][0], plan["temperatures_c"][kind]
        assert heater["min_c"] <= min(temperatures_c) <= max(temperatures_c) <= heater["max_c"]
        assert plan["cost_czk"] < baseline["cost_czk"]


@pytest.mark.parametrize("rule", [{"grid_charging": False}, {"export": False}, {"reserve_kwh": 3}])
def test_a_sites_battery_rules_cost_no_more_than_they_must(rule):
    documents = [real_homes(day, 1)[0] for day in ("2025-10-14", "2026-01-14", "2026-03-20", "2026-06-24")]
    for document in documents:
        document["battery"] |= rule | {"energy_kwh": 4}
    for document, plan in zip(documents, plans_of(documents), strict=True):
        assert plan["cost_czk"] == pytest.approx(optimum(document).cost_czk, abs=0.01)


def test_a_homes_plan_does_not_depend_on_its_batch():
    kinds = [("ev", "tank"), ("switched",), (), ("appliance", "switched", "ev"), ("heat_pump",)]
    documents = [real_homes("2026-02-10", 1, of_home, seed)[0] for seed, of_home in enumerate(kinds)]
    assert plans_of(documents) == [plans_of([document])[0] for document in documents]


def test_a_case_worked_by_hand():
    plan = plan_for([5, 1, 2, 3, 9], CAR | {"energy_kwh": 3}, BOILER, WASHER)
    assert plan["devices"] == {"car": [0, 8, 4, 0, 0], "boiler": [0, 2, 2, 2, 0], "washer": [0, 2, 0.3, 1, 0]}
    assert plan["cost_czk"] == pytest.approx((12 * 1 + 6.3 * 2 + 3 * 3) / 4)
    assert plan["reason"][3].endswith("On: boiler (its cheapest time), washer (its cheapest time).")


def test_devices_share_the_main_breaker():
    plan = plan_for([1, 2, 3, 4], CAR, BOILER, import_limit=7, load=1)
    assert max(plan["grid_kw"]) <= 7
    assert plan["shortfalls"] == []


def test_a_car_that_cannot_be_full_in_time_names_its_shortfall_and_charges_on():
    plan = plan_for([5, 5, 9, 1], CAR | {"energy_kwh": 6, "until": time_of(2), "finish_late": True})
    assert plan["devices"]["car"] == [8, 8, 8, 0]
    assert [(one["id"], one["energy_kwh"]) for one in plan["shortfalls"]] == [("car", 2)]
    assert "finishes by 00:45" in plan["shortfalls"][0]["message"]


def test_equal_prices_give_unbroken_runs():
    plan = plan_for([3] * 24, BOILER | {"periods": 8}, CAR)
    assert [sum(is_on for is_on, _ in runs_of(power_kw)) for power_kw in plan["devices"].values()] == [1, 1]


def test_nearly_equal_prices_give_unbroken_runs_where_a_start_costs_something():
    plan = plan_for([3, 3.02] * 12, BOILER | {"periods": 8, "start_cost_czk": 0.2})
    assert [length for is_on, length in runs_of(plan["devices"]["boiler"]) if is_on] == [8]


@pytest.mark.parametrize(("later_czk_kwh", "power_kw"), [(2.9, [2, 2, 2, 0, 0, 0]), (2, [0, 0, 0, 2, 2, 2])])
def test_a_new_plan_replaces_the_old_only_when_it_clearly_wins(later_czk_kwh, power_kw):
    plan = plan_for([3] * 3 + [later_czk_kwh] * 3, BOILER | {"previous_kw": [2, 2, 2, 0, 0, 0]})
    assert plan["devices"]["boiler"] == power_kw


def test_a_running_appliance_is_not_interrupted():
    assert plan_for([50, 50, 1, 1, 1], WASHER | {"ran_periods": 1})["devices"]["washer"] == [0.3, 1, 0, 0, 0]


def test_minimum_run_and_rest_times_carry_over():
    running = BOILER | {"periods": 2, "min_run_periods": 3, "ran_periods": 1}
    assert plan_for([50, 50, 1, 1], running)["devices"]["boiler"] == [2, 2, 0, 0]
    resting = BOILER | {"periods": 1, "min_rest_periods": 3, "rested_periods": 1}
    assert plan_for([1, 1, 50, 60], resting)["devices"]["boiler"] == [0, 0, 2, 0]


def test_a_blocked_boiler_is_never_planned_there():
    plan = plan_for([1, 1, 5, 5], BOILER | {"blocked": [True, True, False, False]})
    assert plan["devices"]["boiler"] == [0, 0, 2, 2]
    assert plan["shortfalls"][0]["energy_kwh"] == 0.5


def test_a_tank_is_heated_cheaply_before_a_draw():
    plan = plan_for([9, 1, 1, 9, 9], TANK | {"loss_w_k": 0, "draw_kw": [0, 0, 0, 0, 4]})
    assert plan["devices"]["tank"] == [0, 2, 2, 0, 0]
    assert plan["temperatures_c"]["tank"][2] == pytest.approx(46 + 1 / (200 * 4.186 / 3600))


def test_a_heat_pump_prefers_the_warm_hours_and_keeps_its_run_and_rest_times():
    pump = PUMP | {"temperature_c": 21, "outdoor_c": [-7] * 4 + [7] * 8 + [-7] * 12, "min_run_periods": 3}
    power_kw = plan_for([3] * 24, pump | {"min_rest_periods": 2})["devices"]["pump"]
    assert not any(power_kw[:4])
    assert all(length >= (3 if is_on else 2) for is_on, length in runs_of(power_kw)[:-1])


def test_a_cold_house_is_heated_at_once_and_named():
    plan = plan_for([50, 50, 1, 1], PUMP | {"temperature_c": 17})
    assert plan["devices"]["pump"] == [3] * 4
    assert [one["kind"] for one in plan["shortfalls"]] == ["comfort"]


def test_a_backup_reserve_is_refilled_at_any_price():
    plan = plan_for([50, 1], battery={"energy_kwh": 2, "reserve_kwh": 3})
    assert plan["battery_kwh"][0] == pytest.approx(3)
    assert (plan["mode"][0], plan["reason"][0]) == (
        "grid_charge",
        "Refilling the backup reserve at 50.00 Kč/kWh.",
    )
