import csv
import io

import pytest

from tests.support.builders import EAN, ean, site
from tests.support.rig import samples_between, until


@pytest.fixture
async def february(rig):
    """Two sites from 26 February to 1 March, of which the first is connected."""
    rig.set_time("2026-02-26T12:00")
    rig.enrol(site(), site(ean=ean(2)))
    rig.set_time("2026-03-01T12:00")
    await rig.start()
    await rig.send(samples_between("2026-02-27T00:00", "2026-03-01T12:00"))
    await until(lambda: rig.of_site("fee")["eligible"])
    await rig.stop()


def exported(cli, month):
    return list(csv.DictReader(io.StringIO(cli.ok("fees", "export", "--month", month).out)))


@pytest.mark.usefixtures("february")
async def test_a_month_for_billing_has_every_site_and_day(cli, tmp_path):
    rows = exported(cli, "2026-02")
    assert [(row["ean"], row["date"][-2:], row["trade_fee_czk_mwh"]) for row in rows] == [
        (EAN, "26", "390"),
        (EAN, "27", "350"),
        (EAN, "28", "350"),
        *((ean(2), number, "390") for number in ("26", "27", "28")),
    ]
    assert {row["status"] for row in rows} == {"closed"}
    cli.ok("fees", "export", "--month", "2026-02", "--output", tmp_path / "fees.csv")
    assert list(csv.DictReader(io.StringIO((tmp_path / "fees.csv").read_text()))) == rows


@pytest.mark.usefixtures("february")
async def test_days_that_are_not_settled_say_so(cli):
    rows = exported(cli, "2026-03")
    assert [(row["status"], row["trade_fee_czk_mwh"]) for row in rows[:2]] == [
        ("provisional", "350"),
        ("untagged", ""),
    ]
    assert "rows with no fee" in cli.ok("fees", "export", "--month", "2026-03").err


@pytest.mark.usefixtures("february")
async def test_an_override_is_recorded_exported_as_text_and_can_be_withdrawn(cli):
    override = ("fees", "override", ean(2), "--day", "2026-02-27")
    cli.ok(
        *override,
        "--through",
        "2026-02-28",
        "--fee",
        "smart",
        "--reason",
        "Our modem failed.",
        "--by",
        "=1+1",
    )
    row = exported(cli, "2026-02")[4]
    assert (row["trade_fee_czk_mwh"], row["override_by"]) == ("350", "'=1+1")
    assert row["reasons"].endswith("Our modem failed.")

    cli.ok(*override, "--fee", "rule", "--reason", "The wrong day.")
    assert [row["trade_fee_czk_mwh"] for row in exported(cli, "2026-02")[3:]] == ["390", "390", "350"]
    shown = cli.json("fees", "show", ean(2), "--month", "2026-02", "--history")
    assert [tag["trade_fee_czk_mwh"] for tag in shown["tags"] if tag["date"] == "2026-02-27"] == [
        390,
        350,
        390,
    ]
    assert [record["fee"] for record in shown["overrides"]] == ["smart", "smart", "rule"]
    assert "The wrong day." in cli.ok("fees", "show", ean(2), "--month", "2026-02").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--day", "2026-02-10", "--reason", " "), "--reason needs"),
        (("--day", "2020-01-01", "--reason", "x"), "is before 2026-02-10"),
        (("--day", "2026-02-12", "--through", "2026-02-11", "--reason", "x"), "--to must be"),
        (("--day", "30.2.2026", "--reason", "x"), "--from: '30.2.2026' is not a day"),
    ],
)
async def test_a_bad_override_is_refused(rig, cli, arguments, message):
    rig.enrol(site())
    assert message in cli.error("fees", "override", EAN, "--fee", "smart", *arguments)
