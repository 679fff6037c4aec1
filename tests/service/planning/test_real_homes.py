"""Homes that do not behave as their plans assume, through the daemon. Their telemetry is synthetic."""

from datetime import timedelta

import numpy as np
import pytest

from connectors.database.device_quarters import Powers
from connectors.database.needs import Need
from connectors.files.devices import EvSpec, SwitchedSpec
from domain.days import quarter_of, quarter_start, rfc3339
from domain.low_tariff import LowTariff
from optimizer.profiles import clear_sky_pv_kw_per_kwp, wall_clock_slots
from service.planning.battery_charge import rolled_soc_pct
from service.planning.inputs import gather_inputs
from service.planning.progress import remainder
from tests.support.builders import EAN, at, site
from tests.support.rig import until

QUARTER = timedelta(minutes=15)
NAN = float("nan")
BARE = site(battery_kwh=0, battery_kw=0, pv_kwp=0)
TANK = {"id": "tank", "kind": "tank", "power_kw": 2.2, "volume_l": 200, "min_c": 45, "max_c": 65}
PUMP = {
    "id": "pump", "kind": "heat_pump", "power_kw": 3, "capacity_kwh_k": 10, "loss_w_k": 200,
    "min_c": 20, "max_c": 22, "temperature_c": 20.3, "outdoor_c": 0,
}  # fmt: skip


async def live_through(rig, home, samples):
    """Start the daemon with these samples as the site's past."""
    rig.enrol(home)
    await rig.start()
    count = len(rig.seen[f"sites/{EAN}/plan"])
    await rig.send(samples)
    await until(lambda: len(rig.seen[f"sites/{EAN}/plan"]) > count, "a new plan")
    await rig.settle()


def last_days(rig, days):
    now = quarter_of(rig.clock.now())
    return range(now - 96 * days, now + 1)


def samples_of(quarters, **series):
    return [
        {"at": rfc3339(quarter_start(quarter)), **dict(zip(series, values, strict=True))}
        for quarter, *values in zip(quarters, *series.values(), strict=True)
    ]


def problems_now(rig):
    context = rig.daemon.context
    with rig.database.read() as db:
        return gather_inputs(db, context, [context.sites.refresh(db)[EAN]], [False], rig.clock.now()).problems


@pytest.mark.usefixtures("either_database")
@pytest.mark.parametrize(
    ("now", "readings", "start_kwh"),
    [
        ("12:00", [("11:50", 5, 52), ("11:55", -4.56, 50)], 4.6),
        ("12:10", [("11:59", 5, 60), ("12:00", -4.56, 60), ("12:05", 0, 56), ("12:10", 0, 56)], 6),
    ],
)
async def test_a_plan_starts_from_the_charge_at_its_own_start(rig, now, readings, start_kwh):
    rig.set_time(f"2026-02-10T{now}")
    names = ("battery_kw", "battery_soc_pct")
    samples = [
        {"at": f"2026-02-10T{time}+01:00", "grid_kw": 6, **dict(zip(names, values, strict=True))}
        for time, *values in readings
    ]
    await live_through(rig, site(), samples)
    assert problems_now(rig).battery.energy_kwh == pytest.approx([start_kwh])


@pytest.mark.parametrize(
    ("soc_pct", "age_s", "battery_kw", "rolled_pct"),
    [
        (50, 360, 4, 53.8),
        (50, 360, None, 50),
        (50, 3000, -3.8, 40),
        (50, 360, 20, 54.75),
        (99, 600, 5, 100),
        (12, 600, -5, 10),
        (7, 600, -1, 7),
    ],
)
def test_a_rolled_charge_stays_within_what_the_battery_can_do(soc_pct, age_s, battery_kw, rolled_pct):
    powers = [] if battery_kw is None else [(-age_s, battery_kw)]
    assert rolled_soc_pct(site(), soc_pct, -age_s, powers, 0) == pytest.approx(rolled_pct)


