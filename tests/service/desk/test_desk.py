"""The position, the frozen forecast, dispatches and the cap, through the real daemon.

The homes are synthetic.
"""

import asyncio
import csv
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest

from domain.errors import InputError
from domain.position import AreaSums, fill_from_others, with_unasked_needs
from domain.prices import MarketDay
from service.desk import dispatch
from service.desk.window import parse_window
from tests.support.builders import at, ean, site
from tests.support.rig import samples_between, until

PLAIN = {"battery_kwh": 0, "battery_kw": 0, "pv_kwp": 0}
MINUTES_10 = timedelta(minutes=10)
HOMES = [ean(number) for number in range(1, 7)]


def period(rig, start):
    return next(one for one in rig.last("fleet/position")["periods"] if one["start"].startswith(start))


async def report(rig, by_site):
    """Each site's samples, taken in and summed."""
    for one, sent in by_site.items():
        # Or a receipt that follows a plan could pass for the answer.
        await rig.settle()
        count = len(rig.seen[f"sites/{one}/receipt"])
        await rig.send(sent, one)
        await until(lambda one=one, count=count: len(rig.seen[f"sites/{one}/receipt"]) > count)
    await rig.settle()


@pytest.mark.usefixtures("either_database")
async def test_the_forecast_freezes_before_noon_and_deviation_is_measured_against_it(rig, cli_on_rig):
    rig.set_time("2026-02-10T11:20")
    rig.enrol(site(ean=ean(1), **PLAIN), site(ean=ean(2), **PLAIN), site(ean=ean(3), area="pre", **PLAIN))
    await rig.start(deviation_kw=1)
    assert rig.last("fleet/position")["days"][1] == {
        "date": "2026-02-11",
        "sites": 3,
        "forecast_frozen_at": None,
        "forecast_is_late": None,
    }
    assert "no forecast is frozen" in cli_on_rig.error("forecast")
    await report(
        rig,
        {
            ean(number): samples_between("2026-02-08T00:00", "2026-02-10T11:30", grid_kw=number)
            for number in (1, 2, 3)
        },
    )
    await rig.go_to("2026-02-10T11:30")
    frozen = cli_on_rig.ok("forecast").out
    rows = list(csv.DictReader(frozen.splitlines()))
    assert {(row["total_kwh"], row["cez_kwh"], row["pre_kwh"]) for row in rows} == {("1.5", "0.75", "0.75")}
    assert (len(rows), rig.last("fleet/position")["days"][1]["forecast_is_late"]) == (96, False)

    # Site 1 takes 4 kW more than forecast, site 3 what was forecast, and site 2 is silent.
    await rig.go_to("2026-02-10T23:50")
    await rig.go_to("2026-02-11T01:15", timedelta(minutes=45))
    await report(
        rig,
        {
            ean(number): samples_between(
                "2026-02-11T00:00", "2026-02-11T01:16", timedelta(minutes=1), grid_kw=kw
            )
            for number, kw in ((1, 5), (3, 3))
        },
    )
    figures = period(rig, "2026-02-11T00:30")
    assert figures.pop("areas")["cez"] == {
        "forecast_kwh": 0.75,
        "planned_kwh": 0.75,
        "measured_kwh": 1.75,
        "deviation_kwh": 1,
        "reporting_pct": 50,
    }
    assert (figures["measured_kwh"], figures["deviation_kwh"], figures["reporting_pct"]) == (2.5, 1, 66.7)
    assert period(rig, "2026-02-11T01:15")["measured_kwh"] is None
    assert (
        period(rig, "2026-02-11T01:15")["planned_kwh"]
        > 1.5
        == period(rig, "2026-02-11T01:15")["forecast_kwh"]
    )
    assert (await rig.get("/api/v1/forecast/2026-02-11.csv")).text.splitlines() == frozen.splitlines()
    (alert,) = rig.alerts("trading", "fleet_deviation")
    # 4 kWh at about 11.04 EUR/MWh
    assert "the fleet took 4 kWh more than forecast. That is 1 Kč" in alert["message"]
    (errors,) = cli_on_rig.json("forecast-errors")
    assert (errors["periods"], errors["bias_kwh"], errors["error_pct"]) == (5, 5, 40)
    await rig.go_to("2026-02-11T03:30")
    assert [one["state"] for one in rig.alerts("trading", "fleet_deviation")] == ["firing", "resolved"]


async def test_a_forecast_frozen_after_the_auction_says_so_and_a_site_without_a_past_counts_as_the_mean(rig):
    rig.enrol(site(ean=ean(1), **PLAIN), site(ean=ean(2), **PLAIN))
    await rig.start()
    await report(rig, {ean(1): samples_between("2026-02-10T09:00", "2026-02-10T10:00", grid_kw=2)})
    assert rig.last("fleet/position")["days"][1]["forecast_is_late"] is True
    assert [period(rig, f"2026-02-10T{start}")["measured_kwh"] for start in ("08:00", "09:00")] == [None, 1]


