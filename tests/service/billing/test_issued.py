"""`spotpilot statements`, and one statement for each customer."""

import asyncio
import csv
import io
import json
from contextlib import closing
from dataclasses import replace
from decimal import Decimal

import httpx
import pytest
from fastapi import FastAPI
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from config.settings import load_settings
from config.tariffs import BUILT_IN_DIR
from connectors.database import prices, site_data, statements
from connectors.database.engine import Database, database_place
from domain.days import days_through
from service.cli import common
from service.runtime.clock import SteppedClock
from service.runtime.context import open_context
from service.web.api import read_routes
from tests.support.billing import codes, flat_rates, price_file, starts
from tests.support.builders import EAN, at, ean, numbered_day
from tests.support.issuing import NOW, june, store_credit, store_meter

DAYS = list(days_through(june(1), june(4)))
ADDED = ("number", "issued_at", "corrects", "differences", "causes")


class Office:
    """Customer 007's site, with meter data, tags and prices from 1 to 4 June."""

    def __init__(self, cli, folder):
        self.cli, self.folder = cli, folder
        self.set_prices(2000)
        self.enrol("2026-06-01", "007")
        self.meter(DAYS, "0.5")

    def enrol(self, since, customer, site_ean=EAN):
        facts = "household,B,infigy,bezdodavatele-spot,cez,D02d,3x25"
        (path := self.folder / "sites.csv").write_text(
            "ean,category,metering,controller,product,area,rate,breaker,customer_id\n"
            f"{site_ean},{facts},{customer}\n"
        )
        self.cli.ok("sites", "import", path, "--from", since)

    def set_prices(self, czk_mwh, days=4):
        times = starts("2026-06-01", days)
        self.market = "--prices", price_file(self.folder / "prices.csv", times, [czk_mwh] * len(times))

    def change(self, work, *arguments):
        with closing(Database(database_place(load_settings()))) as database, database.write() as db:
            return work(db, *arguments)

    def meter(self, days, kwh, site_ean=EAN):
        self.change(store_meter, site_ean, days, kwh)

    def period(self, first=1, last=4):
        return "--from", june(first), "--to", june(last), *self.market

    def issue(self, first=1, last=4):
        return self.cli.json("statements", "issue", *self.period(first, last))

    def skipped(self, code=0):
        result = self.cli.run("statements", "issue", *self.period(), "--json")
        assert (result.code, json.loads(result.out)) == (code, [])
        return result.err

    def bill(self):
        return self.cli.json("bill", "--site", EAN, *self.period())

    def show(self, number):
        return self.cli.json("statements", "show", number)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(common, "SystemClock", lambda: clock)
    return (clock := SteppedClock(NOW))


@pytest.fixture
def office(cli, tmp_path, clock):
    return Office(cli, tmp_path)


def as_billed(document):
    return {name: value for name, value in document.items() if name not in ADDED}


def summary(documents):
    return [(one.get("corrects"), one["customer_id"], one["billed_days"]) for one in documents]


def test_a_statement_is_issued_once_and_is_the_document_of_bill(office, cli):
    (issued,) = office.issue()
    assert (issued["number"], issued["issued_at"], "corrects" in issued) == (
        1,
        "2026-06-08T09:00:00+02:00",
        False,
    )
    assert as_billed(office.show(1)) == office.bill()
    assert (office.issue(), cli.json("statements", "list")) == ([], [issued])
    assert "no statement 2" in cli.error("statements", "show", 2)
    day = json.loads(cli.ok("statements", "show", 1, "--inputs").out)[0]
    assert (day["meter"]["import_kwh"], day["prices"]["prices_mwh"]) == ([0.5] * 96, [2000] * 96)
    assert (day["facts"]["breaker"], day["product_list"]["trade_fee_czk_mwh"]) == ("3x25", 390)


def new_list(office, pattern, old, new):
    (folder := office.folder / "data" / "price-lists").mkdir(exist_ok=True)
    source = sorted(BUILT_IN_DIR.glob(pattern))[-1]
    assert old in source.read_text()
    (folder / source.name).write_text(source.read_text().replace(old, new))


