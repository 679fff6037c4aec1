"""Receipts, and the reference controller that relies on them, through a real broker."""

import asyncio
from contextlib import asynccontextmanager, closing
from datetime import timedelta

import pytest
from sqlalchemy import delete, select

from connectors.controllers import link, outbox
from connectors.controllers.outbox import Outbox
from connectors.database import schema
from connectors.mqtt.broker import BrokerAddress
from optimizer.model import Levels
from service.controller.reference import Controller
from service.demo import synthetic
from service.runtime.tasks import cancel_all
from tests.support.builders import EAN, at, day, site
from tests.support.rig import samples_between, until

RECEIPT = f"sites/{EAN}/receipt"
MORNING = samples_between("2026-02-10T06:00", "2026-02-10T12:00", timedelta(minutes=1), battery_soc_pct=50)


@asynccontextmanager
async def controller_on(rig, path):
    with closing(Outbox(path)) as box:
        controller = Controller(site(), BrokerAddress("127.0.0.1", rig.broker.port), box)
        task = asyncio.create_task(controller.link.run())
        try:
            await until(lambda: controller.link.is_connected)
            yield controller
        finally:
            await cancel_all([task])


def stored(rig):
    return rig.query(lambda db: db.scalars(select(schema.samples.c.seq).order_by("at_ms")).all())


async def test_receipts_come_each_quarter_hour_and_at_once_after_a_list_or_a_refusal(rig):
    rig.enrol(site())
    await rig.start()
    await rig.send(MORNING[0] | {"seq": 1})
    await rig.wait_for(RECEIPT)
    await rig.go_to("2026-02-10T12:15")
    assert (rig.last(RECEIPT)["stored_through_seq"], rig.last(RECEIPT)["at"][11:16]) == (1, "12:15")

    await rig.send(
        [MORNING[1] | {"seq": 2, "grid_kw": 2500}, MORNING[2] | {"seq": 3}, MORNING[4] | {"seq": 5}]
    )
    receipt = await rig.wait_for(RECEIPT, lambda receipt: receipt["highest_seq"] == 5)
    assert (receipt["stored_through_seq"], receipt["stored_through_at"]) == (3, "2026-02-10T06:02:00+01:00")
    assert [(one["seq"], one["kind"]) for one in receipt["refused"]] == [(2, "implausible_power")]
    await rig.send(b"{oops")
    receipt = await rig.wait_for(RECEIPT, lambda receipt: len(receipt["refused"]) == 2)
    assert (receipt["refused"][1]["seq"], receipt["refused"][1]["kind"]) == (None, "bad_message")

    await rig.settle()
    count = len(rig.seen[RECEIPT])
    await rig.send([MORNING[2] | {"seq": 3}])
    await until(lambda: len(rig.seen[RECEIPT]) > count, "an answer to a list that changes nothing")
    await rig.stop()
    await rig.start()
    await rig.send([MORNING[3] | {"seq": 4}])
    await rig.wait_for(RECEIPT, lambda receipt: receipt["stored_through_seq"] == 5)
    await rig.send([MORNING[9] | {"seq": 1}])
    await rig.wait_for(RECEIPT, lambda receipt: receipt["stored_through_seq"] == 1)


