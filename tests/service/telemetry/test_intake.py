"""Telemetry through a real broker into the database."""

import random
import sqlite3
from datetime import timedelta

import pytest
from sqlalchemy import func, select

from connectors.database import dead_letters, quarter_hours, samples, schema
from connectors.database.sites import lock_sites
from domain.days import quarter_of
from tests.support.builders import EAN, at, ean, site
from tests.support.rig import samples_between, until

pytestmark = pytest.mark.usefixtures("either_database")
NOW = "2026-02-10T12:00:00+01:00"


def stored_samples(rig):
    return rig.query(lambda db: db.scalar(select(func.count()).select_from(schema.samples)))


def energies(rig, of=EAN):
    return rig.query(
        quarter_hours.load, of, range(quarter_of(at("2026-01-01")), quarter_of(at("2026-03-01")))
    )


async def rolled_up(rig, count):
    await until(lambda: stored_samples(rig) == count, f"{count} samples")
    await until(
        lambda: not rig.query(lambda db: db.execute(select(schema.pending_rollups)).all()), "roll-ups"
    )


async def test_duplicate_late_unordered_and_replayed_samples_give_the_same_totals(rig):
    tidy, messy = ean(1), ean(2)
    rig.enrol(site(ean=tidy, battery_kwh=0, pv_kwp=0), site(ean=messy, battery_kwh=0, pv_kwp=0))
    await rig.start()
    sent = samples_between("2026-02-10T06:00", "2026-02-10T11:00", timedelta(minutes=7))
    for number, sample in enumerate(sent):
        sample.update(grid_kw=number % 5, import_kwh=round(1000 + 0.01 * number**2, 2))
    await rig.send(sent, tidy)
    shuffled = random.Random(1).sample(sent, len(sent))
    for number, sample in enumerate(shuffled, 1):
        await rig.send(sample, messy, retain=True)
        await rig.send(shuffled[0], messy)
        await rolled_up(rig, len(sent) + number)
    await rig.stop()
    await rig.start()
    assert energies(rig, messy) == energies(rig, tidy)
    assert sum(row.import_kwh for row in energies(rig, tidy)) == pytest.approx(
        0.01 * (len(sent) - 1) ** 2, abs=1e-4
    )
    assert energies(rig, tidy)[0].quarter == quarter_of(at("2026-02-10T06:00"))


BAD_MESSAGES = [
    (b"", "bad_message", "not valid JSON"),
    (b"\xff\xfe\x00", "bad_message", "not valid JSON"),
    (b"[" * 5000, "bad_message", "not valid JSON"),
    (b" " * (2 * 2**20 + 1), "bad_message", "the limit is"),
    (b"42", "bad_sample", "must be a JSON object"),
    (
        b'{"at": "%s", "grid_kw": NaN}' % NOW.encode(),
        "bad_sample",
        "grid_kw: Input should be a finite number",
    ),
    (
        b'{"at": "%s", "grid_kw": 1e999}' % NOW.encode(),
        "bad_sample",
        "grid_kw: Input should be a finite number",
    ),
    ({"at": NOW}, "bad_sample", "grid_kw: Field required"),
    ({"at": NOW, "grid_kw": True}, "bad_sample", "grid_kw: Input should be a valid number"),
    ({"at": NOW, "grid_kw": "\0\x1b[2J"}, "bad_sample", "grid_kw"),
    ({"at": "2026-02-10T12:00:00", "grid_kw": 1}, "bad_sample", "at: Input should have timezone info"),
    ({"at": 1770721200, "grid_kw": 1}, "bad_sample", "at: must be an RFC 3339 time"),
    ({"at": NOW, "seq": 2**70, "battery_soc_pct": 140}, "bad_sample", "battery_soc_pct"),
    ({"at": NOW, "grid_kw": 2100}, "implausible_power", "is it in watts?"),
    ({"at": NOW, "pv_kw": 5600}, "implausible_power", "pv_kw"),
    ({"at": "2026-02-10T12:00:00Z", "grid_kw": 1}, "wrong_clock", "in the future"),
    ({"at": "0001-01-01T00:00:00+01:00", "grid_kw": 1}, "wrong_clock", "over 45 days old"),
]


