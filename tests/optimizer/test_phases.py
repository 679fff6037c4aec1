"""Limits on each phase, through the planning file's own fields."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from connectors.files.problems import ProblemSpec
from optimizer.checker import find_faults
from optimizer.model import Phases
from optimizer.phases import grid_beside
from optimizer.planner import plan
from service.planning.file_problems import to_problems
from tests.optimizer.test_devices import PUMP, devices, plans_of, time_of, with_null_prices
from tests.support.generated import homes
from tests.support.homes import real_homes
from tests.support.milp import optimum
from tests.support.problems import as_document, make_problems
from tests.support.wiring import phase_amps

CAR = {"id": "car", "kind": "ev", "energy_kwh": 11, "min_kw": 4.1, "max_kw": 11}
BOILER = {"id": "boiler", "kind": "switched", "power_kw": 2.2, "periods": 4, "phases": 1}


def house(*devices, phases=3, buy=(3, 3, 3, 3, 9, 9, 9, 9), **changes):
    """On 3x25, with an empty battery and a cheap first hour."""
    facts = {"load": [0.5] * 4 + [5] * 4, "export_limit": 17.25, "energy_kwh": 1, "end_value_czk_kwh": 0}
    document = as_document(make_problems(buy, **facts | changes))
    document["grid"]["phases"] = phases
    return document | {"devices": list(devices)}


def problems_of(document):
    return to_problems([ProblemSpec.model_validate(document)])[0]


def test_a_one_phase_boiler_lowers_what_the_whole_home_may_draw():
    document = house(CAR | {"energy_kwh": 7}, BOILER | {"until": time_of(4)})
    (found,) = plans_of([document])
    assert found["shortfalls"] == []
    assert found["grid_kw"][:4] == pytest.approx([12.85] * 4)
    assert found["import_limit_kw"] == [12.85] * 4 + [17.25] * 4
    assert phase_amps(found, {"boiler": 1}).max() == pytest.approx(25)
    assert found["cost_czk"] == pytest.approx(optimum(document).cost_czk, abs=0.01)


@pytest.mark.parametrize("phases", [None, 1])
def test_without_three_phases_only_the_sum_is_limited(phases):
    (found,) = plans_of([house(CAR, BOILER | {"until": time_of(4)}, phases=phases)])
    assert found["grid_kw"][:4] == pytest.approx([17.25] * 4)


@pytest.mark.parametrize(
    ("one", "other", "run_together"),
    [(None, None, False), (2, 2, False), (2, None, False), (None, 3, False), (1, 2, True)],
)
def test_one_phase_devices_share_a_phase_unless_they_name_theirs(one, other, run_together):
    heater = BOILER | {"power_kw": 3}
    document = house(heater | {"phase": one}, heater | {"id": "other", "phase": other}, load=0.5)
    (found,) = plans_of([document | {"battery": None}])
    assert found["shortfalls"] == []
    assert (found["devices"]["boiler"] == found["devices"]["other"]) == run_together


def test_a_one_phase_car_is_slowed_to_its_phase():
    document = house(CAR | {"min_kw": 1.4, "max_kw": 7.4, "phases": 1}, load=0.6) | {"battery": None}
    assert max(plans_of([document])[0]["devices"]["car"]) == pytest.approx(5.75 - 0.2)


def test_a_device_too_large_for_a_phase_is_named_with_the_cause():
    (found,) = plans_of([house(BOILER | {"power_kw": 7}) | {"battery": None}])
    (shortfall,) = found["shortfalls"]
    assert (shortfall["id"], shortfall["energy_kwh"]) == ("boiler", 7)
    assert shortfall["message"].endswith("It needs 7 kW on one phase, and a plan may draw 5.75 kW.")


def test_export_overloads_no_phase_either():
    (found,) = plans_of([house(BOILER, sell=2, pv=30)])
    assert phase_amps(found, {"boiler": 1}).min(axis=0) == pytest.approx([-25] * 8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"phases": 2}, "1 or 3"), ({"phase": 4}, "1, 2 or 3"), ({"phases": 3, "phase": 1}, "but phases is 3")],
)
def test_impossible_wiring_is_refused(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        problems_of(house(BOILER | changes))


def test_phases_may_come_as_text():
    as_text, as_numbers = (
        house(BOILER | {"phases": "1", "phase": "2"}, phases="3"),
        house(BOILER | {"phase": 2}),
    )
    assert plans_of([as_text]) == plans_of([as_numbers])


@pytest.mark.parametrize("day", ["2025-11-20", "2026-01-15"])
def test_one_phase_devices_are_near_the_milp(day):
    documents = real_homes(day, 3, ("ev", "switched", "appliance"))
    for document in documents:
        document["grid"]["phases"] = 3
        for device in document["devices"]:
            device["phases"] = 3 if device.get("max_kw") == 11 else 1
    for document, found in zip(documents, plans_of(documents), strict=True):
        assert found["shortfalls"] == []
        assert -0.001 < found["cost_czk"] - optimum(document).cost_czk < 3


@settings(max_examples=80)
@given(homes(is_wild=True), st.data())
def test_any_wiring_in_any_home_gets_a_plan_that_passes_the_checker(problems, data):
    document = with_null_prices(as_document(problems))
    wirings = st.sampled_from([{}, {"phases": 1}, {"phase": 1}, {"phase": 2}, {"phase": 3}])
    drawn = data.draw(st.lists(devices(len(problems.load_kw)), min_size=1, max_size=4))
    document["devices"] = [one | {"id": f"d{at}"} | data.draw(wirings) for at, one in enumerate(drawn)]
    document["grid"]["phases"] = 3
    assert plans_of([document])[0]["devices"].keys() == {one["id"] for one in document["devices"]}


@pytest.mark.parametrize(
    "document",
    [
        house(CAR, BOILER | {"until": time_of(4)}),
        house(BOILER | {"power_kw": 4.5, "ran_periods": 1, "min_run_periods": 4}),
        house(BOILER, sell=2, pv=30),
        house(BOILER | {"power_kw": 3, "phase": 2}, BOILER | {"id": "other", "power_kw": 3}),
    ],
    ids=["a car", "the battery beside a running heater", "export", "an unnamed phase"],
)
def test_the_checker_stops_a_plan_that_minds_only_the_sum(document):
    problems = problems_of(document)
    assert "a phase is overloaded" in find_faults(problems, plan(replace(problems, phases=Phases())))[0]


def test_the_checker_stops_devices_that_lean_on_the_pv():
    problems = problems_of(house(CAR, BOILER | {"until": time_of(4)}, pv=6, sell=2))
    strict = replace(problems, phases=replace(problems.phases, devices_kw=np.array([5.5])))
    assert "without the PV and the battery" in find_faults(strict, plan(problems))[0]
    assert find_faults(strict, plan(strict)) == {}


@pytest.mark.parametrize("name", ["import_limit_kw", "export_limit_kw"])
def test_the_checker_stops_levels_that_come_with_too_wide_a_limit(name):
    problems = problems_of(house(BOILER))
    plans = plan(problems)
    told = grid_beside(problems, plans.device_kw)
    assert find_faults(problems, plans, told) == {}
    too_wide = replace(told, **{name: getattr(problems.grid, name)})
    assert "told a wrong limit" in find_faults(problems, plans, too_wide)[0]


def test_the_checker_stops_a_battery_or_its_levels_that_may_not_export():
    problems = problems_of(house(sell=20, buy=[25] * 8, load=0, energy_kwh=10))
    forbidden = replace(problems, battery=replace(problems.battery, export=np.array([False])))
    assert "the battery exports" in find_faults(forbidden, plan(problems))[0]
    walled_in = replace(forbidden, grid=replace(forbidden.grid, export_limit_kw=np.zeros(1)))
    plans = plan(walled_in)
    plans.levels.export_above_kwh[:] = plans.levels.solar_charge_below_kwh[:] = 9
    plans.levels.discharge_above_kwh[:] = 9
    assert "the battery exports" in find_faults(walled_in, plans)[0]


SETBACK = PUMP | {
    "temperature_c": 21,
    "min_c": {"06:00": 21, "22:00": 18},
    "max_c": {"06:00": 23, "22:00": 20},
}


def test_a_night_setback_is_planned():
    document = as_document(make_problems([5] * 96)) | {"devices": [SETBACK]}
    (found,) = plans_of([document])
    warmth_c, is_on = np.array(found["temperatures_c"]["pump"]), np.array(found["devices"]["pump"]) > 0
    assert (warmth_c[:24][is_on[:24]] <= 20).all()
    assert 21 <= warmth_c[48:88].min() <= warmth_c.max() <= 23


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"max_c": {"06:15": 23, "22:00": 20}}, "min_c is over max_c at 06:00"),
        ({"max_c": 20}, "min_c is over max_c at 06:00"),
        ({"min_c": [18] * 7 + [21]}, "'pump': min_c is over max_c in period 8"),
    ],
)
def test_a_band_that_is_upside_down_at_some_time_is_refused(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        problems_of(house(SETBACK | changes))