def test_the_forecast_adds_the_usual_cars_that_have_not_asked_yet():
    assert with_unasked_needs([1, 1, 1], np.array([8.0, 0, 0]), np.array([4.0, 12, 4])) == [1, 3.25, 1.75]


@pytest.fixture
async def fleet(rig):
    """Six battery homes that use 2 kW at a nearly flat price. The last has not opted in."""
    rig.set_time("2026-02-10T16:00")
    rig.enrol(*(site(ean=one, pv_kwp=0, steering=one != HOMES[-1]) for one in HOMES))
    await rig.start()
    await live(rig, "2026-02-08T00:00", 2)
    return rig


async def live(rig, since, grid_kw):
    sent = [*samples_between(since, rig.clock.now().isoformat()), {"at": rig.clock.now().isoformat()}]
    by_site = {one: grid_kw[one] if isinstance(grid_kw, dict) else grid_kw for one in HOMES}
    await report(
        rig,
        {
            one: [s | {"grid_kw": kw, "battery_kw": kw - 2, "battery_soc_pct": 10} for s in sent]
            for one, kw in by_site.items()
        },
    )


def planned_kw(rig, start, homes=HOMES):
    plans = [rig.of_site("plan", one) for one in homes]
    return sum(plan["grid_kw"][(at(start) - at(plan["start"])) // timedelta(minutes=15)] for plan in plans)


LESS = ("dispatch", "preview", "--from", "18:00", "--to", "18:30", "--less", "6", "--rebound-pct", "100")


@pytest.mark.usefixtures("either_database")
async def test_a_dispatch_is_previewed_committed_delivered_and_credited(fleet, cli_on_rig):
    rig, cli = fleet, cli_on_rig
    costs_czk = {one: rig.of_site("plan", one)["cost_czk"] for one in HOMES}
    preview = await asyncio.to_thread(cli.json, *LESS)
    assert (preview["state"], preview["sites_asked"], preview["is_feasible"]) == ("preview", 5, True)
    assert preview["expected_kw"] == pytest.approx(-6, rel=0.02)
    assert preview["rebound_kw"] <= 6.1
    await rig.settle()
    assert planned_kw(rig, "2026-02-10T18:00") == 12

    cli.ok("dispatch", "commit", preview["id"])
    await rig.settle()
    assert planned_kw(rig, "2026-02-10T18:15") == pytest.approx(6, abs=0.1)
    assert "signal_czk_kwh" not in rig.of_site("plan", HOMES[-1])
    extra_czk = {one: rig.of_site("plan", one)["cost_czk"] - costs_czk[one] for one in HOMES}
    assert sum(extra_czk.values()) == pytest.approx(preview["cost_czk"], abs=0.03)
    assert "holds in that window" in cli.error(*LESS)

    moved = max(HOMES, key=extra_czk.get)
    assert "credits what that costs you" in rig.of_site("plan", moved)["reason"][8]
    await rig.go_to("2026-02-10T18:45")
    # Only one home does as it was asked.
    await live(rig, "2026-02-10T18:00", dict.fromkeys(HOMES, 2) | {moved: 0})
    done = cli.json("dispatch", "show", preview["id"])
    assert (done["state"], done["delivered_kw"]) == ("done", -2)

    await rig.go_to("2026-02-11T00:00")
    statement = await asyncio.to_thread(cli.json, "bill", "--site", moved, "--month", "2026-02")
    assert statement["steering_credit_czk"] == pytest.approx(extra_czk[moved], abs=0.015) != 0
    assert statement["due_czk"] == round(
        statement["total_incl_vat_czk"] - statement["steering_credit_czk"], 2
    )
    assert (
        "Credit for steering"
        in (await asyncio.to_thread(cli.ok, "bill", "--site", moved, "--month", "2026-02")).out
    )


async def test_cancelling_frees_the_homes_and_a_stale_preview_is_refused(fleet, cli_on_rig, monkeypatch):
    rig, cli = fleet, cli_on_rig
    first, second = [(await asyncio.to_thread(cli.json, *LESS))["id"] for _ in range(2)]
    cli.ok("dispatch", "commit", first)
    assert "out of date" in cli.error("dispatch", "commit", second)
    await rig.settle()
    cli.ok("sites", "update", HOMES[0], "--steering", "no")
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "earned_czk", None)
        with pytest.raises(TypeError):
            cli.run("dispatch", "cancel", first)
    cancelled = cli.json("dispatch", "cancel", first)
    assert (cancelled["state"], cancelled["cost_czk"]) == ("cancelled", 0)
    await rig.settle()
    assert planned_kw(rig, "2026-02-10T18:00") == 12
    assert "was cancelled" in cli.error("dispatch", "commit", first)
    await rig.go_to("2026-02-10T16:15")
    assert [one["state"] for one in cli.json("dispatch", "list")] == ["expired", "cancelled"]


async def test_an_impossible_request_and_the_flexibility_curve_agree_on_the_most(fleet, cli_on_rig):
    window = ("--from", "20:00", "--to", "20:15")
    curve = await asyncio.to_thread(cli_on_rig.json, "flexibility", *window)
    assert (curve["less"][-1]["change_kw"], curve["more"][-1]["change_kw"], curve["sites"]) == (-10, 25, 5)
    preview = await asyncio.to_thread(cli_on_rig.json, "dispatch", "preview", *window, "--more", "900")
    assert (preview["expected_kw"], preview["is_feasible"]) == (pytest.approx(25), False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--from 18:05 --to 19:00 --less 1", "not the start of a quarter-hour"),
        ("--from 25:00 --to 19:00 --less 1", "from: '25:00' is not a time"),
        ("--from 2026-02-10T12:00 --to 19:00 --less 1", "must start at 2026-02-10T12:15"),
        ("--from 18:00 --to 2026-02-10T17:00 --less 1", "must end after"),
        ("--from 08:00 --to 09:00 --less 1", "the prices for 2026-02-11 are not out"),
        ("--from 18:00 --to 19:00 --less 0", "must not be 0"),
        ("--from 18:00 --to 19:00 --less inf", "finite"),
        ("--from 18:00 --to 19:00", "either --less or --more"),
        ("--from 18:00 --to 24:00 --less 1", "no site that has opted in"),
    ],
)
async def test_a_bad_request_names_its_cause(rig, cli_on_rig, arguments, cause):
    await rig.start()
    assert cause in cli_on_rig.error("dispatch", "preview", *arguments.split())