async def test_what_a_killed_broker_lost_is_resent_from_disk_in_lists(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(link, "LIST_SAMPLES", 100)
    rig.enrol(site())
    async with controller_on(rig, tmp_path / "box.db") as controller:
        for sample in MORNING:
            await controller.link.record(sample)
    rig.broker.kill()
    rig.broker.start()
    await rig.watch()
    await rig.start()
    assert stored(rig) == []
    async with controller_on(rig, tmp_path / "box.db") as controller:
        await until(lambda: len(controller.link.outbox) == 0, "an empty outbox")
    assert stored(rig) == list(range(1, 361))


async def test_a_hole_is_filled_after_the_next_receipt(rig, tmp_path):
    rig.enrol(site())
    await rig.start()
    async with controller_on(rig, tmp_path / "box.db") as controller:
        await controller.link.record(MORNING[0])
        controller.link.outbox.add([MORNING[1]])
        await controller.link.record(MORNING[2])
        await until(lambda: stored(rig) == [1, 3])
        assert len(controller.link.outbox) == 3
        await rig.go_to("2026-02-10T12:15")
        await until(lambda: len(controller.link.outbox) == 0, "an empty outbox")
    assert stored(rig) == [1, 2, 3]


async def test_an_old_receipt_does_not_cover_a_new_count(rig, tmp_path):
    rig.enrol(site())
    await rig.start()
    async with controller_on(rig, tmp_path / "old.db") as controller:
        await controller.link.record(*MORNING[:50])
        await rig.wait_for(RECEIPT, lambda receipt: receipt["stored_through_seq"] == 50)
    await rig.stop()
    with closing(Outbox(tmp_path / "new.db")) as box:
        box.add(MORNING[50:53])
    async with controller_on(rig, tmp_path / "new.db") as controller:
        await until(lambda: controller.link.documents["receipt"], "the retained receipt")
        assert len(controller.link.outbox) == 3
        await rig.start()
        await until(lambda: len(controller.link.outbox) == 0, "an empty outbox")
    assert stored(rig) == [*range(1, 51), 1, 2, 3]


async def test_receipts_go_on_after_refusals_an_overflow_and_a_lost_ledger(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_SAMPLES", 5)
    monkeypatch.setattr(link, "RESEND_PAUSE_S", 0)
    rig.enrol(site())
    await rig.start()
    async with controller_on(rig, tmp_path / "box.db") as controller:
        await controller.link.record(*MORNING[:8], MORNING[8] | {"grid_kw": "much"})
        await until(lambda: len(controller.link.outbox) == 0, "an empty outbox")
        with rig.database.write() as db:
            db.execute(delete(schema.receipts))
        await controller.link.record(MORNING[9])
        await until(lambda: stored(rig) == [5, 6, 7, 8, 10])
        await rig.go_to("2026-02-10T12:15")
        await until(lambda: len(controller.link.outbox) == 0, "an empty outbox")


async def test_it_follows_the_levels_until_its_plan_expires(rig, tmp_path):
    rig.market.days[day("2026-02-10")] = synthetic.market_day(day("2026-02-10"))
    rig.enrol(site(battery_wear_czk_kwh=0, pv_kwp=0))
    await rig.start()
    async with controller_on(rig, tmp_path / "box.db") as controller:
        plan = await until(lambda: controller.link.documents["plan"])

    def battery_kw(when, load_kw, pv_kw=0):
        return controller.command(when, 1 / 60, 2, load_kw, pv_kw).battery_kw

    period = next(period for period, kwh in enumerate(plan["levels"]["grid_charge_below_kwh"]) if kwh > 3)
    charging = at(plan["start"]) + timedelta(minutes=15 * period)
    assert battery_kw(charging, 1) == 5
    assert battery_kw(charging, 9) == pytest.approx(11.25 - 9)
    for without_plan in (at(plan["valid_until"]), at(plan["start"]) - timedelta(seconds=1)):
        assert (battery_kw(without_plan, 1), battery_kw(without_plan, 1, 3)) == (-1, 2)


def test_it_obeys_the_limits_in_a_plan_where_there_are_any(tmp_path):
    with closing(Outbox(tmp_path / "box.db")) as box:
        controller = Controller(site(), BrokerAddress("127.0.0.1", 1), box)
    plan = {
        "start": "2026-02-10T12:00:00+01:00",
        "valid_until": "2026-02-10T12:30:00+01:00",
        "curtail": ["none", "none"],
        "levels": {name: [10, 1] for name in Levels.__annotations__},
    }

    def battery_kw(**limits):
        controller.link.documents["plan"] = plan | limits
        times = ("2026-02-10T12:00", "2026-02-10T12:15")
        return [controller.command(at(time), 1 / 60, 5, 1, 0).battery_kw for time in times]

    assert battery_kw() == [5, -5]
    assert battery_kw(import_limit_kw=[3, 17], export_limit_kw=[8, 0.5]) == [2, -1.5]
