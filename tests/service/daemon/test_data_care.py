"""Retention, limits, backups, the move to PostgreSQL, and one site's export and erasure."""

import asyncio
import json
import random
from contextlib import closing
from dataclasses import astuple
from datetime import timedelta

import pytest
from sqlalchemy import select

from config.settings import Settings
from connectors.database import dead_letters, fees, quarter_hours, samples, schema
from connectors.database.engine import Database, database_place
from connectors.database.sites import save_sites
from connectors.mqtt.message import Message
from connectors.mqtt.telemetry import parse_sample
from connectors.mqtt.topics import site_topic
from domain.days import quarter_of
from domain.rollup import as_rows, roll_up
from service.fees.tagging import settle_sites
from service.runtime.clock import SteppedClock
from service.runtime.context import open_context
from service.telemetry import rate_limit
from service.telemetry.intake import Intake
from tests.support.builders import EAN, at, day, ean, site
from tests.support.rig import samples_between, until

FEBRUARY = range(quarter_of(at("2026-02-01")), quarter_of(at("2026-02-20")))
OTHER = ean(2)


def everything():
    with closing(Database(database_place(Settings()))) as database, database.read() as db:
        return {
            table.name: db.execute(select(table).order_by(*table.primary_key)).all()
            for table in schema.metadata.sorted_tables
        }


async def lived_in(rig, cli):
    rig.enrol(site(steering=True), site(ean=OTHER))
    await rig.start()
    for one in (EAN, OTHER):
        cli.ok("sites", "credentials", one)
        await rig.ask(
            {"id": "car", "kind": "ev", "until": "2026-02-11T07:00:00+01:00", "energy_kwh": 5, "max_kw": 11},
            one,
        )
        await rig.send(
            [
                *samples_between(
                    "2026-02-09T00:00", "2026-02-10T12:15", seq=1, devices={"car": {"power_kw": 0}}
                ),
                {},
            ],
            one,
        )
        await rig.wait_for(f"sites/{one}/fee", lambda fee: fee["eligible"])
    number = (
        await asyncio.to_thread(
            cli.json, "dispatch", "preview", "--from", "20:00", "--to", "20:15", "--more", "5"
        )
    )["id"]
    cli.ok("dispatch", "commit", number)
    await rig.settle()


@pytest.mark.parametrize("seed", range(4))
def test_rolling_up_piece_by_piece_gives_what_all_at_once_gives(seed):
    chance, start = random.Random(seed), at("2026-02-10T00:00")
    minutes = sorted(chance.sample(range(600), (400, 60, 25, 60)[seed]))
    sent = [
        parse_sample(
            {"at": (start + timedelta(minutes=minute)).isoformat(), "grid_kw": chance.uniform(-3, 3)}
            | ({"import_kwh": minute**1.3 / 200} if seed < 3 or chance.random() < 0.3 else {})
        )[0]
        for minute in minutes
    ]
    pieces = [sent[first : first + 5] for first in range(0, len(sent), 5)]
    pieces.append(pieces.pop(3))
    with open_context(Settings(), SteppedClock(start)) as context, context.database.write() as db:
        save_sites(db, [site()], day("2026-02-10"))
        for piece in pieces:
            samples.add_samples(db, {EAN: piece})
            settle_sites(db, context, context.sites.refresh(db), start)
        (whole,), *_ = roll_up([(samples.load_readings(db, [EAN], FEBRUARY)[EAN][0], site())], FEBRUARY)
        for one, other in zip(quarter_hours.load(db, EAN, FEBRUARY), as_rows(whole, FEBRUARY), strict=True):
            assert astuple(one) == pytest.approx(astuple(other), abs=2e-6)


@pytest.mark.usefixtures("either_database")
async def test_raw_samples_go_after_a_week_and_a_late_repeat_takes_nothing_away(rig):
    rig.enrol(site())
    await rig.start()
    sent = samples_between("2026-02-10T00:00", "2026-02-10T12:00", timedelta(minutes=5))
    await rig.send(sent)
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    before = rig.query(quarter_hours.load, EAN, FEBRUARY)
    await rig.go_to("2026-02-17T06:00")
    assert rig.query(samples.load_samples, EAN, FEBRUARY)[0].at == at("2026-02-10T06:00")
    await rig.send([sent[10], {"at": "2026-02-09T20:00:00+01:00", "grid_kw": 1}])
    await until(lambda: len(rig.query(quarter_hours.load, EAN, FEBRUARY)) > len(before))
    assert rig.query(quarter_hours.load, EAN, FEBRUARY)[1:] == before
    assert rig.query(fees.tag_history, [EAN], day("2026-02-10"), day("2026-02-10"))[1].eligible


async def test_a_flood_is_dropped_unread_and_told_once_while_others_are_stored(rig, monkeypatch):
    monkeypatch.setattr(rate_limit, "BURST_UNITS", 50)
    monkeypatch.setattr(rate_limit, "UNITS_PER_S", 0)
    rig.enrol(site(), site(ean=OTHER))
    await rig.start()
    sent = samples_between("2026-02-10T00:00", "2026-02-10T12:00", timedelta(minutes=1))
    for seq, sample in enumerate(sent[:300], 1):
        await rig.send(sample | {"seq": seq})
    await rig.send(sent, OTHER)
    await until(lambda: len(rig.query(samples.load_samples, OTHER, FEBRUARY)) == 720)
    assert (len(rig.query(samples.load_samples, EAN, FEBRUARY)), rig.query(dead_letters.counts)) == (
        50,
        {"too_fast": 1},
    )
    await rig.go_to("2026-02-10T12:01")
    assert (rig.of_site("receipt")["stored_through_seq"], rig.of_site("receipt")["refused"][0]["kind"]) == (
        50,
        "too_fast",
    )
    assert EAN in rig.alerts("ops", "sites_flooding")[0]["message"]


