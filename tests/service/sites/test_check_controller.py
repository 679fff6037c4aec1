"""Each fault that a controller can have, sent through the daemon. The home is synthetic."""

import json
from datetime import timedelta

import pytest

from tests.support.builders import EAN, at, site
from tests.support.rig import until


def healthy(minutes=120, every=1, end="2026-02-10T12:00"):
    """It imports 3 kW: 1 for the home and 2 for the battery."""
    start = at(end) - timedelta(minutes=minutes)
    return [
        {
            "at": (start + timedelta(minutes=minute)).isoformat(),
            "seq": number,
            "grid_kw": 3.0,
            "pv_kw": 0,
            "battery_kw": 2.0,
            "battery_soc_pct": round(20 + minute / 3, 1),
            "import_kwh": round(500 + minute / 20, 3),
            "export_kwh": 80,
        }
        for number, minute in enumerate(range(0, minutes + 1, every), 1)
    ]


def scaled(name, factor):
    return [sample | {name: sample[name] * factor} for sample in healthy()]


@pytest.fixture
def check(rig, cli, cli_on_rig):
    async def run(sent, **facts):
        rig.enrol(site(**facts))
        await rig.start()
        if sent:
            await rig.send(sent)
            await until(lambda: rig.of_site("receipt"))
        result = cli.run("check-controller", EAN, "--watch", 0, "--minutes", 600, "--json")
        return result.code, json.loads(result.out)

    return run


@pytest.mark.parametrize(
    ("sent", "codes", "exit_code"),
    [
        (healthy(), set(), 0),
        (scaled("grid_kw", 1000), {"implausible_power"}, 1),
        ([{"at": one["at"], "grid_kw": 3000} for one in healthy()], {"implausible_power", "no_samples"}, 1),
        ([one | {"devices": {"tank": {"temperature_c": -127}}} for one in healthy()], {"bad_devices"}, 0),
        (scaled("import_kwh", 1000), {"counter_unit"}, 1),
        (scaled("battery_soc_pct", 0.01), {"soc_fraction"}, 1),
        (scaled("battery_kw", -1), {"battery_sign"}, 1),
        (scaled("grid_kw", -1), {"grid_sign"}, 1),
        ([sample | {"pv_kw": -1} for sample in healthy()], {"pv_sign"}, 1),
        (healthy(end="2026-02-10T11:00"), {"clock_behind"}, 1),
        (healthy(end="2026-02-10T12:02"), {"clock_ahead"}, 0),
        (healthy(10, end="2026-02-10T13:00"), {"wrong_clock", "no_samples"}, 1),
        (healthy(every=30), {"slow_cadence"}, 1),
        (healthy()[:30] + healthy()[70:], {"gaps", "seq_hole"}, 0),
        (
            [{"at": "2026-02-10T11:59:00+01:00", "grid_kw": 1}],
            {"no_battery_soc_pct", "no_battery_kw", "no_pv_kw", "no_seq"},
            0,
        ),
    ],
    ids=lambda value: "+".join(sorted(value)) if isinstance(value, set) else "",
)
async def test_each_fault_is_named_and_no_other(check, sent, codes, exit_code):
    code, report = await check(sent)
    assert ({finding["code"] for finding in report["findings"]}, code) == (codes, exit_code)


async def test_it_says_when_the_lower_fee_comes(check, cli, rig):
    # 1 of 48 quarter-hours is heard, and 80 % needs 187 more: 48 today, 96 tomorrow, and 43 after that.
    _, report = await check([{"at": "2026-02-10T00:00:00+01:00", "grid_kw": 1}])
    assert (report["fee"]["trade_fee_czk_mwh"], report["lower_fee_from"]) == (390, "2026-02-12")
    await rig.stop()
    rig.set_time("2026-02-10T13:00")
    assert "The service is not taking messages in" in cli.run("check-controller", EAN, "--watch", 0).out


async def test_an_unsupported_controller_is_never_on_course(check):
    _, report = await check(healthy(), controller="evcc")
    assert (report["fee"]["reason_codes"], report["lower_fee_from"]) == (["controller_not_eligible"], None)
