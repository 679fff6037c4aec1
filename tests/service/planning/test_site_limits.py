"""An enrolled home's breaker, reserved power and export contract, as the daemon plans with them."""

from decimal import Decimal

import numpy as np
import pytest

from domain.days import quarter_of, quarter_start, rfc3339
from domain.sites import Breaker
from optimizer.forecast.outlook import Outlook
from service.backtest import strategies
from tests.optimizer.test_devices import runs_of
from tests.service.backtest.test_backtest import random_record
from tests.support.builders import EAN, SITE_ROW, SITES_HEADER, at, site
from tests.support.wiring import ROUNDING_AMPS, ROUNDING_KW, VOLTS, daemon_problems, phase_amps, published

FIRST = quarter_of(at("2026-02-10T18:00"))
UNTIL = {"until": rfc3339(quarter_start(FIRST + 48))}
CAR = {"id": "car", "kind": "ev", "energy_kwh": 25, "min_kw": 4.1, "max_kw": 11} | UNTIL
BOILER = {"id": "boiler", "kind": "switched", "power_kw": 2.2, "periods": 12} | UNTIL
CONTRACT = {"export_fee_czk_mwh": Decimal(500)}
KETTLE_AMPS = 2000 / VOLTS
CHEAP_NIGHT = np.repeat([9, 2, 9, 9], 12)


def outlook_of(homes, buy=CHEAP_NIGHT, sell=0, load=0.6, pv=0):
    def series(values):
        return np.zeros((48, homes)) + (np.array(values)[:, None] if np.ndim(values) == 1 else values)

    return Outlook(range(FIRST, FIRST + 48), 0, *map(series, (buy, sell, load, pv, 0, 0)))


def plan_of(home, *requests, soc_pct=50, **weather):
    return published(*daemon_problems([home], outlook_of(1, **weather), [requests], soc_pct))[0]


def test_a_car_a_boiler_and_the_battery_leave_room_for_a_kettle():
    plan = plan_of(site(), CAR, BOILER)
    assert plan["shortfalls"] == []
    assert phase_amps(plan, {"boiler": 1}).max() + KETTLE_AMPS == pytest.approx(25, abs=ROUNDING_AMPS)
    at_the_limit = phase_amps(plan, {"boiler": 1}, grid_kw=plan["import_limit_kw"])
    assert at_the_limit.max(axis=0) + KETTLE_AMPS == pytest.approx([25] * 48, abs=ROUNDING_AMPS)


@pytest.mark.parametrize(
    ("device", "most_kw"),
    [
        (CAR | {"min_kw": 1.4, "max_kw": 3.7}, 3.55),
        (CAR | {"min_kw": 0, "max_kw": 7.4}, 3.55),
        (CAR | {"min_kw": 1.4, "max_kw": 7.4, "phases": 3}, 7.4),
        (CAR | {"min_kw": 4.1, "max_kw": 7.4}, 7.4),
        (CAR | {"min_kw": 7.4, "max_kw": 7.4}, 7.4),
        (CAR | {"min_kw": 3.7, "max_kw": 3.7}, 3.7),
        (BOILER | {"power_kw": 6}, 6),
    ],
)
def test_a_device_that_does_not_say_its_phases_gets_a_safe_guess_and_still_runs(device, most_kw):
    plan = plan_of(site(battery_kwh=0, battery_kw=0), device)
    assert (max(plan["devices"][device["id"]]), plan["shortfalls"]) == (most_kw, [])


@pytest.mark.parametrize("breaker", ["1x16", "1x25", "3x13", "3x16"])
def test_the_margin_gives_way_to_a_boiler_on_a_small_breaker(breaker):
    breaker = Breaker.parse(breaker)
    plan = plan_of(site(breaker=breaker, battery_kwh=0, battery_kw=0), BOILER)
    assert plan["shortfalls"] == []
    assert phase_amps(plan, {"boiler": 1}, breaker.phases).max() < breaker.amps


def test_a_load_inside_the_margin_is_no_shortfall():
    assert plan_of(site(breaker=Breaker(1, 25), battery_kwh=0, battery_kw=0), load=5)["shortfalls"] == []


def test_a_device_too_large_for_its_phase_does_not_lean_on_the_battery():
    plan = plan_of(site(), BOILER | {"power_kw": 6, "phases": 1}, soc_pct=100, pv=5)
    assert not any(plan["devices"]["boiler"])
    assert "It needs 6 kW on one phase" in plan["shortfalls"][0]["message"]


def test_a_sites_own_import_limit_holds():
    plan = plan_of(site(import_limit_kw=6), CAR)
    assert max(plan["grid_kw"]) == max(plan["import_limit_kw"]) == 6


@pytest.mark.parametrize(
    ("facts", "most_kw"),
    [
        ({}, 8),
        ({"export_limit_kw": 4}, 4),
        ({"export_limit_kw": 10}, 10),
        ({"export_limit_kw": 30, "breaker": Breaker(3, 16)}, 11.04),
        ({"pv_kwp": 0}, 0),
    ],
)
def test_export_stays_within_the_reserved_power(facts, most_kw):
    plan = plan_of(site(**CONTRACT | facts), soc_pct=100, sell=CHEAP_NIGHT - 1, pv=7.5)
    assert -min(plan["grid_kw"]) == max(plan["export_limit_kw"]) == most_kw