def override(office):
    days = "--from", june(2), "--to", june(3)
    office.cli.ok("fees", "override", EAN, *days, "--fee", "smart", "--reason", "Private.", "--by", "ops")


@pytest.mark.parametrize(
    ("change", "cause", "line", "czk"),
    [
        (override, "The lower trade fee now holds on 2 days from 2026-06-02", "trade_fee", -0.096 * 40),
        (lambda office: office.set_prices(2100), "market prices of 4 days", "commodity", 0.192 * 100),
        (
            lambda office: office.meter([june(2)], "1"),
            "meter data of 2026-06-02 has changed: 96",
            "commodity",
            0.048 * 2000,
        ),
        (
            lambda office: office.cli.ok("sites", "update", EAN, "--breaker", "3x32", "--from", june(1)),
            "main breaker on 4 days from 2026-06-01 to 2026-06-04 is 3x32, and was 3x25",
            "breaker",
            43.6 - 34.13,
        ),
        (
            lambda office: new_list(office, "bezdodavatele-spot*", "= 390", "= 400"),
            "price list for 4 days from 2026-06-01 to 2026-06-04 has changed.",
            "trade_fee",
            0.192 * 10,
        ),
        (lambda office: office.change(store_credit, EAN, june(2), "7.5"), "dispatch 1 is 7.5", "poze", 0),
    ],
)
def test_a_change_makes_one_correction_that_names_it(office, cli, change, cause, line, czk):
    office.issue()
    before = office.show(1)
    change(office)
    (due,) = cli.json("statements", "list", "--due", *office.market)
    (correction,) = office.issue()
    assert (due["number"], due["status"], due["differences"]) == (1, "due", correction["differences"])
    assert (correction["number"], correction["corrects"], len(correction["causes"])) == (2, 1, 1)
    assert cause in correction["causes"][0]["text"]
    assert correction["differences"]["lines"][line] == pytest.approx(czk)
    assert before["due_czk"] + correction["differences"]["due_czk"] == pytest.approx(office.bill()["due_czk"])
    assert (office.show(1), as_billed(office.show(2))) == (before, office.bill())
    assert (office.issue(), cli.json("statements", "list", "--due", *office.market)) == ([], [])
    shown = cli.ok("statements", "show", 2).out
    assert ("Difference" in shown, "Private" in shown) == (True, False)


def test_what_changes_no_figure_makes_no_correction(office, cli, monkeypatch):
    office.issue()
    cli.ok(
        "sites",
        "update",
        EAN,
        "--battery-kwh",
        9,
        "--battery-kw",
        3,
        "--customer-name",
        "A",
        "--from",
        june(1),
    )
    monkeypatch.setenv("SPOTPILOT_SUPPLIER_NAME", "Another name")
    office.set_prices("2000.00")
    assert office.issue() == []


def test_the_amounts_to_book_add_up_to_the_bill(office, cli, tmp_path):
    office.issue()
    for czk_mwh in (2100, 1900):
        office.set_prices(czk_mwh)
        office.issue()
    rows = list(csv.DictReader(io.StringIO(cli.ok("statements", "list", "--csv", "-").out)))
    assert [(row["corrects"], row["book_commodity_czk"]) for row in rows] == [
        ("", "384.00"),
        ("1", "19.20"),
        ("2", "-38.40"),
    ]
    assert float(sum(Decimal(row["book_due_czk"]) for row in rows)) == office.bill()["due_czk"]
    assert [one["number"] for one in cli.json("statements", "list", "--after", 2)] == [3]
    assert cli.json("statements", "list", "--month", "2026-05") == []
    shown = cli.ok("statements", "show", 2, "--csv", "-", "--html", tmp_path / "2.html", "--lang", "cs")
    assert (next(csv.DictReader(io.StringIO(shown.out))), "statement 3 corrects" in shown.err) == (
        rows[1],
        True,
    )
    assert 'lang="cs"' in (tmp_path / "2.html").read_text()


def test_an_overlapping_period_bills_only_its_other_days(office):
    office.issue(2, 3)
    assert [(one["from"], one["to"]) for one in office.issue()] == [(str(june(n)),) * 2 for n in (1, 4)]
    assert office.issue(3, 4) == []
    office.meter([june(2)], "1")
    assert summary(office.issue(3, 3)) == [(1, "007", 2)]


