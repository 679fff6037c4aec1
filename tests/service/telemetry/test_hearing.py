"""The daemon hears on any broker, and knows when it does not."""

import asyncio
import signal
import threading
from contextlib import asynccontextmanager
from datetime import timedelta

import pytest
from sqlalchemy import func, select

from connectors.database import dead_letters, schema, uptime
from connectors.mqtt import subscriber
from domain.days import quarter_of
from service.daemon.process import running_daemon
from service.telemetry import hearing
from tests.support.builders import site
from tests.support.mosquitto import free_port
from tests.support.rig import samples_between, until

SAMPLES = samples_between("2026-02-10T10:00", "2026-02-10T12:00")


def count(rig, table):
    return rig.query(lambda db: db.scalar(select(func.count()).select_from(table)))


@asynccontextmanager
async def follower(rig):
    settings = rig.daemon.context.settings.model_copy(update={"http_port": free_port()})
    async with running_daemon(settings, rig.clock) as daemon:
        await until(lambda: daemon.is_listening, "the follower to connect")
        yield daemon


class TestWithoutSharedSubscriptions:
    @pytest.fixture
    def broker(self, aedes):
        return aedes

    async def test_the_leader_stores_the_telemetry(self, on_postgres, rig):
        rig.enrol(site())
        await rig.start()
        for sample in SAMPLES:
            await rig.send(sample)
        await until(lambda: count(rig, schema.samples) == len(SAMPLES), "the samples")
        assert rig.daemon.readiness()["intake"]

    async def test_a_follower_is_ready_since_it_need_not_hear(self, on_postgres, rig):
        await rig.start()
        async with follower(rig) as second:
            await until(lambda: all(second.readiness().values()), "a ready follower")


async def test_a_follower_that_hears_nothing_is_not_ready(on_postgres, rig):
    """The access rules name only the logins that one node needs. So the probes must use those too."""
    acl = rig.broker.folder / "acl"

    def allow(*client_ids):
        acl.write_text(
            "topic readwrite echo\ntopic readwrite spotpilot/v1/#\n"
            + "".join(f"user spotpilot-{one}\ntopic readwrite #\n" for one in client_ids)
        )
        rig.broker.process.send_signal(signal.SIGHUP)

    allowed = ["publisher-1", "intake-1", "requests", "publisher-2"]
    allow(*allowed)
    rig.broker.kill()
    rig.broker.start(f"acl_file {acl}")
    await rig.watch()
    # With a password and no user, each connection logs in under its client id.
    await rig.start(mqtt_url=rig.broker.url.replace("//", "//:secret@"))
    async with follower(rig) as second:
        await asyncio.sleep(2.5)
        assert (rig.daemon.readiness()["intake"], second.readiness()["intake"]) == (True, False)
        allow(*allowed, "intake-2")
        await until(lambda: second.readiness()["intake"], "its own probes to come back")


async def test_with_shared_subscriptions_a_message_is_read_once(on_postgres, rig):
    rig.enrol(site())
    await rig.start()
    await rig.send(b"not JSON")
    await rig.send(SAMPLES[0])
    # The leader's plain session answers the request, so it has passed the telemetry too.
    await rig.send(b"[]]", leaf="requests")
    await until(lambda: count(rig, schema.samples) and count(rig, schema.dead_letters) >= 2)
    await rig.stop()
    assert sorted(letter.payload for letter in rig.query(dead_letters.latest, 9)) == ["[]]", "not JSON"]


async def test_what_is_sent_after_a_restart_of_mosquitto_and_before_we_return_is_stored(
    on_postgres, rig, monkeypatch
):
    rig.enrol(site())
    await rig.start()
    may_return, real = threading.Event(), subscriber.open_session
    monkeypatch.setattr(subscriber, "open_session", lambda *arguments: may_return.wait() and real(*arguments))
    try:
        rig.broker.process.send_signal(signal.SIGTERM)
        rig.broker.process.wait()
        rig.broker.start()
        await rig.watch()
        for sample in SAMPLES:
            await rig.send(sample)
    finally:
        may_return.set()
    await until(lambda: count(rig, schema.samples) == len(SAMPLES), "the samples")


@pytest.mark.usefixtures("either_database")
async def test_a_daemon_that_stops_hearing_is_not_ready_and_the_time_is_our_outage(rig, monkeypatch):
    """Mosquitto accepts a subscription that its ACL gives nothing to."""
    monkeypatch.setattr(hearing, "PROBE_AFTER_S", 0.2)
    monkeypatch.setattr(hearing, "DEAF_AFTER_S", 1.5)
    acl = rig.broker.folder / "acl"

    def allow(rights):
        acl.write_text(f"topic readwrite echo\ntopic {rights} #\n")
        rig.broker.process.send_signal(signal.SIGHUP)

    allow("readwrite")
    rig.broker.kill()
    rig.broker.start(f"acl_file {acl}")
    await rig.watch()
    await rig.start()
    started_at = rig.clock.now()
    await asyncio.sleep(2)
    await until(
        lambda: rig.daemon.readiness()["intake"], "probes to prove that a silent fleet would be heard"
    )

    allow("write")
    await until(lambda: not rig.daemon.readiness()["intake"], "it to notice")
    await asyncio.sleep(0.3)
    for _ in range(4):
        rig.clock.move_to(rig.clock.now() + timedelta(minutes=5))
        await asyncio.sleep(0.2)
    assert not rig.daemon.readiness()["intake"]

    allow("readwrite")
    await until(lambda: rig.daemon.readiness()["intake"], "it to hear again")
    first = quarter_of(started_at)
    assert rig.query(uptime.outage_quarters, first, rig.clock.now()) == {first, first + 1}
