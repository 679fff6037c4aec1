"""The Infigy bridge as a real process, against a socket.io server that plays the known fields."""

import asyncio
import json
from contextlib import asynccontextmanager
from datetime import timedelta
from unittest.mock import AsyncMock

import pytest
import socketio
from aiohttp import web

from connectors.controllers.infigy import merge_change
from connectors.controllers.registry import BUILT_IN_DIR, read_profile
from connectors.database import samples
from domain.days import quarter_of
from service.controller.averages import Averages
from service.controller.bridge import Bridge
from service.runtime.clock import SteppedClock, SystemClock
from tests.support.builders import EAN, at, site
from tests.support.cli import SPOTPILOT
from tests.support.mosquitto import free_port
from tests.support.rig import until

STORE = {
    "anim_EM_Consumption": [-0.5, -0.25, -0.25],
    "PV_ACTUAL_POWER": 4,
    "PV_ACTUAL_POWER_BATTERY": -2,
    "anim_HOME_ACTUAL_POWER": 1,
    "PV_ACTUAL_SOC": 61,
    "HW_INFO": {"Consumption": [0.7, 0.7, 0.6]},
    "HW_TEMP": 48.5,
    "WIFI_NAME": "private",
}


@asynccontextmanager
async def box(port, written):
    server, app = socketio.AsyncServer(async_mode="aiohttp"), web.Application()
    server.attach(app, socketio_path="core/socket.io")
    server.on("*", lambda *event: written.append(event))

    @server.event
    async def connect(sid, _environment):
        await server.emit("store:change", "nonsense", to=sid)
        await server.emit("store:snapshot", {"store": STORE}, to=sid)

    runner = web.AppRunner(app, shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    try:
        yield server
    finally:
        await server.shutdown()
        await runner.cleanup()


async def test_it_sends_the_boxs_readings_survives_its_restart_and_writes_nothing(rig, tmp_path, monkeypatch):
    rig.set_time(SystemClock().now().isoformat())
    rig.enrol(site())
    await rig.start()
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", f"mqtt://{EAN}:hunter2@127.0.0.1:{rig.broker.port}")
    monkeypatch.setenv("SPOTPILOT_DATA_DIR", str(tmp_path / "home"))
    port, written, log = free_port(), [], tmp_path / "bridge.log"

    def last():
        quarter = quarter_of(rig.clock.now())
        return next(reversed(rig.query(samples.load_samples, EAN, range(quarter, quarter + 2))), None)

    command = [SPOTPILOT, "bridge", "infigy", "--box", f"127.0.0.1:{port}", "--every", "1"]
    with log.open("w") as stderr:
        bridge = await asyncio.create_subprocess_exec(*command, stderr=stderr)
    try:
        async with box(port, written) as server:
            first = await until(last, "a sample")
            await server.emit("store:change", {"payload": {"anim_EM_Consumption.0": -0.4}})
            await until(lambda: last().grid_kw == -0.9, "the change")
            await until(lambda: "--battery-sign discharge" in log.read_text(), "the warning")
        await until(lambda: "box_unreachable" in log.read_text().partition("box_connected")[2])
        async with box(port, written):
            await until(lambda: last().grid_kw == -1, "the new snapshot")
    finally:
        bridge.terminate()
        assert await bridge.wait() == 0
    assert (first.seq, first.grid_kw, first.pv_kw, first.battery_kw, first.battery_soc_pct) == (
        1,
        -1,
        4,
        -2,
        61,
    )
    assert first.devices == {"boiler": {"power_kw": 2, "temperature_c": 48.5}}
    assert written == []
    assert "hunter2" not in log.read_text()
    assert [line for line in map(json.loads, log.read_text().splitlines()) if line["level"] == "error"] == []


def test_powers_are_means_over_time_and_a_lost_box_gives_no_sample():
    averages, noon = Averages(), at("2026-02-10T12:00")

    def after(seconds):
        return noon + timedelta(seconds=seconds)

    averages.see({"grid_kw": 4, "battery_soc_pct": 50}, noon)
    averages.see({"grid_kw": 0, "battery_soc_pct": 51}, after(15))
    assert averages.take(after(60)) == {
        "at": "2026-02-10T12:00:00+01:00",
        "grid_kw": 1,
        "battery_soc_pct": 50,
    }
    averages.see({"grid_kw": 2}, after(70))
    averages.see(None, after(80))
    assert averages.take(after(120)) == {
        "at": "2026-02-10T12:01:00+01:00",
        "grid_kw": 1,
        "battery_soc_pct": 51,
    }
    assert averages.take(after(180)) is None


def test_counters_are_those_of_the_samples_own_time():
    averages, noon, sent = Averages(), at("2026-02-10T12:00"), []
    for minute in range(11):
        now = noon + timedelta(minutes=minute)
        late_counter = {"export_kwh": 7} if minute else {}
        averages.see({"grid_kw": 6, "import_kwh": 100 + minute / 10} | late_counter, now)
        if minute in (5, 10):
            sent.append(averages.take(now))
    assert sent == [
        {"at": "2026-02-10T12:00:00+01:00", "grid_kw": 6, "import_kwh": 100},
        {"at": "2026-02-10T12:05:00+01:00", "grid_kw": 6, "import_kwh": 100.5, "export_kwh": 7},
    ]


@pytest.mark.parametrize("bad", [65535, 655.35, 999, float("nan"), "unavailable", None, [1, 2]])
async def test_a_moment_with_no_reading_leaves_the_means_true(bad):
    link, clock, store = AsyncMock(), SteppedClock(at("2026-02-10T12:00")), {}
    bridge = Bridge(link, read_profile(BUILT_IN_DIR / "infigy.toml"), None, clock)
    changes = [
        (STORE, 20),
        ({"PV_ACTUAL_POWER": bad, "HW_INFO": {"Consumption": [bad, 0, 0]}, "anim_EM_Consumption.0": 5.5}, 1),
        (STORE, 19),
        ({"anim_EM_Consumption.0": bad}, 1),
        (STORE, 20),
    ]
    for change, seconds in changes:
        merge_change(store, change)
        bridge.see(store)
        clock.move_to(clock.now() + timedelta(seconds=seconds))
    await bridge.send()
    (sample,) = link.record.call_args.args
    assert (sample["grid_kw"], sample["pv_kw"], sample["devices"]["boiler"]["power_kw"]) == (-0.9, 4, 2)


async def test_a_field_that_stays_unreadable_is_sent_as_text_beside_the_rest():
    link, clock, store = AsyncMock(), SteppedClock(at("2026-02-10T12:00")), {}
    bridge = Bridge(link, read_profile(BUILT_IN_DIR / "infigy.toml"), None, clock)
    merge_change(store, STORE)
    merge_change(store, {"HW_TEMP": -127, "HW_INFO": {"Consumption": "unavailable"}, "PV_ACTUAL_POWER": "?"})
    bridge.see(store)
    clock.move_to(at("2026-02-10T12:01"))
    await bridge.send()
    (sample,) = link.record.call_args.args
    assert (sample["grid_kw"], sample["pv_kw"], sample["battery_soc_pct"]) == (-1, "?", 61)
    assert sample["devices"] == {"boiler": {"power_kw": "unavailable", "temperature_c": "-127"}}


def test_bad_settings_are_named_without_quoting_a_secret(cli, monkeypatch):
    assert "SPOTPILOT_MQTT_URL" in cli.error("bridge", "infigy", "--box", "127.0.0.1:9")
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", "mqtt://hunter2@127.0.0.1:9")
    assert "hunter2" not in cli.error("bridge", "infigy", "--box", "127.0.0.1:9")
    assert "--box: must look like" in cli.error("bridge", "infigy", "--box", "ftp://127.0.0.1", "--ean", EAN)
