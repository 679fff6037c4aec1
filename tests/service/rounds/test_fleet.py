"""Plans and fee tags, as the daemon keeps them."""

import multiprocessing
import threading
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from connectors.database import fees
from connectors.database.node_locks import NodeLocks
from domain.prices import MarketDay
from optimizer import planner
from service.demo import synthetic
from service.rounds import workers
from service.runtime import runner
from tests.support.builders import EAN, day, ean, site
from tests.support.rig import samples_between, until

FEE, PLAN = f"sites/{EAN}/fee", f"sites/{EAN}/plan"
MINUTES_10 = timedelta(minutes=10)


def history(rig, of_day):
    tags = rig.query(fees.tag_history, [EAN], day(of_day), day(of_day))
    return [(tag.trade_fee_czk_mwh, tag.provisional) for tag in tags]


async def test_every_site_is_planned_again_each_quarter_hour(rig):
    rig.enrol(*synthetic.sites(300))
    await rig.start()
    await rig.go_to("2026-02-10T12:14:59")
    await rig.go_to("2026-02-10T12:15")
    for home in synthetic.sites(300):
        starts = [plan["start"][11:16] for plan in rig.seen[f"sites/{home.ean}/plan"]]
        assert starts == ["12:00", "12:15"]
        assert len(rig.seen[f"sites/{home.ean}/prices"]) == 1, "what has not changed is not sent again"


async def test_a_site_imported_while_the_daemon_runs_is_served(rig):
    await rig.start()
    rig.enrol(site(battery_kwh=0, battery_kw=0, pv_kwp=0))
    plan = await rig.wait_for(PLAN)
    assert set(plan["battery_kw"]) == {0}
    assert min(plan["grid_kw"]) > 0, "a new site gets a typical profile"


async def test_the_forecast_comes_from_the_sites_history(rig):
    rig.enrol(site(battery_kwh=0, battery_kw=0))
    await rig.start()
    sent = samples_between("2026-02-07T00:00", "2026-02-10T12:00")
    for sample in sent:
        is_sunny = sample["at"][11:13] == "13"
        sample.update(grid_kw=-1 if is_sunny else 2, pv_kw=3 if is_sunny else 0)
    await rig.send(sent)
    plan = await rig.wait_for(PLAN, lambda plan: plan["grid_kw"][0] == 2)
    assert plan["grid_kw"][:48] == pytest.approx([2] * 8 + [-1] * 4 + [2] * 36, abs=0.1)


async def test_planning_runs_off_the_event_loop(rig, monkeypatch):
    threads, real = set(), planner.plan
    monkeypatch.setattr(
        planner, "plan", lambda problems: threads.add(threading.current_thread()) or real(problems)
    )
    rig.enrol(site())
    await rig.start()
    assert threads
    assert threading.main_thread() not in threads


async def test_a_negative_price_has_the_home_curtail_and_import(rig):
    rig.set_time("2026-05-01T12:00")
    rig.market.days[day("2026-05-01")] = MarketDay(
        day("2026-05-01"), (Decimal(-500),) * 52 + (Decimal(100),) * 44
    )
    rig.enrol(site(export_fee_czk_mwh=Decimal(500)))
    await rig.start()
    plan = rig.of_site("plan")
    assert (plan["curtail"][:5], plan["pv_kw"][:4]) == (["all"] * 4 + ["none"], [0] * 4)
    assert plan["battery_kw"][:4] == [5] * 4


@pytest.mark.parametrize("fault", ["impossible plan", "exception"])
async def test_a_planner_fault_gives_self_consumption_and_an_alert(rig, monkeypatch, fault):
    real = planner.plan

    def broken(problems):
        if fault == "exception":
            raise FloatingPointError
        plans = real(problems)
        return replace(plans, battery_kwh=plans.battery_kwh + 20)

    rig.enrol(site())
    with monkeypatch.context() as patch:
        patch.setattr(planner, "plan", broken)
        await rig.start()
    assert [plan["strategy"] for plan in rig.seen[PLAN]] == ["self_consumption"]
    assert max(rig.of_site("plan")["battery_kwh"]) <= 10
    await rig.go_to("2026-02-10T12:15")
    assert rig.of_site("plan")["strategy"] == "optimised"
    fired, resolved = rig.alerts("ops", "plan_refused")
    assert (fired["state"], resolved["state"]) == ("firing", "resolved")
    assert EAN in fired["message"]


@pytest.mark.parametrize("fact", ["area", "product", "rate"])
async def test_one_site_that_cannot_be_priced_does_not_stop_the_others(rig, fact):
    rig.enrol(site(ean=ean(5)), site(ean=ean(6), **{fact: "gone"}), site(ean=ean(7)))
    await rig.start()
    assert [bool(rig.of_site("plan", ean(number))) for number in (5, 6, 7)] == [True, False, True]
    assert f"{fact} 'gone'" in rig.alerts("ops", "plan_refused")[0]["message"]


