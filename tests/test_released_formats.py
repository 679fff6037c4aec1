"""A database that a release made must open, whole, in every later one. Its sites are synthetic."""

import asyncio
import gzip
import json
from pathlib import Path

import pytest

from connectors.database.engine import NEWEST_REVISION
from tests.support.billing import price_file, starts
from tests.support.builders import EAN, ean

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("format-*.db.gz"))
PARTS = {"samples": 145, "quarter_hours": 145, "needs": 1, "meter_days": 1, "logins": 1, "dispatch_sites": 1}


def test_the_newest_format_has_a_fixture():
    assert FIXTURES[-1].name == f"format-{NEWEST_REVISION}.db.gz"


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
@pytest.mark.parametrize("way", ["opened", "restored into PostgreSQL"])
async def test_it_keeps_its_data_gives_the_same_statement_and_is_served(
    fixture, way, rig, cli_on_rig, postgres, tmp_path, monkeypatch
):
    cli = cli_on_rig
    (file := tmp_path / "released.db").write_bytes(gzip.decompress(fixture.read_bytes()))
    monkeypatch.setenv(
        "SPOTPILOT_DATABASE_URL", f"sqlite:///{file}" if way == "opened" else postgres.new_database()
    )
    if way != "opened":
        cli.ok("db", "restore", file)
    rig.set_time("2026-02-11T00:30")
    rig.open_database()
    exported = json.loads(cli.ok("sites", "export", EAN).out)
    assert {part: len(exported[part]) for part in PARTS} == PARTS
    statement = await asyncio.to_thread(
        cli.json, "bill", "--site", EAN, "--from", "2026-02-10", "--to", "2026-02-10"
    )
    assert [statement[name] for name in ("energy_kwh", "total_incl_vat_czk", "steering_credit_czk")] == [
        19.2,
        81.7,
        1,
    ]
    assert cli.json("sites", "show", ean(2))["history"][1]["changes"]["low_tariff"] == "22:00-06:00"
    assert (cli.json("cap"), cli.json("dispatch", "show", 1)["state"]) == ({"import_kw": 100}, "done")
    assert len(cli.ok("forecast", "--day", "2026-02-11").out.splitlines()) == 97
    await rig.start()
    assert (rig.of_site("plan")["strategy"], rig.of_site("receipt")["stored_through_seq"]) == ("optimised", 1)


@pytest.mark.parametrize("fixture", FIXTURES[1:], ids=lambda path: path.name)
def test_its_issued_statements_are_shown_and_can_be_corrected(fixture, cli, tmp_path, monkeypatch):
    (file := tmp_path / "released.db").write_bytes(gzip.decompress(fixture.read_bytes()))
    monkeypatch.setenv("SPOTPILOT_DATABASE_URL", f"sqlite:///{file}")
    assert [one["lines"]["commodity"] for one in cli.json("statements", "list")] == [19.2, 20.16]
    assert "+0.96" in cli.ok("statements", "show", 2, "--html", "-").out
    prices = price_file(tmp_path / "prices.csv", starts("2026-02-09"), [2200] * 96)
    (due,) = cli.json("statements", "list", "--due", "--prices", prices)
    assert [cause["code"] for cause in due["causes"]] == ["prices"]
