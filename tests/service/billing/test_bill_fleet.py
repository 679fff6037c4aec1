"""Statements of enrolled sites, from what a real daemon stored and from imported meter data."""

import asyncio
import csv
import json
from datetime import timedelta

import pytest

from config.tariffs import BUILT_IN_DIR
from service.billing import fleet
from tests.support.billing import codes, meter_file, starts, write, write_xlsx
from tests.support.builders import EAN, SITE_ROW, SITES_HEADER, at, ean, site

JUNE = starts("2026-06-01", 30)


async def test_the_daemons_tags_and_telemetry_make_the_statement(rig, cli, tmp_path):
    rig.set_time("2026-02-09T12:00")
    rig.enrol(site())
    await rig.start()
    await rig.go_to("2026-02-12T00:10")
    # Silent on the 9th, then 2 kW from the grid, apart from the last hour of the 11th.
    times = [at("2026-02-10T00:00") + timedelta(minutes=15 * index) for index in range(189)]
    await rig.send([{"at": one.isoformat(), "grid_kw": 2} for one in times])
    await rig.go_to("2026-02-12T00:15")
    await rig.stop()
    # The command runs an event loop of its own.
    await asyncio.to_thread(check_telemetry_statements, cli, tmp_path)


def check_telemetry_statements(cli, tmp_path):
    options = "bill", "--site", EAN, "--from", "2026-02-01", "--to", "2026-02-11"
    statement = cli.json(*options)
    assert [day["trade_fee_czk_mwh"] for day in statement["days"]] == [390, 350, 350]
    assert (statement["source"], statement["energy_kwh"], statement["missing_periods"]) == (
        "telemetry",
        94,
        100,
    )
    assert codes(statement) == {"telemetry", "gap", "enrolled_late"}

    cli.ok(
        "meter", "import", meter_file(tmp_path / "m.csv", starts("2026-02-09", 2), [1] * 192), "--ean", EAN
    )
    statement = cli.json(*options)
    assert [(day["source"], day["energy_kwh"]) for day in statement["days"]] == [
        ("meter", 96),
        ("meter", 96),
        ("telemetry", 46),
    ]
    assert (statement["source"], statement["lines"]["trade_fee"]) == ("meter_and_telemetry", 87.14)
    assert (statement["smart_control"]["days"], statement["smart_control"]["saving_excl_vat_czk"]) == (
        2,
        5.68,
    )


def test_an_override_reaches_the_bill(cli, enrol, june, load):
    enrol(SITE_ROW)
    load(EAN, JUNE, 1)
    cli.ok(
        "fees",
        "override",
        EAN,
        "--day",
        "2026-06-11",
        "--through",
        "2026-06-20",
        "--fee",
        "smart",
        "--reason",
        "Modem.",
        "--by",
        "ops",
    )
    statement = cli.json("bill", "--site", EAN, *june)
    assert (statement["status"], statement["lines"]["trade_fee"]) == ("final", 0.96 * 350 + 1.92 * 390)


def test_a_later_file_corrects_an_earlier_one(cli, enrol, june, load):
    enrol(SITE_ROW)
    assert load(EAN, JUNE, 1) == {"sites": 1, "days_added": 30, "days_changed": 0, "days_unchanged": 0}
    assert load(EAN, JUNE[:100], "1.0")["days_unchanged"] == 2
    assert load(EAN, JUNE[:10], 2)["days_changed"] == 1
    assert cli.json("bill", "--site", EAN, *june)["energy_kwh"] == 2890


def test_a_group_export_is_stored_for_the_sites_that_are_ours(cli, enrol, tmp_path):
    enrol(SITE_ROW)
    path = write(
        tmp_path / "edc.csv", f"Datum;Cas od;IN-{EAN}-O;IN-{ean(2)}-O", [("1.6.2026", "00:00", -1, -2)], ";"
    )
    result = cli.ok("meter", "import", path)
    assert ("Sites: 1." in result.out, ean(2) in result.err) == (True, True)
    assert "--ean does" in cli.error("meter", "import", meter_file(tmp_path / "m.csv", JUNE[:1], [1]))


