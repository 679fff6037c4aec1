"""Payload profiles, on the command line and at intake. The payloads are synthetic."""

import json
import os

import pytest

from connectors.controllers.profile import Profile
from connectors.controllers.registry import BUILT_IN_DIR, read_profile
from connectors.database import samples, site_faults
from connectors.mqtt.telemetry import parse_sample
from domain.days import quarter_of
from domain.errors import InputError
from tests.support.builders import EAN, at, site
from tests.support.documents import code_blocks

RECEIPT = f"sites/{EAN}/receipt"
(INVERTER,) = code_blocks("profiles.md", "toml")
PAYLOAD = {
    "ts": 1770721200000,
    "n": "1.0",
    "meter": {"p": [500, "1 000,5", 599.5], "bought": 10432700},
    "pv": {"power": 5600},
    "bat.in": 3000,
    "bat": {"out": 0, "soc": 0.54},
}
SAMPLE = {"grid_kw": -2.1, "pv_kw": 5.6, "battery_kw": 3.0, "battery_soc_pct": 54, "import_kwh": 10432.7}


@pytest.fixture
def profile_file(tmp_path):
    (tmp_path / "data" / "profiles").mkdir(parents=True)
    (path := tmp_path / "data" / "profiles" / "inverter.toml").write_text(INVERTER)
    return path


def stored(rig):
    return rig.query(
        samples.load_samples, EAN, range(quarter_of(rig.clock.now()) - 4, quarter_of(rig.clock.now()) + 1)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
def test_the_documented_profile_maps_paths_units_signs_and_time(cli, tmp_path, profile_file, encoding):
    profile_file.write_text(f"# měnič\n{INVERTER}", encoding=encoding, newline="\r\n")
    (tmp_path / "payload.json").write_text(json.dumps(PAYLOAD))
    assert cli.json("profiles", "try", tmp_path / "payload.json", "--profile", "inverter") == [
        {"at": "2026-02-10T11:00:00+00:00", "seq": 1, **SAMPLE}
    ]
    assert [one["name"] for one in cli.json("profiles", "list")] == ["infigy", "inverter"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('unit = "fraction"', 'unit = "kW"', "battery_soc_pct: unit must be one of %, fraction"),
        (', positive = "export"', "", "grid_kw.positive: Field required"),
        ("pv_kw", "solar_kw", "solar_kw: Extra inputs"),
        ("unix_ms", "%d.%m.%Y %H:%M", "needs a zone"),
        ('"unix_ms"', '"rfc3339", zone = "Prague"', "at.zone"),
    ],
)
def test_a_faulty_profile_is_named(cli, profile_file, old, new, cause):
    profile_file.write_text(INVERTER.replace(old, new))
    assert cause in (error := cli.error("profiles", "list"))
    assert "inverter.toml" in error


@pytest.mark.parametrize(
    ("boiler", "power_kw"),
    [
        ({"HW_INFO": {"Consumption": [0.7, 0.7, 0.6]}}, 2.0),
        ({"HW_INFO": {"Consumption": 2}}, 2.0),
        ({"HW_INFO": {"Consumption": [0, 0, 0]}}, 0.0),
        ({"HW_INFO": {"Consumption.0": 0.7, "Consumption.1": "0,7", "Consumption.2": 0.6}}, 2.0),
        ({f"HW_INFO.Consumption.{phase}": kw for phase, kw in enumerate([0.7, 0.7, 0.6])}, 2.0),
        ({"HW_INFO.Consumption.0": 0.7, "HW_INFO.Consumption.2": 0.6}, None),
        ({"HW_INFO": {"Consumption": [0.7, 0.7, None]}}, None),
        ({"HW_INFO": {"Consumption": [0.7, 65535, 0.6]}}, "65535"),
        ({}, None),
    ],
)
def test_infigys_boiler_is_the_sum_of_its_phases(boiler, power_kw):
    store = {"anim_EM_Consumption": [0, 0, 0], "HW_TEMP": 55} | boiler
    read = read_profile(BUILT_IN_DIR / "infigy.toml").measures(store)["devices"]["boiler"]
    assert (read.get("power_kw"), read["temperature_c"]) == (power_kw, 55)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ("unavailable", "unavailable"),
        (float("nan"), "NaN"),
        ([1, 2], "[1, 2]"),
        (65535, "65535"),
        (True, "true"),
    ],
)
def test_an_optional_value_that_is_no_reading_is_passed_on_as_text(profile_file, value, text):
    # As numbers, 65535 in less 65535 out would be a battery at rest.
    payload = PAYLOAD | {"pv": {"power": value}, "bat.in": value, "bat.out": value}
    assert read_profile(profile_file).measures(payload, "discharge") == SAMPLE | {
        "pv_kw": text,
        "battery_kw": text,
    }


