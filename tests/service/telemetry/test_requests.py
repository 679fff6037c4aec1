"""Needs, from a controller's request to the plans that follow."""

from datetime import timedelta
from itertools import groupby

import numpy as np
import pytest

from connectors.database import dead_letters
from domain.low_tariff import LowTariff
from service.demo import synthetic
from tests.support.builders import at, site
from tests.support.rig import until

QUARTER = timedelta(minutes=15)
CAR = {
    "id": "car",
    "kind": "ev",
    "until": "2026-02-11T07:00+01:00",
    "energy_kwh": 20,
    "min_kw": 4,
    "max_kw": 8,
}
TANK = {"id": "tank", "kind": "tank", "power_kw": 2, "volume_l": 200, "min_c": 45, "max_c": 65}


def energy_kwh(plan, name):
    return pytest.approx(sum(plan["devices"][name]) / 4, abs=0.01)


def times_on(plan, name):
    return [at(plan["start"]) + QUARTER * int(period) for period in np.flatnonzero(plan["devices"][name])]


async def started(rig, **changes):
    rig.enrol(site(battery_kwh=0, battery_kw=0, pv_kwp=0, **changes))
    await rig.start()


async def test_a_need_is_planned_survives_a_restart_and_can_be_cancelled(rig):
    await started(rig)
    plan = await rig.ask(CAR)
    assert energy_kwh(plan, "car") == 20
    assert max(times_on(plan, "car")) < at("2026-02-11T07:00")
    await rig.stop()
    rig.seen.clear()
    await rig.start()
    assert rig.of_site("plan")["devices"] == plan["devices"]
    assert (await rig.ask({"id": "car", "cancel": True}))["devices"] == {}


async def test_ops_can_see_a_sites_needs(rig, cli):
    await started(rig)
    await rig.ask(TANK)
    assert [need["request"] for need in cli.json("sites", "show", site().ean)["needs"]] == [TANK]
    assert '"volume_l": 200' in cli.ok("sites", "show", site().ean).out


async def test_a_retained_request_does_not_come_back_after_it_was_replaced(rig):
    await started(rig)
    await rig.ask(CAR, retain=True)
    await rig.ask(CAR | {"energy_kwh": 6})
    await rig.stop()
    await rig.start()
    await rig.ask(TANK)
    assert energy_kwh(rig.of_site("plan"), "car") == 6


async def test_without_readings_a_device_is_taken_to_follow_its_plan(rig):
    await started(rig)
    await rig.ask(CAR | {"until": "2026-02-10T13:00+01:00", "energy_kwh": 8})
    await rig.go_to("2026-02-10T12:30", step=QUARTER)
    assert energy_kwh(rig.of_site("plan"), "car") == 4
    await rig.go_to("2026-02-10T13:15", step=QUARTER)
    assert rig.of_site("plan")["devices"] == {}


async def test_measured_energy_counts_and_a_late_car_charges_on(rig):
    await started(rig)
    await rig.ask(CAR | {"until": "2026-02-10T13:00+01:00", "energy_kwh": 8})
    await rig.go_to("2026-02-10T12:29")
    reading = {"grid_kw": 5, "devices": {"car": {"power_kw": 4}}}
    await rig.send([reading | {"at": f"2026-02-10T12:{minute:02}+01:00"} for minute in range(30)])
    await rig.ask(TANK)
    await rig.go_to("2026-02-10T12:30")
    plan = rig.of_site("plan")
    assert plan["devices"]["car"][:4] == [8, 8, 8, 0]
    assert (plan["shortfalls"][0]["id"], plan["shortfalls"][0]["energy_kwh"]) == ("car", 2)
    assert plan["grid_kw"][94] == pytest.approx(1, abs=0.01), "the car is not a part of the base load"


async def test_a_running_appliance_is_finished_in_the_next_plan(rig):
    await started(rig)
    washer = {
        "id": "washer",
        "kind": "appliance",
        "until": "2026-02-10T12:45+01:00",
        "profile_kw": [2, 0.3, 1],
    }
    await rig.ask(washer)
    await rig.go_to("2026-02-10T12:15")
    plan = rig.of_site("plan")
    assert plan["devices"]["washer"][:3] == [0.3, 1, 0]
    assert "washer (already running)" in plan["reason"][0]


