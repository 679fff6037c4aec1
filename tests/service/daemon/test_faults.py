"""Whatever breaks, every sample is stored once, the totals match, and the retained topics come back."""

import asyncio
import random
import resource
import signal
import sqlite3
import threading
from contextlib import closing
from decimal import Decimal

import pytest
from sqlalchemy import func, select

from connectors.database import checkpoints, schema
from domain.days import delivery_day
from domain.prices import MarketDay
from service.demo.standin import soap_reply
from service.runtime.clock import SystemClock
from tests.support.builders import day, numbered_day
from tests.support.market import WEB_PAGE
from tests.support.postgres import Postgres
from tests.support.trial import Trial, eventually


@pytest.fixture
def new_trial(cli, mosquitto, tmp_path, monkeypatch):
    return lambda **options: Trial(mosquitto, tmp_path, monkeypatch, **options)


def stored(trial):
    return trial.query(select(func.count()).select_from(schema.samples))[0][0]


async def stores_more(trial):
    before = stored(trial)
    await eventually(lambda: stored(trial) > before + 30, "more samples")


async def started(trial):
    daemon = await trial.start_daemon().ready()
    trial.connect_homes()
    trial.keep_living()
    await stores_more(trial)
    return daemon


async def test_the_daemon_is_killed_at_random_moments(new_trial):
    chance = random.Random(7)
    async with new_trial() as trial:
        daemon = await started(trial)
        for _ in range(3):
            await asyncio.sleep(chance.random() / 2)
            daemon.kill()
            daemon = trial.start_daemon()
            await eventually(lambda daemon=daemon: "intake_connected" in daemon.events(), "a restart")
        await trial.check_nothing_is_lost()


async def test_the_broker_is_killed_and_then_comes_back_empty_with_what_it_had_queued_lost(new_trial):
    async with new_trial() as trial:
        daemon = await started(trial)
        for is_emptied in (False, True):
            # It saves its state, and then takes in more that it cannot deliver.
            trial.broker.process.send_signal(signal.SIGUSR1)
            daemon.popen.send_signal(signal.SIGSTOP)
            await asyncio.sleep(0.5)
            trial.broker.kill()
            if is_emptied:
                (trial.broker.folder / "mosquitto.db").unlink()
            daemon.popen.send_signal(signal.SIGCONT)
            await eventually(lambda: daemon.failing_checks() == {"broker", "intake"}, "/readyz to say so")
            trial.broker.start()
            await stores_more(trial)
        await trial.check_nothing_is_lost()


@pytest.mark.parametrize("fault", ["locked", "full"])
async def test_while_sqlite_cannot_be_written_nothing_is_acknowledged(new_trial, fault):
    async with new_trial() as trial:
        daemon = await started(trial)
        with closing(sqlite3.connect(trial.database.path, isolation_level=None, timeout=30)) as other:
            if fault == "locked":
                other.execute("BEGIN IMMEDIATE")
            else:
                # As on a full disk, no file can grow, and the log cannot be used again while we read.
                other.execute("BEGIN").execute("SELECT * FROM marks").fetchall()
                resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (2**16, -1))
            await eventually(lambda: "intake" in daemon.failing_checks(), "/readyz to say so")
            before = stored(trial)
            await trial.live(2)
            await asyncio.sleep(0.5)
            assert stored(trial) == before < trial.steps * len(trial.sites)
            receipts = [one.link.documents["receipt"] or {} for one in trial.controllers]
            assert sum(receipt.get("stored_through_seq", 0) for receipt in receipts) <= before
            # Only the broker's queue can bring these back.
            held = [one.link.outbox.forget_through(trial.steps) for one in trial.controllers]
            assert all(held)
            daemon.kill()
        await trial.start_daemon().ready()
        await trial.check_nothing_is_lost()