async def test_the_move_to_postgresql_keeps_every_row_and_what_the_broker_queued(
    rig, cli_on_rig, postgres, monkeypatch
):
    await lived_in(rig, cli_on_rig)
    url = postgres.new_database()
    with monkeypatch.context() as patch:
        patch.setenv("SPOTPILOT_DATABASE_URL", url)
        assert "another `spotpilot run`" in cli_on_rig.error("db", "move")
    await rig.stop()
    await rig.send({"at": "2026-02-10T11:59:00+01:00", "grid_kw": 7})
    before = everything()
    monkeypatch.setenv("SPOTPILOT_DATABASE_URL", url)
    assert "hunter2" not in cli_on_rig.ok("db", "move").out
    assert everything() == before
    assert "is not empty" in cli_on_rig.error("db", "move")
    rig.open_database()
    await rig.start()
    await until(
        lambda: 7 in [one.grid_kw for one in rig.query(samples.load_samples, EAN, FEBRUARY)],
        "the queued sample",
    )
    rig.enrol(site(ean=ean(3)))
    await rig.wait_for(f"sites/{ean(3)}/plan")


@pytest.mark.usefixtures("either_database")
async def test_a_backup_restores_whole(rig, cli_on_rig, tmp_path, monkeypatch):
    await lived_in(rig, cli_on_rig)
    cli_on_rig.ok("db", "backup", tmp_path / "while-running.db")
    await rig.stop()
    before = everything()
    cli_on_rig.ok("db", "backup", file := tmp_path / "backup.db")
    assert "exists already" in cli_on_rig.error("db", "backup", file)
    monkeypatch.setenv("SPOTPILOT_DATABASE_URL", f"sqlite:///{tmp_path}/new.db")
    (tmp_path / "notes.txt").write_text("not a database")
    for wrong in ("notes.txt", "absent.db"):
        assert "is not a SpotPilot database" in cli_on_rig.error("db", "restore", tmp_path / wrong)
    cli_on_rig.ok("db", "restore", file)
    assert everything() == before


@pytest.mark.usefixtures("either_database")
async def test_a_site_is_exported_and_erased_and_no_other_is_touched(rig, cli_on_rig):
    cli = cli_on_rig
    await lived_in(rig, cli)
    exported, other = (cli.ok("sites", "export", one).out for one in (EAN, OTHER))
    document = json.loads(exported)
    assert (len(document["samples"]), document["samples"][0]["at"]) == (145, "2026-02-09T00:00:00+01:00")
    assert all(
        document[part]
        for part in ("site_versions", "quarter_hours", "fee_tags", "needs", "plan", "dispatch_sites")
    )
    assert (OTHER in exported, "$7$" in exported) == (False, False)
    assert "is still served" in cli.error("sites", "erase", EAN, "--yes")
    await rig.stop()
    cli.ok("sites", "remove", EAN)
    assert "still retains" in cli.error("sites", "erase", EAN, "--yes")
    await rig.start()
    assert "--yes" in cli.error("sites", "erase", EAN)
    other = cli.ok("sites", "export", OTHER).out
    cli.ok("sites", "erase", EAN, "--yes")
    assert cli.ok("sites", "export", OTHER).out == other
    await rig.go_to("2026-02-10T12:15")
    assert EAN not in repr([tuple(row) for rows in everything().values() for row in rows])
    rig.enrol(site(battery_kwh=0, battery_kw=0))
    assert set((await rig.wait_for(f"sites/{EAN}/plan"))["battery_kw"]) == {0}


def test_a_batch_that_we_fail_to_store_costs_its_sender_nothing(monkeypatch):
    monkeypatch.setattr(rate_limit, "BURST_UNITS", 3)
    sent = [
        Message(
            site_topic(EAN, "telemetry"),
            json.dumps(samples_between("2026-02-10T00:00", "2026-02-10T12:00")).encode(),
        )
    ]
    with open_context(Settings(), SteppedClock(at("2026-02-10T12:00"))) as context:
        with context.database.write() as db:
            save_sites(db, [site()], day("2026-02-10"))
        intake = Intake(context, False, lambda *_: None)
        with monkeypatch.context() as patch:
            patch.setattr(dead_letters, "add", None)
            with pytest.raises(TypeError):
                intake.store(sent)
        intake.interrupt()
        intake.store(sent)
        with context.database.read() as db:
            assert len(samples.load_samples(db, EAN, FEBRUARY)) == 48


def test_made_up_device_names_take_bounded_room():
    sent = samples_between("2026-02-10T00:00", "2026-02-10T01:00", timedelta(seconds=10))
    with (
        open_context(Settings(), SteppedClock(at("2026-02-10T12:00"))) as context,
        context.database.write() as db,
    ):
        samples.add_samples(
            db, {EAN: [parse_sample(one | {"devices": {one["at"]: {"power_kw": 1}}})[0] for one in sent]}
        )
        assert len(samples.load_readings(db, [EAN], FEBRUARY)[EAN][1]) == samples.MAX_DEVICE_NAMES