def test_what_is_not_final_is_neither_issued_nor_corrected(office, cli):
    office.enrol("2026-06-01", "008", ean(2))
    result = cli.ok("statements", "issue", *office.period())
    assert "Issued: 1." in result.out
    assert f"{ean(2)}, 2026-06-01 to 2026-06-04: not issued; provisional: gap" in result.err
    cli.ok("sites", "update", EAN, "--rate", "D25d", "--from", june(2))
    assert "statement 1 stays as it is; provisional: no_low_tariff" in office.skipped()
    office.set_prices(2000, days=3)
    assert "statement 1 stays as it is; refused" in office.skipped(code=1)


def test_days_that_no_daemon_has_tagged_can_be_tagged_by_the_command(office, cli, clock):
    clock.move_to(at("2026-06-12T09:00"))
    office.set_prices(2000, days=10)
    office.meter(list(days_through(june(5), june(10))), "0.5")
    assert "--tag-days" in cli.ok("statements", "issue", *office.period(1, 10)).err
    assert summary(cli.json("statements", "issue", *office.period(1, 10), "--tag-days")) == [
        (None, "007", 10)
    ]
    assert "period_not_over" in cli.ok("statements", "issue", *office.period(11, 30)).err


def test_a_stale_stored_price_does_not_undo_otes_correction(office, cli, tmp_path):
    office.market = "--rates", flat_rates(tmp_path / "rates.csv")
    for day in DAYS:
        office.change(prices.add_revision, numbered_day(day), "synthetic", 1, NOW)
        cli.market.days[day] = numbered_day(day)
    cli.market.days[june(2)] = replace(numbered_day(june(2)), prices_mwh=(Decimal(50),) * 96)
    assert len(office.issue()) == 1
    cli.market.days.clear()
    assert "OTE did not confirm them" in office.skipped()
    cli.market.days = {day: numbered_day(day) for day in DAYS}
    office.market = "--rates", flat_rates(tmp_path / "rates.csv", rate=26)
    assert sorted(cause["code"] for cause in office.issue()[0]["causes"]) == ["prices", "rate"]


def test_two_customers_get_two_statements_with_their_own_days_and_credits(office, cli, tmp_path):
    office.change(store_credit, EAN, june(1), "5")
    office.enrol("2026-06-03", "008")
    seller, buyer = office.bill()
    assert [
        (one["customer_id"], one["from"], one["to"], one["steering_credit_czk"]) for one in (seller, buyer)
    ] == [
        ("007", "2026-06-01", "2026-06-02", 5),
        ("008", "2026-06-03", "2026-06-04", 0),
    ]
    assert ("supply_ended" in codes(seller), "supply_began" in codes(buyer)) == (True, True)
    fleet = cli.ok("bill", "--fleet", *office.period(), "--csv", "-", "--html", tmp_path / "all")
    assert [row["customer_id"] for row in csv.DictReader(io.StringIO(fleet.out))] == ["007", "008"]
    cli.ok("bill", "--site", EAN, *office.period(), "--html", tmp_path / "all" / "page.html")
    assert sorted(page.stem for page in (tmp_path / "all").iterdir()) == [
        f"{name}-2026-06-0{day}" for name in (EAN, "page") for day in (1, 3)
    ]
    office.issue()
    assert [as_billed(office.show(number)) for number in (1, 2)] == [seller, buyer]


def test_a_gap_after_a_return_is_reported_on_its_own_day(office, cli):
    office.set_prices(2000, days=5)
    cli.ok("sites", "remove", EAN, "--to", june(2))
    office.enrol("2026-06-04", "")
    first, second = cli.json("bill", "--fleet", *office.period(1, 5))
    assert (first["status"], second["from"]) == ("final", "2026-06-04")
    assert [gap["start"][:10] for gap in second["gaps"]] == ["2026-06-05"]


