"""The day of a price, on a fake clock: from OTE through the daemon to a real broker."""

import json
import threading
import time
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise

import pytest

from connectors.database import prices
from domain.prices import MarketDay
from service.demo import synthetic
from service.demo.standin import soap_reply
from tests.support.builders import EAN, at, day, numbered_day, site
from tests.support.documents import chart_reply, entsoe_reply
from tests.support.market import WEB_PAGE
from tests.support.shared import reply

SECONDS_10, MINUTE = timedelta(seconds=10), timedelta(minutes=1)


def rate_of(text):
    return float(synthetic.fixing(day(text)).czk_per_eur)


async def test_a_late_ote_is_asked_every_30_s_and_today_never_stands_in_for_tomorrow(rig):
    rig.set_time("2026-02-10T12:59")
    rig.market.lateness = timedelta(minutes=2, seconds=10)
    await rig.start()
    await rig.go_to("2026-02-10T13:02:20", SECONDS_10)
    assert not any(rig.seen["prices/tomorrow"])

    await rig.go_to("2026-02-10T13:05", SECONDS_10)
    asked = rig.market.times_asked("/ote", "2026-02-11")
    assert asked[1:] == [at("2026-02-10T13:00") + timedelta(seconds=30 * n) for n in range(6)]
    tomorrow = await rig.retained("prices/tomorrow")
    assert (tomorrow["date"], tomorrow["status"], tomorrow["rate_date"]) == (
        "2026-02-11",
        "provisional",
        "2026-02-09",
    )
    assert tomorrow["periods"][0]["eur_mwh"] == 11.01
    assert len(list(filter(None, rig.seen["prices/tomorrow"]))) == 1


async def test_asking_backs_off_and_ops_is_told_once(rig):
    rig.set_time("2026-02-10T13:00")
    rig.market.lateness = timedelta(minutes=78)
    await rig.start()
    await rig.go_to("2026-02-10T14:21", timedelta(seconds=30))
    gaps = [(b - a).total_seconds() for a, b in pairwise(rig.market.times_asked("/ote", "2026-02-11"))]
    assert gaps == sorted(gaps)
    assert set(gaps) == {30, 60, 120, 300}
    assert rig.last("prices/tomorrow")["date"] == "2026-02-11"
    late = rig.alerts("ops", "prices_late")
    assert [(alert["state"], alert["at"][11:16]) for alert in late] == [
        ("firing", "13:30"),
        ("resolved", "14:20"),
    ]


@pytest.mark.parametrize("lateness_s", [0, 20])
async def test_a_restart_at_13_00_05_does_not_miss_the_day(rig, lateness_s):
    rig.set_time("2026-02-10T12:59:50")
    rig.market.lateness = timedelta(seconds=lateness_s)
    await rig.start()
    await rig.stop()
    rig.clock.move_to(at("2026-02-10T13:00:05"))
    await rig.start()
    assert bool(rig.last("prices/tomorrow")) == (lateness_s == 0)
    await rig.go_to("2026-02-10T13:00:35")
    assert rig.last("prices/tomorrow")["date"] == "2026-02-11"


async def test_midnight_moves_tomorrow_to_today_without_ote(rig):
    rig.set_time("2026-02-10T23:59:59")
    rig.enrol(site())
    await rig.start()
    assert len(rig.of_site("prices")["periods"]) == 192
    rig.market.replies["/ote"] = WEB_PAGE
    await rig.go_to("2026-02-11T00:00")
    assert (await rig.retained("prices/today"))["date"] == "2026-02-11"
    assert await rig.retained("prices/tomorrow") is None
    assert [entry["date"] for entry in rig.of_site("prices")["days"]] == ["2026-02-11"]
    assert rig.of_site("fee")["date"] == "2026-02-11"
    assert rig.of_site("plan")["start"] == "2026-02-11T00:00:00+01:00"