async def test_postgresql_crashes_and_comes_back(new_trial, monkeypatch):
    with closing(Postgres("fsync=off")) as postgres:
        monkeypatch.setenv("SPOTPILOT_DATABASE_URL", postgres.new_database())
        async with new_trial() as trial:
            daemon = await started(trial)
            await asyncio.to_thread(postgres.crash)
            await eventually(lambda: {"database", "intake"} <= daemon.failing_checks(), "/readyz to say so")
            assert (daemon.get("/healthz").status_code, daemon.get("/api/v1/sites").status_code) == (200, 503)
            await asyncio.to_thread(postgres.start)
            await daemon.ready()
            await trial.check_nothing_is_lost()


@pytest.mark.usefixtures("on_postgres")
async def test_processes_share_the_work_and_take_over_from_a_dead_leader(new_trial, cli):
    today = delivery_day(SystemClock().now())
    cli.market.days[today] = MarketDay(today, (Decimal(-5),) * len(cli.market.days[today].prices_mwh))
    async with new_trial() as trial:
        leader = await started(trial)
        others = [await one.ready() for one in (trial.start_daemon(), trial.start_daemon())]
        for one in (leader, *others):
            await eventually(
                lambda one=one: "spotpilot_samples_total 0.0" not in one.get("/metrics").text, "its share"
            )
        assert ["leading" in one.events() for one in (leader, *others)] == [True, False, False]
        leader.kill()
        await eventually(lambda: sum("leading" in one.events() for one in others) == 1, "a new leader")

        def slots():
            with trial.database.read() as db:
                return checkpoints.load(db, "slots")

        await eventually(lambda: slots() == [2, 3], "the dead one's queue to be drained")
        # Nothing is resent, so the dead one's share must have come from its queue.
        for one in trial.controllers:
            one.link.outbox.forget_through(trial.steps)
        await trial.check_nothing_is_lost()
        assert (
            len(
                trial.query(select(schema.alert_events).where(schema.alert_events.c.kind == "negative_price"))
            )
            == 1
        )


async def test_a_market_that_misbehaves_stops_nothing_else_and_spoils_no_price(new_trial, cli):
    today, released = delivery_day(SystemClock().now()), threading.Event()
    good = soap_reply([cli.market.days[today]])
    replies = [
        (500, "oops"),
        WEB_PAGE,
        (200, good[: len(good) // 2]),
        (200, soap_reply([numbered_day(day("2026-01-05"))])),
    ]
    async with new_trial() as trial:
        trial.callback(released.set)
        trial.connect_homes()
        trial.keep_living()
        for reply in replies:
            cli.market.requests.clear()
            cli.market.replies |= dict.fromkeys(("/ote", "/cnb"), reply)
            daemon = trial.start_daemon()
            await eventually(
                lambda daemon=daemon: {"prices_awaited", "rate_source_failed"} <= set(daemon.events()),
                "a try",
            )
            daemon.kill()
        # Both hang, and in the end answer.
        cli.market.replies |= dict.fromkeys(("/ote", "/cnb"), lambda *_: released.wait() and None)
        await trial.start_daemon().ready()
        await stores_more(trial)
        assert trial.query(select(schema.market_days)) == trial.query(select(schema.fixings)) == []
        released.set()
        await trial.check_nothing_is_lost()


async def test_the_whole_fleet_backfills_at_once_and_prices_do_not_wait_for_it(new_trial, cli):
    released = threading.Event()
    cli.market.replies["/ote"] = lambda *_: released.wait() and None
    async with new_trial(homes=15) as trial:
        trial.callback(released.set)
        await trial.live(1100)
        await trial.start_daemon().ready()
        command = trial.broker.client("mosquitto_sub", "-t", "spotpilot/v1/prices/today", "-C", "1", "-N")
        listener = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        trial.connect_homes()
        await stores_more(trial)
        released.set()
        # Lists keep coming for as long as the prices take.
        while listener.returncode is None:
            await trial.live(50)
        assert b'"periods"' in (await listener.communicate())[0]
        await trial.check_nothing_is_lost()