@pytest.mark.parametrize(("facts", "exports"), [({}, False), (CONTRACT, True)])
def test_only_a_site_with_a_contract_exports_its_battery(facts, exports):
    plan = plan_of(site(**facts), soc_pct=100, buy=np.repeat([4, -5], [4, 44]))
    assert (min(plan["grid_kw"]) < 0) == plan["battery_export"] == exports
    assert (min(plan["levels"]["export_above_kwh"]) < 10) == exports


def test_a_backtest_keeps_the_same_limits():
    record = random_record(1)
    record.sites[:] = [site(breaker=Breaker(1, 25), export_limit_kw=3)]
    run = strategies.spotpilot(record, 16, lambda _: None)
    assert (run.grid_kw.min(), run.grid_kw.max()) == pytest.approx((-3, 5.75 - 2))
    assert (np.maximum(run.grid_kw, run.battery_kw) > -1e-6).all(), "with no contract, the battery stays in"


def test_a_car_is_not_scattered_over_the_night_for_a_few_crowns():
    buy, home = 3 + 0.3 * (np.arange(48) % 6 > 0), site(battery_kwh=0, battery_kw=0)
    usual, fussy = (plan_of(home, CAR | more, buy=buy) for more in ({}, {"start_cost_czk": 0.2}))
    assert [sum(on for on, _ in runs_of(plan["devices"]["car"])) for plan in (usual, fussy)] == [1, 8]


@pytest.mark.parametrize("seed", range(4))
def test_no_plan_of_a_random_fleet_passes_a_phase_or_the_reserved_power(seed):
    random, count = np.random.default_rng(seed), 24
    sites, requests, wirings = [], [], []
    for _ in range(count):
        breaker = Breaker.parse(random.choice(["1x25", "1x32", "3x16", "3x20", "3x25", "3x32"]))
        facts = {"export_limit_kw": random.choice([None, 0, 3, 30]), "pv_kwp": random.choice([4.0, 10.0])}
        sites.append(site(breaker=breaker, **facts, **random.choice([{}, CONTRACT])))
        low_kw, high_kw = random.choice([(1.4, 3.7), (1.4, 7.4), (4.1, 11)])
        phase = int(random.integers(1, 4))
        boiler = BOILER | {"power_kw": random.choice([2, 3])} | random.choice([{}, {"phase": phase}])
        requests.append([CAR | {"min_kw": low_kw, "max_kw": high_kw}, boiler])
        wirings.append({"boiler": phase} | ({"car": int(random.integers(1, 4))} if high_kw < 11 else {}))
    spot, load, pv = (random.uniform(low, high, (48, count)) for low, high in ((-4, 9), (0, 3), (-10, 10)))
    outlook = outlook_of(count, 1.21 * (spot + 2), spot - 0.5, load, np.maximum(pv, 0))
    for home, wiring, plan in zip(
        sites, wirings, published(*daemon_problems(sites, outlook, requests)), strict=True
    ):
        at_the_limits = (plan["import_limit_kw"], -np.array(plan["export_limit_kw"]))
        for grid_kw in (plan["grid_kw"], *at_the_limits):
            amps = phase_amps(plan, wiring, home.breaker.phases, grid_kw)
            assert np.abs(amps).max() <= home.breaker.amps + ROUNDING_AMPS
        reserved_kw = home.pv_kwp if home.export_limit_kw is None else home.export_limit_kw
        assert max(-min(plan["grid_kw"]), *plan["export_limit_kw"]) <= reserved_kw + ROUNDING_KW
        if home.export_fee_czk_mwh is None:
            assert np.maximum(plan["grid_kw"], plan["battery_kw"]).min() >= 0


async def test_the_daemon_publishes_plans_within_each_phase(rig):
    rig.enrol(site())
    await rig.start()
    soon = {"until": "2026-02-10T16:00+01:00"}
    plan = await rig.ask([CAR | soon, BOILER | soon])
    assert plan["shortfalls"] == []
    assert phase_amps(plan, {"boiler": 1}).max() + KETTLE_AMPS <= 25 + ROUNDING_AMPS
    assert (set(plan["import_limit_kw"]), set(plan["export_limit_kw"])) == ({11.25, 6.85}, {8})


def test_an_import_says_which_limits_need_a_look(cli, tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text(f"{SITES_HEADER},export_fee_czk_mwh,import_limit_kw\n{SITE_ROW[:-1]}0,500,20\n")
    notes = " ".join(cli.ok("sites", "import", path).err.split())
    assert f"export nothing until export_limit_kw gives their reserved power: 1, the first {EAN}" in notes
    assert "held to the breaker: 1" in notes
    assert not cli.ok("sites", "update", EAN, "--import-limit-kw", "9,5", "--export-limit-kw", "5").err
    assert cli.json("sites", "show", EAN)["import_limit_kw"] == 9.5
