"""`sites add`, `update` and `remove`."""

import asyncio
from datetime import timedelta

import pytest

from connectors.database import fees
from connectors.database.sites import load_sites
from connectors.files.sites import COLUMNS
from service.cli.enrolment import FACT_HELP
from tests.support.builders import EAN, day
from tests.support.rig import samples_between
from tests.support.secured import ADD, add_site


def facts_on(rig, text, *names):
    site = rig.query(load_sites)[EAN].on(day(text))
    return tuple(getattr(site, name) for name in names)


def test_every_column_is_an_option():
    assert FACT_HELP.keys() == COLUMNS.keys() - {"ean"}


async def test_a_change_holds_until_a_later_change_of_the_same_fact(rig, cli, cli_on_rig):
    add_site(cli, EAN, "--from", "2026-01-01", "--export-fee-czk-mwh", "500")
    cli.ok("sites", "update", EAN, "--from", "2026-04-01", "--metering", "A", "--product", "bidli-spot-490")
    history = cli.json(
        "sites", "update", EAN, "--from", "1.3.2026", "--metering", "c", "--controller", "Infigy"
    )
    assert [
        facts_on(rig, text, "metering", "controller", "product")
        for text in ("2026-02-28", "2026-03-01", "2026-04-01")
    ] == [
        ("B", "cubee", "bezdodavatele-spot"),
        ("C", "infigy", "bezdodavatele-spot"),
        ("A", "infigy", "bidli-spot-490"),
    ]
    assert history[1] == {"from": "2026-03-01", "changes": {"metering": "C", "controller": "infigy"}}
    assert cli.json("sites", "show", EAN)["history"] == history
    cli.ok("sites", "update", EAN, "--export-fee-czk-mwh", "")
    assert [facts_on(rig, text, "export_fee_czk_mwh")[0] for text in ("2026-02-09", "2026-05-01")] == [
        500,
        None,
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"add {EAN} {ADD} --controller cubee", "enrolled already"),
        (f"update {EAN}", "name a fact"),
        (f"update {EAN} --metering X", "--metering: 'X' is not one of A, B, C"),
        (f"update {EAN} --battery-kwh 10", "needs both"),
        (f"update {EAN} --rate D99d", "D99d"),
        (f"update {EAN} --payload-profile ../x", "not a name"),
        (f"update {EAN} --payload-profile victron", "not one of infigy"),
        (f"update {EAN} --metering A --from 2026-01-01", "when the site was enrolled"),
        (f"remove {EAN} --last-day tomorrow", "--to must be"),
        (f"credentials {EAN} --for feed --revoke", "has no feed password"),
    ],
)
async def test_bad_input_changes_nothing(rig, cli, cli_on_rig, arguments, cause):
    add_site(cli, EAN)
    before = cli.json("sites", "show", EAN)
    assert cause in cli.error("sites", *arguments.split())
    assert cli.json("sites", "show", EAN) == before


@pytest.mark.usefixtures("either_database")
async def test_a_removed_site_is_tagged_and_billed_through_its_last_day_and_can_return(rig, cli, cli_on_rig):
    rig.set_time("2026-02-10T23:00")
    add_site(cli, EAN)
    await rig.start()
    await rig.send(samples_between("2026-02-10T00:00", "2026-02-10T23:00"))
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    await rig.ask(
        {"id": "car", "kind": "ev", "until": "2026-02-14T07:00:00+01:00", "energy_kwh": 5, "max_kw": 11}
    )
    cli.ok("sites", "remove", EAN)
    assert cli.json("sites", "list") == []
    assert "was removed after 2026-02-10" in cli.error("sites", "credentials", EAN)
    await rig.go_to("2026-02-13T12:00", timedelta(hours=12))
    assert rig.of_site("plan") is None
    assert rig.query(fees.verdicts, EAN, day("2026-02-01"), day("2026-02-28")) == {
        day("2026-02-10"): (True, True)
    }
    statement = await asyncio.to_thread(cli.json, "bill", "--site", EAN, "--month", "2026-02")
    assert (statement["to"], statement["energy_kwh"]) == ("2026-02-10", 22.75)
    assert "removed" in [notice["code"] for notice in statement["notices"]]

    assert "on the day that it returns" in cli.error(
        "sites", "add", EAN, *ADD.split(), "--controller", "cubee", "--from", "tomorrow"
    )
    add_site(cli, EAN)
    assert (await rig.wait_for(f"sites/{EAN}/plan"))["devices"] == {}
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["reason_codes"] == ["never_connected"])
    await rig.send({"at": "2026-02-13T12:00:00+01:00", "grid_kw": 1})
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    await rig.go_to("2026-02-14T12:00")
    assert sorted(rig.query(fees.verdicts, EAN, day("2026-02-01"), day("2026-02-28"))) == [
        day(f"2026-02-{number}") for number in (10, 13, 14)
    ]
    statements = await asyncio.to_thread(cli.json, "bill", "--site", EAN, "--month", "2026-02")
    assert [one["lines"]["standing"] for one in statements] == [2.7, 2.7]