async def test_a_boiler_whose_thermostat_opens_early_has_met_its_need(rig):
    rig.enrol(BARE)
    await rig.start()
    boiler = {
        "id": "boiler",
        "kind": "switched",
        "power_kw": 2,
        "periods": 4,
        "until": "2026-02-10T13:00+01:00",
    }
    await rig.ask(boiler)
    for end, power_kw in (("12:15", 2), ("12:30", 2), ("12:45", 0), ("13:00", 0)):
        last = at(f"2026-02-10T{end}") - timedelta(minutes=1)
        await rig.go_to(last.isoformat())
        reading = {"grid_kw": 1 + power_kw, "devices": {"boiler": {"power_kw": power_kw}}}
        await rig.send([reading | {"at": rfc3339(last - timedelta(minutes=age))} for age in range(15)])
        await rig.ask(TANK)
        await rig.go_to(f"2026-02-10T{end}")
        assert [one for one in rig.of_site("plan")["shortfalls"] if one["id"] == "boiler"] == []
    assert "boiler" not in rig.of_site("plan")["devices"]


@pytest.mark.parametrize(
    ("kind", "measured_kw", "left"),
    [
        ("switched", [2, 2, 0.4, 0], 0),
        ("switched", [2, 2, 2, 0], 5),
        ("switched", [2, 0, 0, 2], 6),
        ("switched", [0, 0, 0, 0], 8),
        ("switched", [2, 2, NAN, NAN], 4),
        ("ev", [8, 8, 8, 3, 0, 0.1, 0, 0], 0),
        ("ev", [8, 8, 8, 8, 8, 0, 0, 0], 2),
        ("ev", [8, 0, 0, 0, 0, 0, 0, 0], 10),
        ("ev", [0] * 8, 12),
        ("ev", [NAN] * 4, 4),
    ],
)
def test_only_a_device_that_ran_and_then_stopped_itself_has_had_enough(kind, measured_kw, left):
    asked_at, common = at("2026-02-10T01:00"), {"id": "it", "kind": kind, "until": "2026-02-10T07:00+01:00"}
    is_car = kind == "ev"
    spec = (
        EvSpec(**common, energy_kwh=12, max_kw=8) if is_car else SwitchedSpec(**common, power_kw=2, periods=8)
    )
    first, count = quarter_of(asked_at), len(measured_kw)
    planned_kw = np.append(np.full(count, 8.0 if is_car else 2.0), 0)
    powers = Powers(range(first, first + count + 1), planned_kw, np.append(measured_kw, NAN))
    rest, _ = remainder(Need(spec, asked_at, first, None), powers, quarter_start(first + count), 1)
    assert (rest.energy_kwh if is_car else rest.periods) == left


def kwh_in_a_day(plan):
    return sum(plan["grid_kw"][:96]) / 4


@pytest.mark.parametrize("is_metered", [False, True])
@pytest.mark.parametrize("pump_kw", [[1.2] * 5, [3, 3, 0, 0, 0]], ids=["steady", "cycling"])
async def test_a_heat_pump_that_asks_to_be_planned_is_counted_once(rig, pump_kw, is_metered):
    quarters = last_days(rig, 10)
    pump_kw = np.resize(pump_kw, len(quarters)).astype(float)
    devices = [{"pump": {"power_kw": kw}} if is_metered else {} for kw in pump_kw]
    await live_through(rig, BARE, samples_of(quarters, grid_kw=0.3 + pump_kw, devices=devices))
    assert kwh_in_a_day(rig.of_site("plan")) == pytest.approx(36, abs=1)
    plan = await rig.ask(PUMP)
    assert sum(plan["grid_kw"]) / len(plan["grid_kw"]) * 24 == pytest.approx(36, abs=2.5)


async def test_a_boiler_that_asks_to_be_planned_leaves_its_old_hours(rig):
    quarters = last_days(rig, 10)
    await live_through(rig, BARE, samples_of(quarters, grid_kw=0.4 + 2 * (wall_clock_slots(quarters) < 12)))
    await rig.ask(
        {"id": "b", "kind": "switched", "power_kw": 2, "periods": 12, "until": "2026-02-11T07:00+01:00"}
    )
    assert problems_now(rig).load_kw == pytest.approx(0.4, abs=0.05)
    await rig.ask(
        {"id": "car", "kind": "ev", "energy_kwh": 30, "max_kw": 11, "until": "2026-02-11T07:00+01:00"}
    )
    assert problems_now(rig).load_kw == pytest.approx(0.4, abs=0.05), (
        "a car that never was there takes nothing"
    )


async def test_a_new_sites_typical_load_leaves_out_its_planned_heat_pump(rig):
    rig.enrol(
        site(battery_kwh=0, battery_kw=0, pv_kwp=0, rate="D57d", low_tariff=LowTariff.parse("00:00-20:00"))
    )
    await rig.start()
    assert problems_now(rig).load_kw.mean() * 24 > 35
    await rig.ask(PUMP)
    assert problems_now(rig).load_kw.mean() * 24 < 14