async def test_a_standing_cap_spreads_the_peak_that_one_cheap_period_makes(rig, cli_on_rig):
    prices = (
        [Decimal(100)] * 72 + [Decimal(price) for price in (0, 1, 2, 3, 4, 5, 6, 7)] + [Decimal(200)] * 16
    )
    rig.market.days = {one: MarketDay(one, tuple(prices)) for one in rig.market.days}
    rig.enrol(*(site(ean=one, pv_kwp=0, battery_kwh=3, steering=True) for one in HOMES))
    await rig.start()
    await live(rig, "2026-02-08T00:00", 2)

    def peak_kw():
        return max(
            planned_kw(rig, (at("2026-02-10T12:00") + timedelta(minutes=15 * n)).isoformat())
            for n in range(46)
        )

    async def set_cap(*arguments):
        await asyncio.to_thread(cli_on_rig.ok, "cap", *arguments)
        await rig.go_to((rig.clock.now() + timedelta(minutes=1)).isoformat())
        await rig.settle()

    assert peak_kw() == 42
    await set_cap("28")
    assert 20 < peak_kw() <= 28 * 1.01
    (made,) = cli_on_rig.json("dispatch", "list")
    assert (made["kind"], made["is_feasible"], rig.alerts("trading", "cap_exceeded")) == ("cap", True, [])
    await set_cap("5")
    assert len(rig.alerts("trading", "cap_exceeded")) == 1
    await set_cap("--lift")
    assert (peak_kw(), rig.alerts("trading", "cap_exceeded")[-1]["state"]) == (42, "resolved")


def test_an_area_of_which_nothing_is_known_does_not_blank_the_total():
    sums = {
        "cez": AreaSums(4, [8, None], [6, None], [4, 0]),
        "pre": AreaSums(1, [None, None], [None, None], [0, 0]),
    }
    assert fill_from_others(sums)["pre"] == AreaSums(1, [2, None], [1.5, None], [0, 0])


@pytest.mark.parametrize("start", ["02:00", "2026-03-29T02:30"])
def test_a_time_in_springs_lost_hour_is_refused(start):
    with pytest.raises(InputError, match="skipped when the clocks go forward"):
        parse_window(start, "04:00", at("2026-03-29T00:30"))


async def test_a_new_cap_outdates_a_preview(fleet, cli_on_rig):
    number = (
        await asyncio.to_thread(
            cli_on_rig.json, "dispatch", "preview", "--from", "20:00", "--to", "20:15", "--more", "900"
        )
    )["id"]
    cli_on_rig.ok("cap", "15")
    assert "out of date" in cli_on_rig.error("dispatch", "commit", number)
