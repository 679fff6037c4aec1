from contextlib import closing
from dataclasses import replace
from decimal import Decimal

import pytest

from connectors.database import prices
from connectors.database.engine import Database
from domain.rates import Fixing
from service.demo import synthetic
from service.demo.standin import soap_reply
from tests.support.builders import at, day, numbered_day
from tests.support.market import WEB_PAGE
from tests.support.shared import market, reply

DAY = day("2026-02-10")
CSV = "delivery_date,period_index,price_eur_mwh\n" + "".join(f"{DAY},{n},{n - 10}.5\n" for n in range(1, 97))


@pytest.fixture
def files(tmp_path):
    def write(content):
        (tmp_path / "prices").write_text(content)
        (tmp_path / "rates").write_text(f"fixing_date,czk_per_eur\n{DAY},24.25\n")
        return "--file", tmp_path / "prices", "--rates", tmp_path / "rates"

    return write


def test_from_files_as_json_without_asking_anyone(cli, files, tmp_path):
    document = cli.json("prices", "--day", DAY, *files(CSV))
    assert (document["status"], document["czk_per_eur"], document["rate_date"]) == (
        "final",
        24.25,
        "2026-02-10",
    )
    # −9.5 × 24.25 = −230.375
    assert document["periods"][0] == {
        "start": "2026-02-10T00:00:00+01:00",
        "eur_mwh": -9.5,
        "czk_mwh": -230.38,
    }
    assert cli.market.requests == []
    assert not (tmp_path / "data").exists()


def test_a_czech_spreadsheet_with_a_title_and_a_total_reads_the_same(cli, files):
    clean = cli.json("prices", "--day", DAY, *files(CSV))
    czech = CSV.replace(",", ";").replace(".", ",").replace(str(DAY), "10.2.2026").replace("-", "−")
    assert cli.json("prices", "--day", DAY, *files(f"Denní trh\n\n{czech}Celkem;;3744\n")) == clean


def test_as_a_table_with_a_chart(cli, files):
    out = cli.ok("prices", "--day", DAY, *files(CSV)).out
    assert "Lowest -230.38 at 00:00, highest 2097.63 at 23:45" in out
    assert "█" in out


def test_from_the_store(cli, tmp_path):
    with closing(Database(tmp_path / "data" / "spotpilot.db")) as database, database.write() as db:
        prices.add_revision(db, numbered_day(DAY), "ote", 1, at("2026-02-09T13:03"))
        prices.add_fixings(db, [Fixing(DAY, Decimal(25))])
    assert cli.json("prices", "--day", DAY)["periods"][0]["czk_mwh"] == 250.25
    assert cli.market.requests == []


@pytest.mark.parametrize(("text", "minutes"), [("2026-02-10", 15), ("2024-10-27", 60)])
def test_from_the_service(cli, text, minutes):
    cli.market.days[day(text)] = numbered_day(day(text))
    cli.market.fixings = [synthetic.fixing(day("2024-10-25")), synthetic.fixing(DAY)]
    document = cli.json("prices", "--day", text)
    assert (document["status"], document["source"], document["resolution_minutes"]) == (
        "final",
        "ote",
        minutes,
    )
    assert len(document["periods"]) == (96 if minutes == 15 else 100)


def test_a_service_that_fails_or_has_nothing_is_explained(cli):
    assert "2099-01-01 are not published" in cli.error("prices", "--day", "2099-01-01")
    cli.market.replies["/cnb"] = WEB_PAGE
    assert "ČNB gave no rate" in cli.ok("prices").err
    cli.market.replies["/ote"] = WEB_PAGE
    assert "ote: HTTP 200 with a web page in place of data" in cli.error("prices")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace(f"{DAY},50,40.5\n", ""), "1 of 96 periods are absent, first 50"),
        (f"{CSV}{DAY},50,1\n", "period 50 is given twice"),
        (f"{CSV}{DAY},97,1\n", "no period 97"),
        (CSV.replace("40.5", "forty"), "line 51, column price_eur_mwh: 'forty' is not a number"),
        (CSV[:-6], "line 97: the row ends before"),
        (CSV.replace(str(DAY), "10/02/2026"), "is not a date"),
        (CSV.replace(str(DAY), "2026-02-11"), "holds no prices for 2026-02-10; its days run from 2026-02-11"),
        (f"delivery_date,period_index,start,price_eur_mwh\n{DAY},1,{DAY}T00:00Z,5", "is not period 1"),
        (WEB_PAGE[1], "is a web page"),
        ('{"data": 1}', "is not OTE's chart data"),
    ],
    ids=range(10),
)
def test_a_bad_file_names_the_place_and_the_cause(cli, files, content, message):
    error = cli.error("prices", "--day", DAY, *files(content), "--json")
    assert "prices: " in error
    assert message in error


def test_an_hourly_reply_says_which_currency_it_was_taken_for(cli, files):
    in_czk = replace(numbered_day(day("2024-02-10")), prices_mwh=(Decimal("2400.125"),) * 96)
    arguments = ("prices", "--day", "2024-02-10", *files(soap_reply([in_czk], is_hourly=True)))
    assert "read as CZK by its size; --currency settles it" in cli.ok(*arguments).err
    assert cli.json(*arguments)["periods"][0] == {
        "start": "2024-02-10T00:00:00+01:00",
        "eur_mwh": None,
        "czk_mwh": 2400.13,
    }
    assert cli.json(*arguments, "--currency", "eur")["periods"][0]["eur_mwh"] == 2400.13


def test_the_real_100_period_day_shows_both_two_oclocks(cli):
    path, rates = reply("ote-soap-2025-10-26-dst100.rebuilt.xml"), market("cnb_eur_czk.csv")
    out = cli.ok("prices", "--day", "2025-10-26", "--file", path, "--rates", rates).out
    assert ("02:00 +02:00" in out, "02:00 +01:00" in out, "final, at 24.34" in out) == (True, True, True)
