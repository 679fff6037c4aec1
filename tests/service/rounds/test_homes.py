"""evcc, Home Assistant and the HTTP feed, from the real daemon."""

import asyncio
import json
import re
from datetime import timedelta
from decimal import Decimal

import httpx
import pytest
import yaml

from connectors.homes import home_assistant, loxone
from connectors.homes.periods import Price
from domain.days import quarters_of_day
from tests.support.builders import EAN, at, day, ean, site
from tests.support.documents import code_blocks
from tests.support.mosquitto import Mosquitto
from tests.support.rig import ROOT
from tests.support.secured import SecuredMosquitto, add_site


def buy_prices(rig):
    return [period["buy_czk_kwh"] for period in rig.of_site("prices")["periods"]]


async def test_evcc_gets_its_shape_where_it_is_on_and_no_lower_fee(rig):
    rig.enrol(site(controller="evcc", export_fee_czk_mwh=Decimal(500)), site(ean=ean(2)))
    await rig.start()
    await rig.send([{"at": "2026-02-10T12:00:00+01:00", "grid_kw": 1}])
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["reason_codes"] == ["controller_not_eligible"])
    tariffs = yaml.safe_load(code_blocks("homes.md", "yaml")[0])["tariffs"]
    for name, side in (("grid", "buy_czk_kwh"), ("feedin", "sell_czk_kwh")):
        slots = rig.last(tariffs[name]["forecast"]["topic"].replace("EAN", EAN).removeprefix(ROOT))
        periods = rig.of_site("prices")["periods"]
        assert [(slot["start"], slot["value"]) for slot in slots] == [
            (one["start"], one[side]) for one in periods
        ]
        assert {at(slot["end"]) - at(slot["start"]) for slot in slots} == {timedelta(minutes=15)}
    assert f"sites/{ean(2)}/evcc/grid" not in rig.seen
    await rig.stop()
    rig.enrol(site())
    await rig.start()
    assert await rig.retained(f"sites/{EAN}/evcc/grid") is None


async def test_home_assistant_states_follow_the_quarter_hour(rig):
    rig.enrol(site(integrations=("home-assistant",)))
    await rig.start()
    await rig.go_to("2026-02-10T14:15")
    prices, price = buy_prices(rig), rig.of_site("ha/price")
    assert (price["value"], price["today"] + price["tomorrow"]) == (prices[57], prices)
    first = min(range(57 - 11, 192 - 11), key=lambda start: sum(prices[start : start + 12]))
    assert at(rig.of_site("ha/cheapest_hours")["value"]) == at("2026-02-10T00:00") + timedelta(
        minutes=15 * first
    )
    assert rig.of_site("ha/plan_mode")["value"] == rig.of_site("plan")["mode"][0]
    assert (rig.of_site("ha/fee")["value"], rig.of_site("ha/fee")["as_of"]) == (
        390,
        "2026-02-10T14:15:00+01:00",
    )


def test_attributes_stay_small_on_the_longest_days_and_unknown_is_not_zero():
    quarters = range(quarters_of_day(day("2026-10-24")).start, quarters_of_day(day("2026-10-25")).stop)
    fee = {"trade_fee_czk_mwh": 390, "eligible": False, "reasons": []}
    prices = dict.fromkeys(quarters[1:], Price(-12.34567, -12.34567))
    payloads = home_assistant.payloads(EAN, prices, None, fee, at("2026-10-24T00:00"))
    assert max(map(len, payloads.values())) < 3000
    assert json.loads(payloads["ha/price"])["value"] is None


