"""What each login can and cannot do, on a real Mosquitto over TLS with the real daemon."""

import asyncio
import json
import stat
import subprocess
from contextlib import AsyncExitStack, suppress
from datetime import timedelta
from urllib.parse import urlsplit

import aiomqtt
import pytest

from connectors.database import samples
from service.runtime.clock import SystemClock
from tests.support.builders import ean
from tests.support.mosquitto import program
from tests.support.rig import ROOT, Rig, until
from tests.support.secured import SecuredMosquitto, add_site, all_retained

MINE, THEIRS = ean(1), ean(2)


@pytest.fixture
async def rig(cli, tmp_path):
    broker = SecuredMosquitto(cli, tmp_path / "data" / "broker")
    broker.start()
    async with AsyncExitStack() as stack:
        stack.callback(broker.kill)
        rig = Rig(broker, tmp_path / "data", stack)
        rig.set_time(SystemClock().now().isoformat())
        for one in (MINE, THEIRS):
            broker.passwords[one] = add_site(cli, one, "--integrations", "evcc,home-assistant")
        await rig.start(settle=False, mqtt_ca_file=broker.ca_file)
        await until(lambda: rig.daemon.is_listening and rig.daemon.is_idle)
        yield rig


def sample(rig, ago_s=0):
    return json.dumps(
        [{"at": (rig.clock.now() - timedelta(seconds=ago_s)).isoformat(), "grid_kw": 1, "seq": 1}]
    )


async def visible_to(rig, user, *filters):
    async with rig.broker.connect(user) as client:
        return await all_retained(client, *filters or ["#"])


async def send_and_settle(rig, user, ago_s=0, retain=False):
    async with rig.broker.connect(user) as client:
        await client.subscribe(f"{ROOT}sites/{user}/receipt")
        await client.publish(f"{ROOT}sites/{user}/telemetry", sample(rig, ago_s), qos=1, retain=retain)
        await anext(client.messages)
    await until(lambda: rig.daemon.is_idle)


async def is_let_in(rig, user, password=None):
    with suppress(aiomqtt.MqttCodeError):
        async with rig.broker.connect(user, password):
            return True
    return False


async def test_a_site_reads_its_own_topics_and_the_prices_and_no_more(rig):
    await send_and_settle(rig, THEIRS, retain=True)
    everything = await visible_to(rig, "ops")
    assert {f"sites/{THEIRS}/plan", f"sites/{THEIRS}/telemetry"} <= everything.keys()
    allowed = {topic for topic in everything if topic.startswith((f"sites/{MINE}/", "prices/", "status"))}
    assert f"sites/{MINE}/plan" in allowed
    tries = ("#", "$SYS/#", f"{ROOT}sites/+/plan", f"{ROOT}sites/{THEIRS}/plan", f"{ROOT}sites/{THEIRS}/#")
    for topic_filter in tries:
        assert (await visible_to(rig, MINE, topic_filter)).keys() <= allowed
    assert (await visible_to(rig, MINE)).keys() == allowed


async def test_a_site_hears_nothing_live_from_another(rig):
    async with rig.broker.connect(MINE) as client:
        await client.subscribe([(f"{ROOT}sites/+/telemetry", 1), (f"$share/g/{ROOT}sites/+/telemetry", 1)])
        await send_and_settle(rig, THEIRS)
        await client.publish(f"{ROOT}sites/{MINE}/telemetry", sample(rig), qos=1)
        assert (await anext(client.messages)).topic.value == f"{ROOT}sites/{MINE}/telemetry"


