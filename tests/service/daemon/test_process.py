"""The installed command as a real process, on the real clock."""

import json
import signal
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from tests.support.builders import EAN, SITE_ROW, SITES_HEADER
from tests.support.cli import SPOTPILOT
from tests.support.mosquitto import Mosquitto, free_port, program
from tests.support.shared import market


@contextmanager
def daemon(*awaited_events):
    with subprocess.Popen([SPOTPILOT, "run"], stderr=subprocess.PIPE, text=True) as process:
        process.log = []
        try:
            wait_for(process, *awaited_events)
            yield process
        finally:
            process.kill()


def wait_for(process, *events):
    awaited = set(events)
    while awaited:
        process.log.append(json.loads(process.stderr.readline()))
        awaited.discard(process.log[-1]["event"])


def messages(broker, topic):
    command = broker.client("mosquitto_sub", "-t", f"spotpilot/v1/{topic}", "-W", "30")
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield from map(json.loads, process.stdout)
        finally:
            process.kill()


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_however_it_stops_the_status_says_offline(cli, mosquitto, monkeypatch, stop, code):
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", mosquitto.url)
    with daemon("publisher_connected", "intake_connected", "prices_stored") as process:
        assert next(messages(mosquitto, "status")) == {"status": "online"}
        process.send_signal(stop)
        assert process.wait(30) == code
        rest = [json.loads(line) for line in process.stderr]
    assert {"status": "offline"} in messages(mosquitto, "status")
    assert code != 0 or rest[-1]["event"] == "stopped"
    assert [line for line in rest if line["level"] == "error"] == []


def test_it_waits_for_a_broker_that_is_not_up_yet_and_logs_no_secret(cli, tmp_path, monkeypatch):
    broker = Mosquitto(tmp_path / "late")
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", f"mqtt://service:hunter2@127.0.0.1:{broker.port}")
    monkeypatch.setenv("SPOTPILOT_ENTSOE_URL", f"{cli.url}/entsoe")
    monkeypatch.setenv("SPOTPILOT_ENTSOE_TOKEN", "hunter2")
    monkeypatch.setenv("SPOTPILOT_LOG_LEVEL", "DEBUG")
    cli.market.replies["/ote"] = 503, "down"
    with daemon("publisher_disconnected", "intake_disconnected", "price_source_failed") as process:
        try:
            broker.start()
            wait_for(process, "publisher_connected", "intake_connected")
        finally:
            broker.kill()
    assert cli.market.times_asked("/entsoe", "hunter2")
    assert "hunter2" not in json.dumps(process.log)


@pytest.mark.usefixtures("either_database")
def test_with_no_broker_set_it_runs_its_own_and_only_once(cli, tmp_path, monkeypatch):
    embedded = Mosquitto(tmp_path / "clients")
    monkeypatch.setenv("SPOTPILOT_EMBEDDED_MQTT_PORT", str(embedded.port))
    (tmp_path / "sites.csv").write_text(f"{SITES_HEADER}\n{SITE_ROW}\n")
    cli.ok("sites", "import", tmp_path / "sites.csv")
    with daemon("publisher_connected", "intake_connected") as process:
        assert next(messages(embedded, f"sites/{EAN}/fee"))["trade_fee_czk_mwh"] == 390
        cli.ok("fees", "override", EAN, "--day", "today", "--fee", "smart", "--reason", "A faulty modem.")
        assert 350 in (fee["trade_fee_czk_mwh"] for fee in messages(embedded, f"sites/{EAN}/fee"))
        sample = json.dumps([{"at": datetime.now(UTC).isoformat(), "grid_kw": 1, "seq": 1}])
        subprocess.run(
            embedded.client("mosquitto_pub", "-t", f"spotpilot/v1/sites/{EAN}/telemetry", "-m", sample),
            check=True,
        )
        assert next(messages(embedded, f"sites/{EAN}/receipt"))["stored_through_seq"] == 1
        for name in ("SPOTPILOT_EMBEDDED_MQTT_PORT", "SPOTPILOT_HTTP_PORT"):
            monkeypatch.setenv(name, str(free_port()))
        second = subprocess.run([SPOTPILOT, "run"], capture_output=True, text=True, check=False)
        assert (second.returncode, "another `spotpilot run`" in second.stderr) == (1, True)
        process.terminate()
        assert process.wait(30) == 0


def test_tls_is_used_and_the_certificate_is_checked(cli, tmp_path, monkeypatch):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "cert.pem", free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True)
    broker = Mosquitto(tmp_path / "tls")
    broker.start(f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}")
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", f"mqtts://127.0.0.1:{port}")
    try:
        with daemon("publisher_disconnected", "intake_disconnected") as process:
            assert json.dumps(process.log).count("CERTIFICATE_VERIFY_FAILED") >= 2
        monkeypatch.setenv("SPOTPILOT_MQTT_CA_FILE", str(certificate))
        with daemon("publisher_connected", "intake_connected"):
            assert len(next(messages(broker, "prices/today"))["periods"]) >= 92
    finally:
        broker.kill()


def run_demo(*arguments):
    result = subprocess.run([SPOTPILOT, "demo", *arguments], capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_the_demo_passes_13_00_and_saves_money_whatever_the_environment_says(monkeypatch, tmp_path):
    monkeypatch.setenv("SPOTPILOT_MQTT_URL", "not a URL")
    out = run_demo("--day", "2026-02-10", "--homes", "10", "--hours", "11")
    assert "synthetic" in out.splitlines()[0]
    assert "13:05  prices/tomorrow: 2026-02-11" in out
    assert "9 at 350 Kč/MWh, 1 at 390 Kč/MWh" in out
    assert "the homes delivered -" in out
    (total,) = [line.split() for line in out.splitlines() if line.startswith("All")]
    assert float(total[4]) == pytest.approx(float(total[2]) - float(total[3]), abs=0.02)
    assert float(total[4]) > 0
    assert not (tmp_path / "data").exists()


def test_the_demo_takes_real_files():
    prices, rates = market("dam_15min_eur_2025-10-01_2026-05-27.csv"), market("cnb_eur_czk.csv")
    out = run_demo(
        "--prices", prices, "--rates", rates, "--day", "2026-04-30", "--homes", "3", "--hours", "3"
    )
    assert "prices/tomorrow: 2026-05-01, -12190 to" in out