def test_a_new_breaker_splits_the_statement(cli, enrol, june, load):
    enrol(SITE_ROW)
    enrol(SITE_ROW.replace("3x25", "3x32"), since="2026-06-16")
    load(EAN, JUNE, 1)
    assert [part["lines"]["breaker"] for part in cli.json("bill", "--site", EAN, *june)["parts"]] == [
        128,
        163.5,
    ]


def test_a_move_is_recorded_and_its_statement_asks_for_the_list(cli, enrol, june, load, tmp_path):
    enrol(SITE_ROW)
    assert (
        "bezdodavatele-24-7 from 2026-06-16" in enrol(SITE_ROW.replace(",B,", ",C,"), since="2026-06-16").err
    )
    assert [move["from"] for move in cli.json("sites", "show", EAN)["moves"]] == ["2026-06-16"]
    load(EAN, JUNE, 1)
    assert "no price list gives bezdodavatele-24-7 for 2026-06-16" in cli.error("bill", "--site", EAN, *june)
    (folder := tmp_path / "data" / "price-lists").mkdir()
    synthetic = (
        (BUILT_IN_DIR / "bidli-spot-490-2022.toml")
        .read_text()
        .replace('"bidli-spot-490"', '"bezdodavatele-24-7"')
    )
    (folder / "successor.toml").write_text(synthetic)
    parts = cli.json("bill", "--site", EAN, *june)["parts"]
    assert [(part["product"], part["lines"]["trade_fee"]) for part in parts] == [
        ("bezdodavatele-spot", 561.6),
        ("bezdodavatele-24-7", 705.6),
    ]


def test_a_type_c_sites_readings_are_stored_spread(cli, enrol, june, tmp_path):
    enrol(
        SITE_ROW.replace(",B,", ",C,").replace("bezdodavatele-spot", "bidli-spot-490").replace("D02d", "D35d")
    )
    rows = [(f"2026-06-{day:02}", hour, 1, hour) for day in range(1, 31) for hour in range(1, 25)]
    tdd = write(tmp_path / "tdd.csv", "Den,Hodina,TDD4,TDD6", rows)
    readings = write_xlsx(
        tmp_path / "r.xlsx", List=[["from", "to", "vt_kwh", "nt_kwh"], ["1.6.2026", "30.6.2026", 100, 900]]
    )
    assert "spread by tdd6" in cli.ok("meter", "import", readings, "--ean", EAN, "--tdd", tdd).err
    statement = cli.json("bill", "--site", EAN, *june)
    lines = statement["lines"]
    assert (statement["status"], lines["commodity"], lines["distribution_vt"], lines["distribution_nt"]) == (
        "final",
        2000,
        75.48,
        104.85,
    )


def test_the_fleet_is_billed_whole_and_one_refusal_stops_no_other(cli, enrol, june, load, tmp_path):
    enrol(SITE_ROW, SITE_ROW.replace(EAN, ean(2)).replace(",B,", ",C,"), SITE_ROW.replace(EAN, ean(3)))
    enrol(SITE_ROW.replace(EAN, ean(4)), since="2026-07-01")
    load(EAN, JUNE, 1)
    result = cli.run(
        "bill", "--fleet", *june, "--csv", tmp_path / "all.csv", "--html", tmp_path / "pages", "--json"
    )
    assert (result.code, "bezdodavatele-24-7" in result.err) == (1, True)
    expected = [(EAN, "final"), (ean(2), "refused"), (ean(3), "provisional")]
    statements, rows = json.loads(result.out), list(csv.DictReader((tmp_path / "all.csv").open()))
    assert [[(one["ean"], one["status"]) for one in each] for each in (statements, rows)] == [
        expected,
        expected,
    ]
    assert statements[0] | {"days": None} == cli.json("bill", "--site", EAN, *june) | {"days": None}
    assert (rows[2]["source"], rows[2]["missing_periods"]) == ("none", "2880")
    assert sorted(page.stem for page in (tmp_path / "pages").iterdir()) == [EAN, ean(3)]
    assert "1 final, 1 provisional, 1 refused" in cli.run("bill", "--fleet", *june).out
    assert "enrolled on 2026-07-01" in cli.error("bill", "--site", ean(4), *june)