def test_a_hand_over_that_is_recorded_late_moves_the_days(office, cli):
    office.issue()
    office.enrol("2026-06-03", "008")
    made = office.issue()
    assert summary(made) == [(1, "007", 2), (None, "008", 2)]
    assert [cause["code"] for cause in made[0]["causes"]] == ["days_removed"]
    office.enrol("2026-06-01", "008")
    nothing, whole = office.issue()
    assert summary([nothing, whole]) == [(2, "007", 0), (3, "008", 4)]
    assert (nothing["due_czk"], nothing["differences"]["due_czk"]) == (0, -made[0]["due_czk"])
    assert "no longer covers" in cli.ok("statements", "show", 4, "--html", "-").out
    assert office.issue() == []


def test_the_buyer_waits_until_the_sellers_statement_can_be_corrected(office, cli):
    office.issue()
    cli.ok("sites", "update", EAN, "--rate", "D25d", "--from", june(2))
    office.enrol("2026-06-03", "008")
    assert "statement 1 bills some of these days" in office.skipped()


@pytest.mark.usefixtures("either_database")
def test_the_database_refuses_changes_and_erasure_keeps_the_number(cli, tmp_path, clock):
    office = Office(cli, tmp_path)
    office.issue()
    office.enrol("2026-06-03", "008")
    office.issue()
    for change in (
        "UPDATE statements SET customer_id = 'x'",
        "UPDATE statement_numbers SET issued_at_s = 0",
        "DELETE FROM statement_numbers",
        "DELETE FROM statement_inputs",
    ):
        with pytest.raises(DBAPIError, match="never changes"):
            office.change(lambda db, change=change: db.execute(text(change)))
    assert [one["number"] for one in office.change(statements.export, EAN, june(3), june(4))] == [3]
    assert office.change(statements.erase, EAN, june(1), june(2)) == 2
    assert [one["status"] for one in cli.json("statements", "list")] == ["erased", "erased", "final"]
    assert "erased" in cli.error("statements", "show", 1)
    assert "erased" in cli.ok("statements", "list").out
    assert cli.ok("statements", "list", "--csv", "-").out.count("erased") == 2


def test_backup_restore_and_export_carry_statements(office, cli, tmp_path, postgres, monkeypatch):
    office.issue()
    issued, inputs = office.show(1), cli.ok("statements", "show", 1, "--inputs").out
    assert json.loads(cli.ok("sites", "export", EAN).out)["statements"] == [issued]
    cli.ok("db", "backup", tmp_path / "backup.db")
    for command in (("restore", tmp_path / "backup.db"), ("move",)):
        monkeypatch.setenv("SPOTPILOT_DATABASE_URL", postgres.new_database())
        cli.ok("db", *command)
        assert (office.show(1), cli.ok("statements", "show", 1, "--inputs").out) == (issued, inputs)
        assert office.issue() == []
        office.meter([june(2)], "1")
        assert [(one["number"], one["corrects"]) for one in office.issue()] == [(2, 1)]


def test_the_api_lists_them_a_page_at_a_time(office, cli, clock):
    office.issue()
    office.set_prices(2100)
    office.issue()
    with open_context(load_settings(), clock) as context:
        (app := FastAPI()).include_router(read_routes(context))
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
        queries = ({}, {"limit": 1}, {"after": 1, "site": EAN})
        pages = [asyncio.run(client.get("/api/v1/statements", params=query)).json() for query in queries]
    listed = cli.json("statements", "list")
    assert (len(listed), pages) == (2, [listed, listed[:1], listed[1:]])


def test_an_erasure_meanwhile_stops_it_and_what_was_issued_is_named(office, cli, monkeypatch):
    office.enrol("2026-06-01", "008", ean(2))
    office.meter(DAYS, "0.5", ean(2))

    def add_then_erase(db, new, now, add=statements.add):
        site_data.erase(db, max(EAN, ean(2)))
        return add(db, new, now)

    monkeypatch.setattr("service.billing.issuing.BATCH_SITES", 1)
    monkeypatch.setattr(statements, "add", add_then_erase)
    error = cli.error("statements", "issue", *office.period())
    assert ("erased meanwhile" in error, "list --after 0" in error) == (True, True)
    assert [one["ean"] for one in cli.json("statements", "list")] == [min(EAN, ean(2))]