async def test_bad_messages_are_kept_with_reasons_and_intake_goes_on(rig):
    rig.enrol(site())
    await rig.start()
    for payload, _, _ in BAD_MESSAGES:
        await rig.send(payload)
    await rig.send({"at": NOW, "grid_kw": 1}, ean="'; DROP TABLE samples; --")
    await rig.send([{"at": NOW, "grid_kw": 1, "vendor_field": "ignored"}, {"at": NOW}])
    await rolled_up(rig, 1)

    *letters, unknown, in_list = reversed(rig.query(dead_letters.latest, 100))
    assert len(letters) == len(BAD_MESSAGES)
    for letter, (_, kind, reason) in zip(letters, BAD_MESSAGES, strict=True):
        assert (letter.ean, letter.kind) == (EAN, kind)
        assert reason in letter.reason
        assert (letter.reason + letter.payload).isprintable()
    assert (unknown.kind, unknown.ean) == ("unknown_site", "'; DROP TABLE samples; --")
    assert in_list.reason == "sample 2: grid_kw: Field required"


async def test_dead_letters_are_bounded_but_all_counted(rig, cli):
    await rig.start(dead_letter_limit=5)
    for number in range(30):
        await rig.send({"n": number}, ean="[bold]stranger")
    await until(lambda: rig.query(dead_letters.counts) == {"unknown_site": 30})
    shown = cli.json("dead-letters")
    assert [letter["payload"] for letter in shown["newest"]] == [f'{{"n": {n}}}' for n in range(29, 24, -1)]
    assert "[bold]stranger" in cli.ok("dead-letters").out


async def test_a_message_is_not_acknowledged_before_its_commit(rig, monkeypatch):
    rig.enrol(site())
    await rig.start()
    tries = []

    def fail_after_inserting(db, letters, limit):
        if count := db.scalar(select(func.count()).select_from(schema.samples)):
            tries.append(count)
            raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(dead_letters, "add", fail_after_inserting)
        await rig.send({"at": NOW, "grid_kw": 1})
        await until(lambda: tries)
        await rig.stop()
    assert (tries[0], stored_samples(rig)) == (1, 0)
    await rig.start()
    await rolled_up(rig, 1)


async def test_intake_waits_out_a_locked_database(rig):
    rig.enrol(site())
    await rig.start()
    with rig.database.write() as other:
        lock_sites(other, [EAN])
        await rig.send({"at": NOW, "grid_kw": 1})
        await rig.retained("status")
        assert stored_samples(rig) == 0
    await rolled_up(rig, 1)


async def test_samples_sent_while_the_daemon_is_down_are_stored_when_it_returns(rig):
    rig.enrol(site())
    await rig.start()
    await rig.stop()
    for sample in samples_between("2026-02-09T11:00", "2026-02-10T11:00", timedelta(minutes=1)):
        await rig.send(sample)
    await rig.start()
    await until(lambda: stored_samples(rig) == 1440)


async def test_an_old_sample_does_not_replace_the_batterys_latest_charge(rig):
    rig.enrol(site())
    await rig.start()
    await rig.send({"at": NOW, "grid_kw": 1, "battery_soc_pct": 80})
    await rolled_up(rig, 1)
    await rig.send({"at": "2026-02-10T09:00:00+01:00", "grid_kw": 1, "battery_soc_pct": 20})
    await rolled_up(rig, 2)
    state = rig.query(samples.load_states)[EAN]
    assert (state.battery_soc_pct, state.first_at, state.last_at) == (80, at("2026-02-10T09:00"), at(NOW))


async def test_a_counter_reset_is_reported_for_its_site(rig, cli):
    rig.enrol(site())
    await rig.start()
    sent = samples_between("2026-02-10T10:00", "2026-02-10T11:00")
    await rig.send([s | {"import_kwh": kwh} for s, kwh in zip(sent, (900, 900.3, 0.1, 0.4), strict=True)])
    await rolled_up(rig, 4)
    shown = cli.json("sites", "show", EAN)
    assert [row["import_kwh"] for row in shown["quarter_hours"]] == [0.3, 0.25, 0.3, None]
    assert [fault["kind"] for fault in shown["faults"]] == ["counter_reset"]
    assert "fell from 900.3 to 0.1" in cli.ok("sites", "show", EAN).out
