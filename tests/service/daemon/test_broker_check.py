"""`spotpilot broker-check` against real brokers."""

import asyncio
import json
import re
import socket
import subprocess
from contextlib import AsyncExitStack
from itertools import count

import pytest

from connectors.database import samples
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.check import RECEIVER_ID, findings, trials
from service.runtime.clock import SystemClock
from service.runtime.tasks import cancel_all
from tests.support.builders import EAN
from tests.support.mosquitto import free_port
from tests.support.packet_proxy import CONNACK, PUBLISH, kind, packet_proxy
from tests.support.rig import ROOT, Rig, until
from tests.support.secured import SecuredMosquitto, add_site

ALL_OK = dict.fromkeys(("access", "mqtt5", "queue", "window", "retained", "shared", "size"), "ok")


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(findings, "RETAINED_MESSAGES", 300)
    monkeypatch.setattr(findings, "NEEDED_RETAINED_PER_S", 1)
    monkeypatch.setattr(trials, "QUIET_S", 0.7)


@pytest.fixture
def check(cli, monkeypatch):
    def run(url):
        if url:
            monkeypatch.setenv("SPOTPILOT_MQTT_URL", url)
        result = cli.run("broker-check", "--queue", 1500, "--json")
        report = json.loads(result.out)
        by_check = {finding["check"]: finding for finding in report["findings"]}
        assert result.code == (not report["ok"]) == ("failure" in verdicts(by_check).values())
        return by_check

    return run


@pytest.fixture
def secured(cli, tmp_path, monkeypatch):
    broker = SecuredMosquitto(cli, tmp_path / "data" / "broker")
    monkeypatch.setenv("SPOTPILOT_MQTT_CA_FILE", str(broker.ca_file))
    yield broker
    broker.kill()


def verdicts(by_check):
    return {name: finding["verdict"] for name, finding in by_check.items()}


def restarted(mosquitto, *arguments, **options):
    mosquitto.kill()
    mosquitto.start(*arguments, **options)
    return mosquitto.url


def leftovers(broker):
    """What is retained, and what the check's session would still get."""
    subprocess.run(
        broker.client("mosquitto_pub", "-t", "spotpilot/check/queue/1", "-m", "queued"), check=True
    )
    command = broker.client("mosquitto_sub", "-c", "-i", RECEIVER_ID, "-t", "#", "-F", "%t", "-W", "1")
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def test_mosquitto_with_our_settings_passes_and_nothing_is_left(check, mosquitto):
    assert verdicts(check(mosquitto.url)) == ALL_OK
    assert leftovers(mosquitto) == []


def test_a_default_mosquitto_is_told_to_lengthen_its_queue(cli, mosquitto, monkeypatch):
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", restarted(mosquitto, is_tuned=False))
    result = cli.run("broker-check", "--queue", 1500)
    assert result.code == 1
    assert re.search(r"queue +failure +it kept 1,0\d\d of 1,500 messages", result.out)
    assert "Mosquitto: max_queued_messages 1000000" in result.out


def test_aedes_will_do_for_one_daemon(check, aedes):
    assert verdicts(check(aedes.url)) == ALL_OK | {"mqtt5": "warning", "shared": "warning"}
    assert leftovers(aedes) == []


def test_the_embedded_broker_is_tried_beside_the_one_that_runs(check, monkeypatch):
    with socket.create_server(("127.0.0.1", free_port())) as running:
        monkeypatch.setenv("SPOTPILOT_EMBEDDED_MQTT_PORT", str(running.getsockname()[1]))
        report = check(None)
    assert verdicts(report) == ALL_OK | {"mqtt5": "warning", "window": "warning"}
    assert "sends 100 messages" in report["window"]["found"]


@pytest.mark.parametrize(
    ("setting", "name", "verdict", "found"),
    [
        ("retain_available false", "retained", "failure", "broke off"),
        ("max_packet_size 1500000", "size", "warning", "2,048 KiB"),
        ("max_packet_size 100000", "size", "failure", "128 KiB"),
    ],
)
def test_a_limit_is_found_and_its_setting_named(check, mosquitto, setting, name, verdict, found):
    report = check(restarted(mosquitto, setting))
    assert verdicts(report) == ALL_OK | {name: verdict}
    assert found in report[name]["found"]
    assert setting.split()[0] in report[name]["settings"]["Mosquitto"]