async def test_prices_turn_final_at_the_delivery_days_own_fixing(rig):
    rig.set_time("2026-02-10T14:29:59")
    rig.enrol(site())
    await rig.start()
    assert (rig.last("prices/today")["status"], rig.last("prices/today")["rate_date"]) == (
        "provisional",
        "2026-02-09",
    )
    await rig.go_to("2026-02-10T14:30")
    today, tomorrow = rig.last("prices/today"), rig.last("prices/tomorrow")
    assert (today["status"], today["czk_per_eur"]) == ("final", rate_of("2026-02-10"))
    assert today["periods"][0]["czk_mwh"] == round(10.01 * rate_of("2026-02-10"), 2)
    assert (tomorrow["status"], tomorrow["rate_date"]) == ("provisional", "2026-02-10")
    assert [entry["status"] for entry in rig.of_site("prices")["days"]] == ["final", "provisional"]


@pytest.mark.parametrize(
    ("eve", "changeover", "next_day", "periods"),
    [("2025-10-25", "2025-10-26", "2025-10-27", 100), ("2026-03-28", "2026-03-29", "2026-03-30", 92)],
)
async def test_a_clock_change_shifts_nothing(rig, eve, changeover, next_day, periods):
    rig.set_time(f"{eve}T13:00")
    rig.enrol(site())
    await rig.start()
    document = rig.last("prices/tomorrow")
    starts = [datetime.fromisoformat(period["start"]) for period in document["periods"]]
    assert starts == [at(f"{changeover}T00:00") + timedelta(minutes=15 * n) for n in range(periods)]
    assert [period["eur_mwh"] for period in document["periods"]] == [
        float(price) for price in numbered_day(day(changeover)).prices_mwh
    ]
    assert document["status"] == "final", "a Sunday takes Friday's fixing"
    assert len(rig.of_site("plan")["grid_kw"]) == 44 + periods

    await rig.go_to(f"{changeover}T12:59:59")
    assert rig.last("prices/tomorrow") is None
    await rig.go_to(f"{changeover}T13:00")
    assert rig.last("prices/tomorrow")["date"] == next_day
    await rig.go_to(f"{changeover}T23:59:59")
    assert rig.last("prices/today")["date"] == changeover
    await rig.go_to(f"{next_day}T00:00")
    assert rig.last("prices/today")["date"] == next_day


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "America/Los_Angeles"])
async def test_the_hosts_time_zone_changes_nothing(rig, zone):
    rig.set_time("2026-03-28T23:30")
    rig.enrol(site())
    topics = (
        "prices/today",
        "prices/tomorrow",
        *(f"sites/{EAN}/{leaf}" for leaf in ("plan", "prices", "fee")),
    )
    await rig.start()
    await rig.stop()
    expected = [rig.seen.pop(topic)[-1] for topic in topics]
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            rig.data_dir = rig.data_dir / "elsewhere"
            rig.open_database()
            rig.enrol(site())
            await rig.start()
    finally:
        time.tzset()
    assert [rig.last(topic) for topic in topics] == expected


async def test_a_state_of_emergency_is_null_flagged_alerted_and_held(rig):
    rig.set_time("2025-07-03T13:00")
    known = tuple(Decimal(20 if quarter < 24 else 300) for quarter in range(48))
    rig.market.days[day("2025-07-04")] = MarketDay(day("2025-07-04"), known + (None,) * 48)
    rig.enrol(site(export_fee_czk_mwh=Decimal(500)))
    await rig.start()
    periods = rig.last("prices/tomorrow")["periods"]
    assert periods[47]["eur_mwh"] == 300
    assert periods[48] == {
        "start": "2025-07-04T12:00:00+02:00",
        "eur_mwh": None,
        "czk_mwh": None,
        "flag": "emergency",
    }
    assert rig.last("prices/today")["missing_periods"] == 0
    (alert,) = rig.alerts("trading", "prices_missing")
    assert "48 quarter-hours of 2025-07-04" in alert["message"]

    plan = rig.of_site("plan")
    assert plan["unpriced_periods"] == 48
    held = {name: set(level[-48:]) for name, level in plan["levels"].items()}
    assert held == {
        "grid_charge_below_kwh": {1},
        "solar_charge_below_kwh": {10},
        "discharge_above_kwh": {1},
        "export_above_kwh": {10},
    }
    assert min(plan["levels"]["export_above_kwh"]) < 10, "the priced periods are still optimised"


