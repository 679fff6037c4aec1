"""The simulated faults must really be there, or the tests that rest on them prove nothing."""

import json
from datetime import timedelta

import pytest

from service.demo.untidy import SOURCE_OF, Box, fleet_faults
from tests.support.builders import at

START, END = at("2026-04-14T12:00"), at("2026-04-15T12:00")
FIELDS = {
    "charge": {"battery_soc_pct"},
    "clock": {"at"},
    "counter": {"import_kwh", "export_kwh"},
    "grid": {"grid_kw"},
    "optional": {"pv_kw", "battery_kw", "battery_soc_pct", "devices"},
}


def sent_by_minute(*faults):
    box = Box(faults, 1, START, END)
    return [
        box.send(
            START + timedelta(minutes=minute),
            {
                "grid_kw": minute % 7,
                "pv_kw": 1,
                "battery_kw": 0,
                "battery_soc_pct": minute / 16.5,
                "import_kwh": 900 + minute / 20,
                "export_kwh": 70 + minute / 50,
            },
        )
        for minute in range(1600)
    ]


@pytest.mark.parametrize("fault", [fault for fault, source in SOURCE_OF.items() if source in FIELDS])
def test_a_fault_spoils_its_own_source_alone_and_alike_each_time(fault):
    sent = sent_by_minute(fault)
    pairs = zip(sent, sent_by_minute(), strict=True)
    changed = {name for (one,), (true,) in pairs for name in one if one[name] != true.get(name)}
    assert changed
    assert changed <= FIELDS[SOURCE_OF[fault]]
    assert json.dumps(sent) == json.dumps(sent_by_minute(fault))


@pytest.mark.parametrize(("fault", "is_whole"), [("dropout", False), ("dropout_backfilled", True)])
def test_a_dropout_is_silent_and_its_samples_come_later_or_never(fault, is_whole):
    sent = sent_by_minute(fault)
    assert 30 <= sent.count([]) <= 120
    assert (sum(map(len, sent)) == len(sent)) == is_whole


def test_the_asked_share_of_a_fleet_is_untidy():
    assert [sum(map(bool, fleet_faults(50, pct))) for pct in (0, 30, 100)] == [0, 15, 50]
    assert {fault for faults in fleet_faults(100) for fault in faults} == set(SOURCE_OF)
    assert {SOURCE_OF[fault] for faults in fleet_faults(50) for fault in faults} == {*FIELDS, "link"}