@pytest.mark.usefixtures("either_database")
def test_worker_processes_write_what_one_process_writes(cli, enrol, june, load, tmp_path, monkeypatch):
    rows = [SITE_ROW.replace(EAN, ean(number)) for number in range(3, 9)]
    enrol(SITE_ROW, SITE_ROW.replace(EAN, ean(2)).replace(",B,", ",C,"), *rows)
    load(EAN, JUNE, 1)

    def written(name):
        result = cli.run(
            "bill", "--fleet", *june, "--json", "--csv", tmp_path / f"{name}.csv", "--html", tmp_path / name
        )
        pages = {page.name: page.read_text() for page in (tmp_path / name).iterdir()}
        return result, (tmp_path / f"{name}.csv").read_text(), pages

    alone = written("alone")
    monkeypatch.setattr(fleet, "MIN_SITES", 1)
    monkeypatch.setattr(fleet, "CHUNK_SITES", 1)
    assert written("shared") == alone
    assert (alone[0].code, len(json.loads(alone[0].out)), len(alone[2])) == (1, 8, 7)


def test_an_empty_fleet_and_a_month_to_come(cli, enrol, june):
    enrol(SITE_ROW, since="2026-07-01")
    assert cli.json("bill", "--fleet", *june) == []
    assert "is over yet" in cli.error("bill", "--fleet", "--month", "2099-01")


def test_an_ean_that_a_workbook_holds_as_a_number_is_refused(cli, tmp_path):
    cells = SITE_ROW.split(",")
    assert (
        cli.json("sites", "import", write_xlsx(tmp_path / "a.xlsx", S=[SITES_HEADER.split(","), cells]))[
            "added"
        ]
        == 1
    )
    path = write_xlsx(tmp_path / "b.xlsx", S=[SITES_HEADER.split(","), [int(EAN), *cells[1:]]])
    assert "its digits are lost" in cli.error("sites", "import", path)


async def test_sites_on_every_product_get_prices_and_plans(rig):
    shop = site(ean=ean(2), category="business", product="bidli-chytry-spot", rate="C02d")
    rig.enrol(site(product="bidli-spot-490"), shop, site(ean=ean(3), metering="C"))
    await rig.start()
    documents = {
        (one, name): rig.last(f"sites/{one}/{name}")
        for one in (EAN, ean(2), ean(3))
        for name in ("prices", "plan", "fee")
    }
    assert {documents[one, "plan"]["strategy"] for one in (EAN, ean(2), ean(3))} == {"optimised"}
    days = [documents[one, "prices"]["days"][0] for one in (EAN, ean(2), ean(3))]
    assert [(day["trade_fee_czk_mwh"], day["estimated"]) for day in days] == [
        (490, False),
        (590, True),
        (390, True),
    ]
    hourly = [period["buy_czk_kwh"] for period in documents[EAN, "prices"]["periods"]]
    assert hourly[0] == hourly[3] != hourly[4]
    assert documents[EAN, "fee"]["reason_codes"] == ["product_not_eligible"]
    assert "bezdodavatele-24-7" in rig.alerts("ops", "price_list_ending")[0]["message"]


def test_tariffs_are_listed_shown_and_checked(cli, tmp_path):
    assert {"bidli-gas-garance", "bezdodavatele-spot"} <= {
        one["prices"] for one in cli.json("tariffs", "list")
    }
    assert cli.json("tariffs", "show", "bidli-chytry-spot")["trade_fee_czk_mwh"] == 590
    assert "is not one of" in cli.error("tariffs", "show", "other")
    shown = cli.ok("tariffs", "show", "bezdodavatele-spot").out
    for name, old, new in (("a.toml", "390", "-390"), ("b.toml", "name =", "nmae =")):
        (tmp_path / name).write_text(shown.replace(old, new))
    error = cli.error("tariffs", "check", tmp_path / "a.toml", tmp_path / "b.toml")
    assert ("a.toml: trade_fee_czk_mwh is -390" in error, "nmae: there is no such key" in error) == (
        True,
        True,
    )
    (tmp_path / "a.toml").write_text(shown)
    assert cli.json("tariffs", "check", tmp_path / "a.toml")["lists"] == len(cli.json("tariffs", "list")) + 1