@pytest.mark.parametrize("failure", [WEB_PAGE, (503, "down"), (200, '{"rates": [{"validFor"'), (400, "{}")])
async def test_prices_go_out_on_the_last_rate_while_cnb_fails(rig, failure):
    await rig.start()
    rig.market.replies["/cnb"] = failure
    await rig.go_to("2026-02-11T15:00")
    for topic, date in (("prices/today", "2026-02-11"), ("prices/tomorrow", "2026-02-12")):
        document = rig.last(topic)
        assert (document["date"], document["status"], document["rate_date"]) == (
            date,
            "provisional",
            "2026-02-09",
        )
    del rig.market.replies["/cnb"]
    await rig.go_to("2026-02-11T15:16")
    assert rig.last("prices/today")["status"] == "final"
    assert rig.query(prices.load_day, day("2026-02-10")).is_final


async def test_with_no_rate_at_all_prices_are_in_euros_and_homes_are_left_alone(rig):
    rig.market.replies["/cnb"] = WEB_PAGE
    rig.enrol(site())
    await rig.start()
    first = rig.last("prices/today")["periods"][0]
    assert (first["eur_mwh"], first["czk_mwh"]) == (10.01, None)
    assert rig.of_site("plan")["strategy"] == "self_consumption"
    assert rig.alerts("ops", "rate_missing")[-1]["state"] == "firing"


async def test_a_correction_is_a_new_revision_and_a_new_plan(rig):
    rig.set_time("2026-02-10T13:00")
    rig.enrol(site(pv_kwp=0))
    await rig.start()
    await rig.go_to("2026-02-10T13:15")
    assert [document["revision"] for document in rig.seen["prices/tomorrow"]] == [1]
    assert max(rig.of_site("plan")["battery_kw"]) == 0

    wrong = rig.market.days[day("2026-02-11")]
    rig.market.days[wrong.day] = replace(wrong, prices_mwh=wrong.prices_mwh[:60] + (Decimal(600),) * 36)
    await rig.go_to("2026-02-10T13:30")
    corrected = rig.last("prices/tomorrow")
    assert (corrected["revision"], corrected["periods"][60]["eur_mwh"]) == (2, 600)
    assert max(rig.of_site("plan")["battery_kw"]) > 0


async def test_a_price_list_that_ends_warns_30_days_ahead_and_planning_goes_on(rig):
    rig.set_time("2026-12-01T23:59")
    rig.enrol(site())
    await rig.start()
    assert rig.alerts("ops", "price_list_ending") == []
    await rig.go_to("2026-12-02T00:00")
    assert "2027-01-01" in rig.alerts("ops", "price_list_ending")[0]["message"]

    await rig.go_to("2026-12-31T13:00")
    assert [entry["estimated"] for entry in rig.of_site("prices")["days"]] == [False, True]
    plan = rig.of_site("plan")
    assert (plan["strategy"], plan["valid_until"]) == ("optimised", "2027-01-02T00:00:00+01:00")
    assert [one["severity"] for one in rig.alerts("ops", "price_list_ending")] == ["warning", "critical"]


async def test_enrolling_the_first_site_does_not_resolve_and_refire_the_price_list_alert(rig):
    rig.set_time("2026-12-21T11:00")
    await rig.start()
    rig.enrol(site())
    await rig.go_to("2026-12-21T11:05")
    assert [alert["state"] for alert in rig.alerts("ops", "price_list_ending")] == ["firing"]


async def test_days_missed_in_a_long_outage_are_caught_up_with_their_rates(rig):
    await rig.start()
    await rig.stop()
    rig.clock.move_to(at("2026-03-20T15:00"))
    await rig.start()
    stored = rig.query(prices.stored_days)
    assert (min(stored), max(stored), len(stored)) == (day("2026-02-10"), day("2026-03-21"), 40)
    assert all(rig.query(prices.load_day, one).is_final for one in stored)


async def test_yesterdays_prices_are_cleared_when_today_is_unknown_and_caught_up_later(rig):
    await rig.start()
    rig.market.replies["/ote"] = (500, "")
    await rig.go_to("2026-02-13T08:00")
    assert await rig.retained("prices/today") is None
    del rig.market.replies["/ote"]
    await rig.go_to("2026-02-13T08:00:30")
    assert rig.last("prices/today")["date"] == "2026-02-13"
    assert len(rig.query(prices.stored_days)) == 4