async def test_nobody_but_the_service_publishes_state_nor_speaks_for_another(rig, cli):
    (reader,) = cli.json("sites", "credentials", MINE, "--for", "evcc")
    rig.broker.passwords[reader["username"]] = reader["password"]
    before = await visible_to(rig, "ops")
    leaves = ("plan", "fee", "prices", "receipt", "evcc/grid", "anything")
    forbidden = ["prices/today", "prices/tomorrow", "status", "alerts/ops", "fleet/position"]
    forbidden += [f"sites/{one}/{leaf}" for one in (MINE, THEIRS) for leaf in leaves]
    forbidden += [f"sites/{THEIRS}/telemetry", f"sites/{THEIRS}/requests"]
    for user in (MINE, reader["username"], "desk", "ops"):
        own = [] if user == MINE else [f"sites/{MINE}/telemetry", f"sites/{user}/telemetry"]
        async with rig.broker.connect(user) as client:
            for topic in forbidden + own:
                await client.publish(ROOT + topic, sample(rig), qos=1, retain=True)
    # A last will is a way to publish too. The second connection throws the first out, which sends it.
    will = aiomqtt.Will(f"{ROOT}sites/{THEIRS}/plan", "{}", retain=True)
    with suppress(aiomqtt.MqttError):
        async with rig.broker.connect(MINE, will=will), rig.broker.connect(MINE):
            pass
    assert await visible_to(rig, "ops") == before
    await send_and_settle(rig, MINE)
    assert rig.query(samples.load_states).keys() == {MINE}


async def test_the_desk_and_a_reader_see_only_their_part(rig, cli):
    await rig.stop()
    async with rig.broker.connect("spotpilot-publisher", urlsplit(rig.broker.url).password) as client:
        for topic in ("alerts/trading", "alerts/ops", "fleet/position"):
            await client.publish(ROOT + topic, "{}", qos=1, retain=True)
    for_desk = {topic for topic in await visible_to(rig, "ops") if not topic.startswith("sites/")} - {
        "alerts/ops"
    }
    assert (await visible_to(rig, "desk")).keys() == for_desk > {"alerts/trading", "fleet/position"}
    assert not {"alerts/trading", "alerts/ops", "fleet/position"} & (await visible_to(rig, MINE)).keys()
    (reader,) = cli.json("sites", "credentials", MINE, "--for", "home-assistant")
    rig.broker.passwords[reader["username"]] = reader["password"]
    assert (await visible_to(rig, reader["username"])).keys() == (await visible_to(rig, MINE)).keys()


async def test_taking_the_services_client_id_does_not_wipe_its_queue(rig):
    await rig.stop()
    async with rig.broker.connect(THEIRS) as client:
        await client.publish(f"{ROOT}sites/{THEIRS}/telemetry", sample(rig), qos=1)
    for client_id in ("spotpilot-intake", "spotpilot-publisher"):
        async with rig.broker.connect(MINE, identifier=client_id, clean_session=True):
            pass
        assert not await is_let_in(rig, client_id, rig.broker.passwords[MINE])
    await rig.start(settle=False, mqtt_ca_file=rig.broker.ca_file)
    await until(lambda: THEIRS in rig.query(samples.load_states), "the queued sample")


async def test_no_login_a_wrong_one_or_no_tls_gets_in(rig):
    assert not await is_let_in(rig, None)
    assert not await is_let_in(rig, MINE, rig.broker.passwords[THEIRS])
    plain = rig.broker.client("mosquitto_pub", "-u", MINE, "-P", rig.broker.passwords[MINE], "-t", "t", "-n")
    assert (await asyncio.to_thread(subprocess.run, plain, capture_output=True)).returncode != 0


async def test_a_removed_site_is_cut_off_and_its_topics_are_cleared(rig, cli):
    await send_and_settle(rig, MINE, retain=True)
    (reader,) = cli.json("sites", "credentials", MINE, "--for", "evcc")
    assert len([topic for topic in await visible_to(rig, "ops") if MINE in topic]) == 17
    async with rig.broker.connect(MINE) as client, rig.broker.connect(THEIRS) as other:
        cli.ok("sites", "remove", MINE)
        with pytest.raises(aiomqtt.MqttError):
            await anext(client.messages)
        assert f"sites/{THEIRS}/plan" in await all_retained(other, "#")
    assert not await is_let_in(rig, MINE)
    assert not await is_let_in(rig, reader["username"], reader["password"])
    for _ in range(300):
        if not (left := [topic for topic in await visible_to(rig, "ops") if MINE in topic]):
            break
        await asyncio.sleep(0.1)
    assert left == []
    assert cli.json("dead-letters")["counts"] == {}