async def test_a_broker_that_delivers_without_retaining_or_deleting_is_found(mosquitto):
    """As EMQX does above its rate. The proxy takes the retain flag off 50 messages and 20 deletions."""
    retained = count()

    def limit_retaining(packet):
        if kind(packet) == PUBLISH and packet[0] & 1 and 250 <= next(retained) < 320:
            return bytes([packet[0] & ~1]) + packet[1:]
        return packet

    async with packet_proxy(mosquitto.port) as proxy:
        proxy.to_broker = limit_retaining
        report = [one async for one in findings.check_broker(BrokerAddress("127.0.0.1", proxy.port), 10)]
    (failure,) = [one for one in report if one.verdict != "ok"]
    assert "retained 250 of 300" in failure.found
    assert "retainer.max_publish_rate" in failure.settings["EMQX"]
    assert leftovers(mosquitto) == []


async def test_a_session_that_is_kept_only_two_hours_is_found(mosquitto):
    granted = b"\x05\x11" + (7200).to_bytes(4)
    async with packet_proxy(mosquitto.port) as proxy:
        proxy.to_client = lambda packet: (
            b"\x20\x08" + packet[2:4] + granted if kind(packet) == CONNACK else packet
        )
        report = [one async for one in findings.check_broker(BrokerAddress("127.0.0.1", proxy.port), 10)]
    (warning,) = [one for one in report if one.verdict != "ok"]
    assert (warning.check, warning.verdict) == ("session", "warning")
    assert "for 2 hours" in warning.found


@pytest.mark.parametrize("topic", [b"check/queue/5", b"check/retained/5"])
async def test_an_interrupted_check_cleans_up(mosquitto, topic):
    async with packet_proxy(mosquitto.port) as proxy:
        is_under_way = asyncio.Event()
        proxy.to_broker = lambda packet: (topic in packet and is_under_way.set()) or packet

        async def run():
            return [one async for one in findings.check_broker(BrokerAddress("127.0.0.1", proxy.port), 1500)]

        checking = asyncio.create_task(run())
        await is_under_way.wait()
        await cancel_all([checking])
    assert leftovers(mosquitto) == []


async def test_under_our_access_rules_it_disturbs_neither_the_daemon_nor_a_home(
    check, cli, secured, tmp_path
):
    secured.start()
    secured.passwords[EAN] = add_site(cli, EAN)
    async with AsyncExitStack() as stack:
        rig = Rig(secured, tmp_path / "data", stack)
        rig.set_time(SystemClock().now().isoformat())
        await rig.start(settle=False)
        await until(lambda: rig.daemon.is_listening and rig.daemon.is_idle)
        async with secured.connect(EAN) as home:
            await home.subscribe([(f"{ROOT}status", 1), ("spotpilot/check/#", 1)])
            assert verdicts(await asyncio.to_thread(check, secured.url)) == ALL_OK
            heard = [(await anext(home.messages)).payload for _ in range(len(home.messages))]
            assert heard == [b'{"status":"online"}']

            await rig.stop()
            sample = {"at": rig.clock.now().isoformat(), "grid_kw": 1}
            await home.publish(f"{ROOT}sites/{EAN}/telemetry", json.dumps(sample), qos=1)
        assert verdicts(await asyncio.to_thread(check, secured.url)) == ALL_OK
        await rig.start(settle=False)
        await until(lambda: EAN in rig.query(samples.load_states), "the queued sample")


@pytest.mark.parametrize("file", ["passwords", "acl"])
def test_access_files_that_are_too_old_are_explained_and_the_advice_works(check, cli, secured, file):
    path = secured.folder / file
    path.write_text(
        re.sub(r"(?m)^(spotpilot-check|topic readwrite spotpilot/check).*\n", "", path.read_text())
    )
    secured.start()
    report = check(secured.url)
    assert verdicts(report) == {"access": "failure"}
    assert "`spotpilot broker-config`" in report["access"]["advice"]
    cli.ok("broker-config")
    assert verdicts(check(secured.url)) == ALL_OK


def test_a_broker_that_is_away_or_unknown_is_explained(check, secured, monkeypatch):
    assert "Check that it runs" in check(secured.url)["access"]["advice"]
    secured.start()
    monkeypatch.delenv("SPOTPILOT_MQTT_CA_FILE")
    report = check(secured.url)
    assert "SPOTPILOT_MQTT_CA_FILE" in report["access"]["advice"]
    assert re.search("://:(.*)@", secured.url)[1] not in str(report)


@pytest.mark.parametrize("user", ["spotpilot-intake", "spotpilot-publisher-2", EAN])
def test_it_does_not_log_in_as_the_daemon_or_a_home(cli, mosquitto, monkeypatch, user):
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", mosquitto.url.replace("//", f"//{user}:secret@"))
    assert f"logging in as {user} could end" in cli.error("broker-check")


def test_a_mistyped_host_name_is_named(cli, monkeypatch):
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", "mqtt://:secret@127.0..1")
    assert "SPOTPILOT_MQTT_URL: 127.0..1 is not a host name" in cli.error("broker-check")