@pytest.mark.parametrize("fault", ["half a day", "half a reply", "all zero", "in CZK"])
async def test_a_bad_day_is_not_published(rig, fault):
    rig.set_time("2026-02-10T13:00")
    today, good = (rig.market.days[day(text)] for text in ("2026-02-10", "2026-02-11"))
    text = {
        "half a day": soap_reply([today, replace(good, prices_mwh=good.prices_mwh[:48])]),
        "half a reply": soap_reply([today, good])[:-4000],
        "all zero": soap_reply([today, replace(good, prices_mwh=(Decimal(0),) * 96)]),
        "in CZK": soap_reply([today, replace(good, prices_mwh=(Decimal(15000),) * 96)]),
    }[fault]
    rig.market.replies["/ote"] = (200, text)
    await rig.start()
    assert rig.last("prices/tomorrow") is None
    assert bool(rig.last("prices/today")) == (fault != "half a reply")


async def test_the_chart_then_entsoe_stand_in_for_a_failed_soap_service(rig):
    rig.set_time("2026-02-10T13:00")
    rig.market.replies = {
        "/ote": WEB_PAGE,
        "/chart": lambda query, _: (
            (200, chart_reply(numbered_day(day("2026-02-10"))))
            if query["report_date"] == "2026-02-10"
            else (502, "")
        ),
        "/entsoe": (200, entsoe_reply(numbered_day(day("2026-02-11")))),
    }
    await rig.start(ote_chart_url=f"{rig.url}/chart", entsoe_url=f"{rig.url}/entsoe", entsoe_token="s3cret")
    today, tomorrow = rig.last("prices/today"), rig.last("prices/tomorrow")
    assert (today["source"], today["periods"][95]["eur_mwh"]) == ("ote-chart", 10.96)
    assert (tomorrow["source"], tomorrow["periods"][95]["eur_mwh"]) == ("entsoe", 11.96)
    (query,) = [query for _, path, query, _ in rig.market.requests if path == "/entsoe"]
    assert (query["securityToken"], query["periodStart"], query["periodEnd"]) == (
        "s3cret",
        "202602102300",
        "202602112300",
    )

    rig.market.replies = {}
    await rig.go_to("2026-02-10T13:20")
    assert rig.last("prices/tomorrow")["revision"] == 1, "OTE's same prices are no correction"


async def test_fallbacks_wait_ten_minutes_for_an_ote_that_is_only_late(rig):
    rig.set_time("2026-02-10T13:00")
    del rig.market.days[day("2026-02-11")]
    rig.market.replies["/chart"] = (200, chart_reply(numbered_day(day("2026-02-11"))))
    await rig.start(ote_chart_url=f"{rig.url}/chart")
    await rig.go_to("2026-02-10T13:12", MINUTE)
    assert rig.market.times_asked("/chart") == [at("2026-02-10T13:10")]
    assert rig.last("prices/tomorrow")["source"] == "ote-chart"


async def test_a_hanging_cnb_does_not_hold_up_prices(rig, monkeypatch):
    await rig.start()
    await rig.stop()
    released = threading.Event()
    rig.market.replies["/cnb"] = lambda *_: released.wait(60) and None
    monkeypatch.setattr("connectors.http.REPLY_TIMEOUT_S", 120)
    rig.clock.move_to(at("2026-02-10T15:00"))
    await rig.start(settle=False)
    document = await rig.wait_for("prices/tomorrow")
    released.set()
    assert (document["date"], document["rate_date"]) == ("2026-02-11", "2026-02-09")


async def test_the_captured_emergency_chart_is_published_with_its_gap(rig):
    rig.set_time("2025-07-04T08:00")
    rig.market.replies = {
        "/ote": WEB_PAGE,
        "/chart": (200, reply("chart-data-2025-07-04-emergency.json").read_text()),
    }
    await rig.start(ote_chart_url=f"{rig.url}/chart")
    eur_mwh = [period["eur_mwh"] for period in rig.last("prices/today")["periods"]]
    assert eur_mwh[44:] == [65.86] * 4 + [None] * 48
    assert "2025-07-04" in json.dumps(rig.alerts("trading", "prices_missing"))