@pytest.mark.parametrize(("limit_kw", "battery_kw"), [(4, 0), (3, 1), (None, 0)])
async def test_pv_that_was_clipped_at_the_export_limit_keeps_its_peak(rig, limit_kw, battery_kw):
    rig.set_time("2026-06-20T06:00")
    quarters = last_days(rig, 7)
    sun_kw = clear_sky_pv_kw_per_kwp(quarters)
    pv_kw = np.minimum(8.4 * sun_kw / sun_kw.max(), 0.4 + battery_kw + (limit_kw or 10))
    charge_kw = np.clip(pv_kw - 0.4, 0, battery_kw)
    samples = samples_of(quarters, grid_kw=0.4 + charge_kw - pv_kw, pv_kw=pv_kw, battery_kw=charge_kw)
    await live_through(rig, site(pv_kwp=10, export_limit_kw=limit_kw), samples)
    assert problems_now(rig).pv_kw.max() == pytest.approx(8.4, rel=0.05)


def drawn_kwh(rig):
    """By wall-clock hour over the next day, as the planner's model of the tank has it."""
    (tank,) = problems_now(rig).devices
    draw_kw = (2 * 20 / 1000 - tank.drift_k[:96, 0] * 4 * 200 * 4.186 / 3600).round(9)
    now = quarter_of(rig.clock.now())
    return np.bincount(wall_clock_slots(range(now, now + 96)) // 4, draw_kw / 4)


async def test_a_tank_that_gives_no_draw_is_assumed_to_have_a_usual_one(rig):
    rig.enrol(BARE)
    await rig.start()
    await rig.ask(TANK | {"temperature_c": 46})
    assert drawn_kwh(rig).sum() == pytest.approx(6)
    await rig.ask(TANK | {"temperature_c": 46, "draw_kw": 0})
    assert drawn_kwh(rig).sum() == 0


@pytest.mark.usefixtures("either_database")
@pytest.mark.parametrize("is_metered", [True, False])
async def test_a_tanks_draw_is_learnt(rig, is_metered):
    """A home that takes 3 kWh at 15:00 and no more, and heats by its own thermostat at night."""
    quarters, now_c, devices = last_days(rig, 7), 60.0, []
    for hour in wall_clock_slots(quarters) // 4:
        power_kw = 2.2 * (hour < 4 and now_c < 62)
        devices.append(
            {"tank": {"temperature_c": round(now_c, 1)} | ({"power_kw": power_kw} if is_metered else {})}
        )
        now_c += (power_kw - 3 * (hour == 15) - 0.002 * (now_c - 20)) / 4 / (200 * 4.186 / 3600)
    await live_through(rig, BARE, samples_of(quarters, grid_kw=[2.5] * len(quarters), devices=devices))
    await rig.ask(TANK)
    by_hour_kwh = drawn_kwh(rig)
    assert by_hour_kwh[15] == pytest.approx(3, abs=0.4)
    assert by_hour_kwh.sum() == pytest.approx(3.4, abs=0.3)


@pytest.mark.usefixtures("either_database")
async def test_a_metered_heater_that_cannot_be_planned_stays_in_the_load(rig):
    quarters = last_days(rig, 7)
    devices = [{"pump": {"power_kw": 1.2}}] * len(quarters)
    await live_through(rig, BARE, samples_of(quarters, grid_kw=[1.5] * len(quarters), devices=devices))
    plan = await rig.ask({name: value for name, value in PUMP.items() if name != "temperature_c"})
    assert [one["kind"] for one in plan["shortfalls"]] == ["not_planned"]
    assert kwh_in_a_day(plan) == pytest.approx(36, abs=1)


async def test_a_shortfall_that_rests_on_an_estimated_draw_says_so(rig):
    facts = {"rate": "D25d", "low_tariff": LowTariff.parse("00:00-08:00"), "low_tariff_only": ("tank",)}
    rig.enrol(site(**facts))
    await rig.start()
    tank = TANK | {"volume_l": 80, "temperature_c": 55}
    for draw, is_estimated in (({}, True), ({"draw_kw": 0.2}, False)):
        (shortfall,) = (await rig.ask(tank | draw))["shortfalls"]
        assert (shortfall["kind"], "draw_kw" in shortfall["message"]) == ("comfort", is_estimated)