async def test_the_documented_bridge_brings_discovery_to_the_homes_own_broker(cli, tmp_path):
    ours, theirs = SecuredMosquitto(cli, tmp_path / "data" / "broker"), Mosquitto(tmp_path / "home")
    add_site(cli, EAN)
    (login,) = cli.json("sites", "credentials", EAN, "--for", "home-assistant")
    bridge = code_blocks("homes.md", "conf")[0].replace("EAN", EAN).replace("PASSWORD", login["password"])
    bridge = bridge.replace("mqtt.example.cz:8883", f"localhost:{ours.port}")
    fee = {"trade_fee_czk_mwh": 390, "eligible": False, "reasons": []}
    sent = home_assistant.payloads(EAN, {}, None, fee, at("2026-02-10T12:00"))
    try:
        ours.start()
        async with ours.connect("spotpilot-publisher", re.search("://:(.*)@", ours.url)[1]) as client:
            for leaf, payload in sent.items():
                await client.publish(f"{ROOT}sites/{EAN}/{leaf}", payload, qos=1, retain=True)
        theirs.start(bridge.replace("/share/mosquitto/ca.crt", str(ours.ca_file)))
        command = theirs.client("mosquitto_sub", "-t", "#", "-v", "-C", str(len(sent)), "-W", "20")
        listener = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        local = dict(line.split(" ", 1) for line in (await listener.communicate())[0].decode().splitlines())
    finally:
        ours.kill()
        theirs.kill()
    configs = [
        json.loads(text)
        for topic, text in local.items()
        if re.fullmatch(r"homeassistant/sensor/\w+/\w+/config", topic)
    ]
    assert len({config["unique_id"] for config in configs}) == 5
    assert all("value" in json.loads(local[config["state_topic"]]) for config in configs)


@pytest.fixture
async def feed(rig, cli):
    rig.set_time("2026-02-10T12:20")
    rig.enrol(site(export_fee_czk_mwh=Decimal(500)), site(ean=ean(2)))
    (login,) = cli.json("sites", "credentials", EAN, "--for", "feed")
    await rig.start()
    url = f"http://127.0.0.1:{rig.daemon.context.settings.http_port}{login['path']}"
    async with httpx.AsyncClient(
        base_url=url, auth=(login["username"], login["password"]), trust_env=False
    ) as client:
        client.token = login["password"]
        yield client


async def test_the_feed_needs_this_sites_token(feed, rig, cli):
    async def status(path="prices", header=None):
        options = {} if header is None else {"auth": None, "headers": {"Authorization": header}}
        return (await feed.get(path, **options)).status_code

    assert (await feed.get("prices")).json() == rig.of_site("prices")
    assert (await feed.get("plan")).json() == rig.of_site("plan")
    assert await status(header=f"Bearer {feed.token}") == 200
    (mqtt,) = cli.json("sites", "credentials", EAN)
    for header in ("", "Bearer", "Basic !", "Basic /w==", f"Bearer {mqtt['password']}"):
        assert await status(header=header) == 401
    assert [await status(f"../{other}/prices") for other in (ean(2), "nobody")] == [401, 401]
    cli.ok("sites", "credentials", EAN, "--for", "feed", "--revoke")
    assert await status() == 401


async def test_emhass_gets_lists_from_the_running_step_that_invent_no_price(feed, rig):
    prices = buy_prices(rig)
    body = (await feed.get("emhass")).json()
    assert (body["prediction_horizon"], body["optimization_time_step"]) == (24, 30)
    means = [(one + other) / 2 for one, other in zip(prices[48::2], prices[49::2], strict=True)]
    assert body["load_cost_forecast"] == pytest.approx(means, abs=1e-5)
    assert (await feed.get("emhass?minutes=15")).json()["load_cost_forecast"] == prices[49:]
    assert (await feed.get("emhass?minutes=20")).status_code == 422


async def test_loxone_gets_hourly_means(feed, rig):
    prices = buy_prices(rig)
    lines = dict(line.split("=") for line in (await feed.get("loxone")).text.splitlines())
    assert lines["buy_relative_00"] == lines["buy_absolute_12"]
    assert float(lines["buy_relative_01"]) == pytest.approx(sum(prices[52:56]) / 4, abs=1e-5)
    assert ("buy_relative_11" in lines, "buy_relative_12" in lines) == (True, False)
    assert "buy_relative_12=99.00000\n" in (await feed.get("loxone?unknown=99")).text


def test_loxones_absolute_hours_go_by_the_wall_clock():
    def hours(now):
        quarters = quarters_of_day(day(now[:10]))
        prices = {quarter: Price((quarter - quarters.start) // 4, 0) for quarter in quarters}
        found = re.findall(r"buy_absolute_(0[1-3])=(\d+)", loxone.hourly_inputs(prices, at(now), None))
        return {int(hour): int(position) for hour, position in found}

    assert hours("2026-10-25T02:30+02:00") == {1: 1, 2: 2, 3: 4}
    assert hours("2026-10-25T02:30+01:00") == {1: 1, 2: 3, 3: 4}
    assert hours("2026-03-29T00:30") == {1: 1, 3: 2}
