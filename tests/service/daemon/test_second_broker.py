"""The main job on a broker that has neither MQTT 5 nor shared subscriptions."""

import pytest

from connectors.database import samples
from tests.support.builders import EAN, at, site
from tests.support.rig import samples_between, until

CAR = {"id": "car", "kind": "ev", "until": "2026-02-11T07:00+01:00", "energy_kwh": 20, "max_kw": 8}


@pytest.fixture
def broker(aedes, either_database):
    return aedes


def numbered(first, end, first_seq):
    sent = samples_between(first, end, battery_kw=0, soc_pct=50)
    return [sample | {"seq": seq} for seq, sample in enumerate(sent, first_seq)]


async def test_prices_telemetry_plans_and_fees_go_through_aedes(rig):
    rig.enrol(site())
    await rig.start()
    assert await rig.retained("status") == {"status": "online"}
    assert len((await rig.retained("prices/today"))["periods"]) == 96
    assert len((await rig.retained(f"sites/{EAN}/prices"))["periods"]) >= 96

    await rig.send(numbered("2026-02-10T00:00", "2026-02-10T11:00", 1))
    await rig.wait_for(f"sites/{EAN}/receipt", lambda receipt: receipt["stored_through_seq"] == 44)
    plan = await rig.ask(CAR)
    assert sum(plan["devices"]["car"]) / 4 == pytest.approx(20, abs=0.01)

    await rig.stop()
    await rig.wait_for("status", lambda status: status == {"status": "offline"})
    for sample in numbered("2026-02-10T11:00", "2026-02-10T12:15", 45):
        await rig.send(sample)
    await rig.start()
    await until(lambda: rig.query(samples.load_states)[EAN].last_at == at("2026-02-10T12:00"), "the queue")
    await rig.go_to("2026-02-10T12:15")
    await rig.wait_for(f"sites/{EAN}/receipt", lambda receipt: receipt["stored_through_seq"] == 49)
    assert (await rig.retained(f"sites/{EAN}/plan"))["start"][11:16] == "12:15"
    fee = await rig.retained(f"sites/{EAN}/fee")
    assert (fee["date"], fee["eligible"]) == ("2026-02-10", True)

    await rig.go_to("2026-02-10T13:30")
    assert (await rig.wait_for("prices/tomorrow"))["date"] == "2026-02-11"