async def test_a_relay_keeps_the_boiler_in_the_low_tariff(rig):
    await started(rig, low_tariff=LowTariff.parse("18:00-20:00"), low_tariff_only=("boiler",))
    boiler = {"id": "boiler", "kind": "switched", "until": CAR["until"], "power_kw": 2, "periods": 8}
    plan = await rig.ask(boiler)
    assert times_on(plan, "boiler") == [at("2026-02-10T18:00") + QUARTER * period for period in range(8)]


async def test_a_tank_is_planned_only_while_its_temperature_is_known(rig):
    await started(rig)
    plan = await rig.ask(TANK | {"draw_kw": {"00:00": 0, "19:00": 6, "19:30": 0}})
    assert [one["kind"] for one in plan["shortfalls"]] == ["not_planned"]
    await rig.send({"at": "2026-02-10T12:00+01:00", "grid_kw": 1, "devices": {"tank": {"temperature_c": 50}}})
    plan = await rig.wait_for(f"sites/{site().ean}/plan", lambda plan: plan["devices"])
    assert min(plan["temperatures_c"]["tank"]) >= 45
    assert min(times_on(plan, "tank")) < at("2026-02-10T19:30")
    await rig.go_to("2026-02-10T13:15")
    assert rig.of_site("plan")["devices"] == {}


async def test_bad_requests_are_kept_with_their_reasons_and_the_good_one_counts(rig):
    await started(rig)
    bad = [CAR | {"until": "2026-02-01T07:00+01:00"}, CAR | {"max_kwh": 3}, CAR | {"kind": "sauna"}, 7]
    assert energy_kwh(await rig.ask([*bad, CAR]), "car") == 20
    letters = await until(lambda: rig.query(dead_letters.latest, 10))
    assert {letter.kind for letter in letters} == {"bad_request"}
    for reason, cause in zip(
        sorted(one.reason for one in letters), ("past", "max_kwh", "sauna", "object"), strict=True
    ):
        assert cause in reason


async def test_each_request_is_answered_in_the_receipt(rig):
    await started(rig)

    async def answers(request, count):
        await rig.send(request, leaf="requests")
        receipt = await rig.wait_for(f"sites/{site().ean}/receipt", lambda one: len(one["requests"]) == count)
        return {one["id"]: (one["accepted"], one["reason"]) for one in receipt["requests"]}

    accepted, reason = (await answers(CAR | {"max_kwh": 3}, 1))["car"]
    assert (accepted, "max_kwh" in reason) == (False, True)
    assert await answers([CAR, TANK], 2) == {"car": (True, None), "tank": (True, None)}
    assert "not valid JSON" in (await answers(b"{oops", 3))[None][1]


async def test_through_a_night_of_replanning_each_need_is_met_once(rig):
    rig.set_time("2026-02-10T22:05")
    rig.market.days = {day: synthetic.market_day(day) for day in rig.market.days}
    rig.enrol(site())
    await rig.start()
    deadline = {"until": "2026-02-11T06:00+01:00"}
    boiler = {"id": "boiler", "kind": "switched", "power_kw": 2, "periods": 9, "min_run_periods": 3}
    washer = {"id": "washer", "kind": "appliance", "profile_kw": [2, 0.3, 0.3, 1]}
    await rig.ask([need | deadline for need in (CAR, boiler, washer)])
    followed_kw = {"car": [], "boiler": [], "washer": []}
    for period in range(33):
        await rig.go_to((at("2026-02-10T22:15") + QUARTER * period).isoformat())
        plan = rig.of_site("plan")
        assert (plan["strategy"], plan["shortfalls"]) == ("optimised", [])
        for name, power_kw in followed_kw.items():
            power_kw.append(plan["devices"].get(name, [0])[0])
    runs = {name: [list(run) for on, run in groupby(kw, bool) if on] for name, kw in followed_kw.items()}
    assert sum(followed_kw["car"]) / 4 == pytest.approx(20, abs=0.1)
    assert sum(followed_kw["boiler"]) == 18
    assert min(map(len, runs["boiler"])) >= 3
    assert runs["washer"] == [washer["profile_kw"]]
