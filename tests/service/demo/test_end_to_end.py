"""Real captures through HTTP, the daemon and Mosquitto, seen only with Mosquitto's own clients."""

import asyncio
import json
import subprocess

from tests.support.builders import EAN, SITE_ROW, SITES_HEADER
from tests.support.rig import until
from tests.support.shared import reply


async def test_captures_in_and_a_plan_and_a_tag_out(rig, cli, tmp_path):
    async def mosquitto(name, topic, *arguments):
        command = rig.broker.client(name, "-t", f"spotpilot/v1/{topic}", *arguments)
        return await asyncio.to_thread(subprocess.check_output, command)

    async def read(topic):
        return json.loads(await mosquitto("mosquitto_sub", topic, "-C", "1", "-W", "20"))

    rig.set_time("2025-10-22T13:00")
    rig.market.replies["/ote"] = 200, reply("ote-electricity-2025-10-22-today.xml").read_text()
    rig.market.replies["/cnb"] = 200, reply("cnb-2025-10-22.json").read_text()
    (tmp_path / "sites.csv").write_text(f"{SITES_HEADER},export_fee_czk_mwh\n{SITE_ROW},500\n")
    cli.ok("sites", "import", tmp_path / "sites.csv")
    await rig.start()

    today = await read("prices/today")
    assert (today["date"], today["status"], today["czk_per_eur"]) == ("2025-10-22", "final", 24.315)
    assert today["periods"][0] == {"start": "2025-10-22T00:00:00+02:00", "eur_mwh": 99.54, "czk_mwh": 2420.32}
    assert await rig.retained("prices/tomorrow") is None
    assert (await read(f"sites/{EAN}/fee"))["trade_fee_czk_mwh"] == 390
    assert await read("status") == {"status": "online"}

    rig.market.replies["/ote"] = 200, reply("ote-electricity-2025-10-22.xml").read_text()
    await rig.go_to("2025-10-22T13:00:30")
    tomorrow = await read("prices/tomorrow")
    assert (tomorrow["date"], tomorrow["status"], len(tomorrow["periods"])) == (
        "2025-10-23",
        "provisional",
        96,
    )

    sample = {
        "at": "2025-10-22T13:00:20+02:00",
        "seq": 1,
        "grid_kw": -2.1,
        "pv_kw": 5.6,
        "battery_soc_pct": 84,
    }
    await mosquitto("mosquitto_pub", f"sites/{EAN}/telemetry", "-m", json.dumps(sample))
    # The clock stands still, so only the sample can have prompted these.
    await until(lambda: rig.of_site("fee")["eligible"])
    await rig.settle()

    fee, plan, prices = [await read(f"sites/{EAN}/{leaf}") for leaf in ("fee", "plan", "prices")]
    assert (fee["date"], fee["eligible"], fee["trade_fee_czk_mwh"]) == ("2025-10-22", True, 350)
    assert "The control system is Infigy." in fee["reasons"]
    assert (plan["start"], plan["valid_until"]) == ("2025-10-22T13:00:00+02:00", "2025-10-24T00:00:00+02:00")
    assert (plan["strategy"], plan["battery_charge_assumed"], len(plan["battery_kw"])) == (
        "optimised",
        False,
        140,
    )
    first_kw = plan["battery_kw"][0]
    assert abs(plan["battery_kwh"][0] - 8.4 - first_kw / 4 * (0.95 if first_kw > 0 else 1 / 0.95)) < 0.002
    dearest = max(range(140), key=lambda period: prices["periods"][52 + period]["buy_czk_kwh"])
    assert plan["battery_kw"][dearest] == -5
    # (99.54 × 24.315 + 350 + 2078.58 + 164.24 + 28.30) × 1.21, and 99.54 × 24.315 − 500
    assert (prices["periods"][0]["buy_czk_kwh"], prices["periods"][0]["sell_czk_kwh"]) == (6.10014, 1.92032)