@pytest.mark.usefixtures("either_database")
async def test_backfill_changes_a_closed_day_by_appending(rig):
    rig.enrol(site())
    await rig.start()
    await rig.send(samples_between("2026-02-08T00:00", "2026-02-08T12:00"))
    await rig.wait_for(FEE, lambda fee: fee["reason_codes"] == ["low_coverage"])
    assert history(rig, "2026-02-09") == [(390, False)]
    await rig.send(samples_between("2026-02-08T12:00", "2026-02-10T12:00"))
    fee = await rig.wait_for(FEE, lambda fee: fee["eligible"])
    assert "240 of 240 quarter-hours" in fee["reasons"][-1]
    assert history(rig, "2026-02-09") == [(390, False), (350, False)]
    await rig.settle()
    assert rig.of_site("prices")["days"][0]["trade_fee_czk_mwh"] == 350


async def test_silence_costs_the_fee_and_midnight_closes_the_day(rig):
    rig.set_time("2026-02-10T22:00")
    rig.enrol(site())
    await rig.start()
    await rig.send(samples_between("2026-02-10T20:00", "2026-02-10T22:00"))
    await rig.wait_for(FEE, lambda fee: fee["eligible"])
    await rig.go_to("2026-02-10T22:30", MINUTES_10)
    assert rig.of_site("fee")["eligible"], "8 of 10 is enough"
    await rig.go_to("2026-02-11T00:00", MINUTES_10)
    assert history(rig, "2026-02-10") == [(390, True), (350, True), (390, True), (390, False)]
    assert history(rig, "2026-02-11") == [(390, True)]


@pytest.mark.usefixtures("either_database")
async def test_our_own_outage_does_not_cost_the_fee_and_its_days_are_tagged(rig):
    rig.enrol(site())
    await rig.start()
    await rig.send(samples_between("2026-02-10T08:00", "2026-02-10T12:00"))
    await rig.wait_for(FEE, lambda fee: fee["eligible"])
    await rig.stop()
    rig.set_time("2026-02-13T12:00")
    await rig.start()
    assert [history(rig, f"2026-02-{number}")[-1] for number in (10, 11, 12)] == [(350, False)] * 3
    assert "288 quarter-hours when our own service was down" in rig.of_site("fee")["reasons"][-1]


async def test_a_broker_that_comes_back_empty_is_refilled_and_costs_no_fee(rig):
    rig.enrol(site())
    await rig.start()
    await rig.send(samples_between("2026-02-10T11:00", "2026-02-10T12:00"))
    await rig.wait_for(FEE, lambda fee: fee["eligible"])
    rig.broker.kill()
    await until(lambda: not rig.daemon.is_listening)
    for _ in range(18):
        rig.clock.move_to(rig.clock.now() + MINUTES_10)
        await until(lambda: rig.daemon.is_idle)
    rig.broker.start()
    await rig.watch()
    await rig.settle()
    assert (await rig.retained("prices/tomorrow"))["date"] == "2026-02-11"
    assert (await rig.retained(PLAN))["start"] == "2026-02-10T15:00:00+01:00"
    assert (await rig.retained(FEE))["eligible"]
    assert await rig.retained("status") == {"status": "online"}
    assert (390, True) not in history(rig, "2026-02-10")[1:]


@pytest.mark.usefixtures("either_database")
async def test_a_change_of_controller_leaves_earlier_days_alone(rig):
    rig.set_time("2026-02-09T12:00")
    rig.enrol(site())
    rig.set_time("2026-02-10T12:00")
    rig.enrol(site(controller="evcc"))
    await rig.start()
    await rig.send(samples_between("2026-02-09T00:00", "2026-02-10T12:00"))
    await until(lambda: history(rig, "2026-02-09")[-1] == (350, False))
    await rig.settle()
    assert rig.of_site("fee")["reasons"] == [
        "The control system is evcc; the lower fee needs Cubee or Infigy."
    ]


async def test_a_large_fleet_is_planned_in_worker_processes_and_a_dead_one_is_replaced(rig, monkeypatch):
    monkeypatch.setattr(workers, "MIN_SITES", 2)
    monkeypatch.setattr(runner, "RETRY_AFTER_FAILURE_S", 0.1)
    monkeypatch.setattr(planner, "plan", None)
    rig.enrol(*synthetic.sites(300))
    await rig.start()
    multiprocessing.active_children()[0].kill()
    await rig.go_to("2026-02-10T12:15")
    for home in synthetic.sites(300):
        plans = rig.seen[f"sites/{home.ean}/plan"]
        assert [(plan["start"][11:16], plan["strategy"]) for plan in plans] == [
            ("12:00", "optimised"),
            ("12:15", "optimised"),
        ]
    await rig.stop()
    assert multiprocessing.active_children() == []


async def test_a_process_that_alone_loses_the_broker_gives_up_the_lead(on_postgres, rig):
    await rig.start()
    rig.broker.kill()
    await until(lambda: not rig.daemon.is_listening)
    with closing(NodeLocks(rig.database)) as other:
        assert not other.try_to_lead()
        await until(lambda: other.set_listening(True) or other.try_to_lead(), "the lead")