def test_trying_a_payload_names_the_dropped_fields_and_keeps_the_rest(cli, tmp_path):
    store = {"at": "2026-02-10T12:00:00+01:00", "anim_EM_Consumption": [1, 1, 0], "PV_ACTUAL_SOC": 100.4}
    store |= {"PV_ACTUAL_POWER": "unavailable", "HW_TEMP": -127, "HW_INFO": {"Consumption": [0.7, 0.7, 0.6]}}
    (path := tmp_path / "payload.json").write_text(json.dumps(store))
    result = cli.ok("profiles", "try", path, "--profile", "infigy", "--json")
    kept = {"grid_kw": 2, "battery_soc_pct": 100, "devices": {"boiler": {"power_kw": 2}}}
    assert json.loads(result.out) == [{"at": store["at"], **kept}]
    assert "dropped pv_kw" in result.err
    assert "dropped devices.boiler.temperature_c" in result.err


@pytest.mark.parametrize("phases", [[1, 2], [1, 2, "unavailable"], [1, 2, True], [1, 2, 10**400]])
def test_a_counter_outlives_an_unreadable_grid_power(profile_file, phases):
    payload = PAYLOAD | {"meter": {"p": phases, "bought": 10432700}}
    sample, faults = parse_sample(read_profile(profile_file).translate(payload, at("2026-02-10T12:00")))
    assert (sample.grid_kw, sample.import_kwh, sample.pv_kw) == (None, 10432.7, 5.6)
    assert [fault.kind for fault in faults] == ["bad_grid_kw"]


def test_local_times_in_the_doubled_hour_are_taken_only_live():
    profile = Profile(
        at={"path": "t", "format": "%d.%m.%Y %H:%M", "zone": "Europe/Prague"},
        grid_kw={"path": "p", "unit": "kW", "positive": "import"},
    )

    def read(text, now):
        return at(profile.translate({"t": text, "p": 1}, at(now))["at"])

    for offset in ("+02:00", "+01:00"):
        assert read("25.10.2026 02:30", f"2026-10-25T02:31{offset}") == at(f"2026-10-25T02:30{offset}")
    assert read("25.10.2026 03:30", "2026-10-27T00:00") == at("2026-10-25T03:30+01:00")
    with pytest.raises(InputError, match="send an offset"):
        read("25.10.2026 02:30", "2026-10-25T12:00")


async def test_the_daemon_applies_it_and_keeps_receipts_back_while_it_is_broken(rig, profile_file):
    rig.enrol(site(payload_profile="inverter"))
    await rig.start()
    bad = [{"meter": {"p": [1, 2]}}, {"ts": "noon"}, {"ts": 1770721200}]
    await rig.send([PAYLOAD, *(PAYLOAD | change | {"n": n} for n, change in enumerate(bad, 2)), 7])
    receipt = await rig.wait_for(RECEIPT)
    assert receipt["stored_through_seq"] == 4
    causes = ["grid power is absent", "not a time", "not a time", "absent"]
    assert all(cause in one["reason"] for cause, one in zip(causes, receipt["refused"], strict=True))
    assert [{name: getattr(one, name) for name in SAMPLE} for one in stored(rig)] == [SAMPLE]

    later = [PAYLOAD | {"n": 5, "ts": PAYLOAD["ts"] + 60_000}]
    profile_file.write_text("at = 1")
    os.utime(profile_file, (0, 0))
    await rig.send(later)
    receipt = await rig.wait_for(RECEIPT, lambda receipt: receipt["refused"][-1]["kind"] == "bad_profile")
    assert receipt["stored_through_seq"] == 4
    profile_file.write_text(INVERTER)
    await rig.send(later)
    await rig.wait_for(RECEIPT, lambda receipt: receipt["stored_through_seq"] == 5)


@pytest.mark.parametrize(
    ("sign", "battery_kw", "warnings"), [(None, -2, ["battery_sign"]), ("discharge", 2, [])]
)
async def test_infigys_battery_sign_is_a_setting_and_the_balance_checks_it(rig, sign, battery_kw, warnings):
    rig.enrol(site(payload_profile="infigy", battery_sign=sign))
    await rig.start()
    store = {"PV_ACTUAL_POWER": 4, "PV_ACTUAL_POWER_BATTERY": -2, "anim_HOME_ACTUAL_POWER": 1}
    await rig.send(
        [{"at": "2026-02-10T12:00:00+01:00", "anim_EM_Consumption": [-0.5, -0.25, -0.25], **store}]
    )
    await rig.wait_for(RECEIPT)
    assert [(one.grid_kw, one.battery_kw) for one in stored(rig)] == [(-1, battery_kw)]
    assert [fault.kind for fault in rig.query(site_faults.latest, EAN, 5)] == warnings
