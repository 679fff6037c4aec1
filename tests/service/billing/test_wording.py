"""A statement as its customer reads it, made from its JSON document."""

import csv
import json
from datetime import date
from decimal import Decimal
from fractions import Fraction as F
from string import Formatter

import pytest

from domain.billing.notices import KINDS, notice
from domain.billing.statement import Item, Part
from service.billing.documents import csv_row, plain
from service.billing.page import render_page
from service.billing.wording import Wording
from tests.support.billing import flat_rates, meter_file, price_file, starts, write
from tests.support.builders import EAN, SITE_ROW, SITES_HEADER

HOME = ("--product", "bezdodavatele-spot", "--area", "cez", "--breaker", "3x25", "--rate", "D02d")


def spaced(text):
    return text.replace("\xa0", " ")


@pytest.fixture
def bill(tmp_path):
    times = starts("2026-06-01", 3)
    meter = meter_file(tmp_path / "meter.csv", times, [1, None, *[1] * (len(times) - 2)])
    return (
        "bill",
        "--meter",
        meter,
        "--prices",
        price_file(tmp_path / "p.csv", times, [5000] * len(times)),
        *HOME,
    )


def test_the_table_and_the_page_in_czech(cli, bill, tmp_path, monkeypatch):
    monkeypatch.setenv("SPOTPILOT_SUPPLIER_NAME", "Dodávky & syn")
    names = "--customer-name", "<b>Zákazník</b>", "--customer-id", "007"
    table = cli.ok(*bill, *names, "--smart", "--lang", "cs", "--html", tmp_path / "page.html").out
    page = (tmp_path / "page.html").read_text()
    for shown in map(spaced, (table, page)):
        for text in ("1. 6. 2026 – 3. 6. 2026", "Silová elektřina", "1 435,00", "na 3 dny", "007"):
            assert text in shown
        assert "U 1 z 288 čtvrthodin chybějí data" in shown
        assert "první začíná 1. 6. 2026 00:15" in shown
        assert not any(word in shown for word in ("VAT", "2026-06", "month", "meter"))
    assert "Dodavatel: Dodávky & syn" in table
    assert all(text in page for text in ('lang="cs"', "Dodávky &amp; syn", "&lt;b&gt;Zákazník"))


def test_the_setting_gives_the_language_and_programs_still_get_english(cli, bill, monkeypatch):
    assert "Total with VAT" in cli.ok(*bill).out
    english = cli.json(*bill), cli.ok(*bill, "--csv", "-").out
    monkeypatch.setenv("SPOTPILOT_STATEMENT_LANG", "CS")
    assert "Celkem s DPH" in cli.ok(*bill).out
    assert "Total with VAT" in cli.ok(*bill, "--lang", "en").out
    assert (cli.json(*bill), cli.ok(*bill, "--csv", "-").out) == english


@pytest.mark.parametrize(("lang", "line"), [("en", "Gas, weighted mean"), ("cs", "Odebraný plyn")])
def test_advice_goes_to_standard_error_and_not_on_a_gas_statement(cli, tmp_path, lang, line):
    result = cli.ok(
        *("bill-gas", "--product", "bidli-gas-garance", "--area", "gasnet", "--annual-mwh", "20"),
        *("--meter", write(tmp_path / "gas.csv", "date,m3", [("2026-05-04", 5)])),
        *(
            "--futures",
            write(tmp_path / "f.csv", "date,delivery_month,price_eur_mwh", [("2026-03-05", "2026-05", 30)]),
        ),
        *("--rates", flat_rates(tmp_path / "rates.csv"), "--lang", lang, "--customer-id", "0042"),
        *("--html", tmp_path / "page.html"),
    )
    assert "--kwh-per-m3" in result.err
    for shown in (result.out, (tmp_path / "page.html").read_text()):
        assert all(text in shown for text in (line, "0042", "1 m³"))
        assert "--" not in shown


def test_a_stored_document_gives_the_same_page_and_row(cli, bill, tmp_path):
    document = cli.json(*bill, "--html", tmp_path / "page.html", "--csv", tmp_path / "row.csv")
    header, row = csv.reader((tmp_path / "row.csv").read_text().splitlines())
    assert render_page(document) == (tmp_path / "page.html").read_text()
    assert ["" if cell is None else str(cell) for cell in csv_row(document, header)] == row
    assert row[header.index("commodity_czk")] == "1435.00"


def test_no_haler_is_lost_in_a_document():
    amounts = [Decimal(text) for text in ("0.07", "1.10", "-0.29", "4.35", "9999999999.99")]
    for amount in amounts:
        document = json.loads(json.dumps(plain({"due_czk": amount, "notices": []})))
        assert str(*csv_row(document, ["due_czk"])) == str(amount)


def test_the_fee_rows_add_up_to_the_rounded_line():
    fees = [Item.of(F(3, 10000), "MWh", 350), Item.of(F(5, 10000), "MWh", 390)]
    part = Part(date.min, date.min, {}, Decimal(0), Decimal(21), {"trade_fee": fees})
    # 0.105 and 0.195 Kč would each round up, to 0.31 Kč.
    assert part.lines["trade_fee"] == Decimal("0.30")
    assert part.item_amounts_czk("trade_fee") == [Decimal("0.11"), Decimal("0.19")]


@pytest.mark.parametrize("key", KINDS)
def test_every_notice_is_said_in_czech(key):
    day = date(2026, 3, 2)
    examples = {"days": [day, date(2026, 3, 3)], "day": day, "start": "2026-03-02T00:00:00+01:00"}
    names = [name for _, name, _, _ in Formatter().parse(KINDS[key].text) if name]
    one = notice(key, **{name: examples.get(name, Decimal("1.5")) for name in names})
    said = plain({"code": one.code, "text": one.text, "open": one.is_open, "params": one.params})
    ((text, _),) = Wording({"notices": [said]}, "cs").notices()
    assert text != one.text
    assert "2026-" not in text


def test_a_stored_notice_that_todays_wording_does_not_fit_keeps_its_text():
    stored = [{"code": code, "text": "As issued.", "open": False, "params": {}} for code in ("gone", "gap")]
    assert Wording({"notices": stored}, "cs").notices() == [("As issued.", False)] * 2


def test_an_issued_correction_in_czech(cli, tmp_path):
    times = starts("2026-06-01")
    prices = price_file(tmp_path / "p.csv", times, [100] * len(times), "eur")
    for breaker, rate in (("3x25", 25), ("3x32", 24.5)):
        (sites := tmp_path / "sites.csv").write_text(f"{SITES_HEADER}\n{SITE_ROW.replace('3x25', breaker)}")
        cli.ok("sites", "import", sites, "--from", "2026-06-01")
        cli.ok("meter", "import", meter_file(tmp_path / "m.csv", times, [1] * len(times)), "--ean", EAN)
        market = "--prices", prices, "--rates", flat_rates(tmp_path / "rates.csv", rate=rate)
        cli.ok("statements", "issue", "--from", "2026-06-01", "--to", "2026-06-01", *market)
    number = cli.json("statements", "list")[-1]["number"]
    table = cli.ok("statements", "show", number, "--lang", "cs", "--html", tmp_path / "page.html").out
    for shown in map(spaced, (table, (tmp_path / "page.html").read_text())):
        assert f"Opravné vyúčtování pro EAN {EAN}" in shown
        assert "„hlavní jistič“ pro 1. 6. 2026 je nyní 3x32, původně 3x25." in shown
        assert "Kurz ČNB pro 1. 6. 2026 je nyní 24,5, původně 25." in shown
        assert "-4,80 Kč" in shown