async def test_renewing_and_revoking_take_effect_at_once(rig, cli):
    old = rig.broker.passwords[MINE]
    assert "--renew" in cli.error("sites", "credentials", MINE)
    (new,) = cli.json("sites", "credentials", MINE, "--renew")
    assert (await is_let_in(rig, MINE, old), await is_let_in(rig, MINE, new["password"])) == (False, True)
    cli.ok("sites", "credentials", MINE, "--revoke")
    assert not await is_let_in(rig, MINE, new["password"])
    assert [login["username"] for login in cli.json("sites", "credentials", "--missing")] == [MINE]

    authority = rig.broker.ca_file.read_text()
    (desk,) = cli.json("broker-config", "--renew", "desk")["logins"]
    assert (await is_let_in(rig, "desk"), await is_let_in(rig, "desk", desk["password"])) == (False, True)
    assert rig.broker.ca_file.read_text() == authority
    assert rig.broker.url in (rig.broker.folder / "service.env").read_text()
    await send_and_settle(rig, THEIRS)


def test_no_password_is_stored_and_secret_files_are_private(cli, tmp_path):
    broker = SecuredMosquitto(cli, tmp_path / "data" / "broker")
    secrets = [add_site(cli, MINE), *broker.passwords.values()]
    secrets.append(cli.json("sites", "credentials", MINE, "--for", "feed")[0]["password"])
    stored = b"".join(path.read_bytes() for path in (tmp_path / "data").rglob("*") if path.is_file())
    assert [secret for secret in secrets if secret.encode() in stored] == []
    for name in ("ca.key", "broker.key", "passwords", "service.env"):
        assert stat.S_IMODE((broker.folder / name).stat().st_mode) == 0o600


def test_a_first_run_with_a_bad_certificate_leaves_no_database(cli, tmp_path):
    (cert := tmp_path / "cert.pem").write_text("not a certificate")
    assert "not a PEM certificate" in cli.error("broker-config", "--cert", cert, "--key", cert)
    assert not (tmp_path / "data").exists()


def test_the_certificate_names_the_host_and_passes_a_strict_check(cli, tmp_path):
    folder = tmp_path / "data" / "broker"
    cli.ok("broker-config", "--host", "mqtt.example.cz")
    cli.ok("broker-config")
    assert "\nlistener 8883\n" in (folder / "mosquitto.conf").read_text()

    def passes(host):
        check = ["verify", "-x509_strict", "-verify_hostname", host, "-CAfile", "ca.crt", "broker.crt"]
        return subprocess.run([program("openssl"), *check], cwd=folder, check=False).returncode == 0

    assert (passes("mqtt.example.cz"), passes("other.example.cz")) == (True, False)
    assert "not a host name" in cli.error("broker-config", "--host", "a\nlistener 1883")
    assert "not a PEM certificate" in cli.error(
        "broker-config", "--cert", folder / "ca.crt", "--key", folder / "broker.key"
    )
    cli.ok("broker-config", "--cert", folder / "broker.crt", "--key", folder / "broker.key")
    assert "CA_FILE" not in (folder / "service.env").read_text()


def test_a_stale_pid_file_signals_nobody(cli, tmp_path):
    cli.ok("broker-config")
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        (tmp_path / "data" / "broker" / "mosquitto.pid").write_text(str(bystander.pid))
        add_site(cli, MINE)
        assert "no running broker" in cli.ok("sites", "remove", MINE).err
    assert bystander.returncode == 0
