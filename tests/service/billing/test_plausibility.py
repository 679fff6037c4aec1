"""A result that may not be true is provisional, and a sound one stays final. All data is synthetic."""

import csv
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import pytest

from config.tariffs import load_price_lists
from domain.billing.commodity import Market
from domain.billing.electricity import electricity_statement, sum_days
from domain.billing.electricity_days import SiteDay
from domain.billing.usage import Basis, DayUsage
from tests.support.billing import flat_rates, indexed, price_file, starts, write
from tests.support.builders import EAN, SITE_ROW, SITES_HEADER, site

PLACE = ("--area", "cez", "--breaker", "3x25")
HOME = ("--product", "bezdodavatele-spot", *PLACE)


def doubts(statement):
    found = {notice["code"] for notice in statement["notices"] if notice["open"]}
    assert statement["status"] == ("provisional" if found else "final")
    return found


@pytest.fixture
def files(tmp_path):
    def options(kw=1, days=1, first="2026-06-01", export_kw=0):
        times = starts(first, days)
        rows = ((at.isoformat(), kw / 4, export_kw / 4) for at in times)
        meter = write(tmp_path / "meter.csv", "start,import_kwh,export_kwh", rows)
        return "--meter", meter, "--prices", price_file(tmp_path / "prices.csv", times, [2000] * len(times))

    return options


@pytest.mark.parametrize(
    ("use", "contract", "expected"),
    [
        ({"kw": 17}, "D02d", set()),
        ({"kw": 21}, "D02d", {"over_breaker"}),
        ({"export_kw": 17}, "D02d", set()),
        ({"export_kw": 21}, "D02d", {"export_over_breaker"}),
        ({"kw": 6, "days": 7}, "D02d", set()),
        ({"kw": 8, "days": 7}, "D02d", {"unlikely_use"}),
        ({"kw": 11, "days": 7}, "D57d --low-tariff 00:00-20:00", set()),
        ({"kw": 13, "days": 7}, "D57d --low-tariff 00:00-20:00", {"unlikely_use"}),
        ({"kw": 13, "days": 7}, "D02d --category business", set()),
    ],
)
def test_energy_against_a_breaker_of_17_kw(cli, files, use, contract, expected):
    assert doubts(cli.json("bill", *files(**use), *HOME, "--rate", *contract.split())) == expected


@pytest.mark.parametrize(
    ("rate", "windows", "is_sound"),
    [
        ("D25d", "22:00-06:00", True),
        ("D25d", "mon-fri 22:00-06:00; sat,sun 00:00-24:00", True),
        ("D25d", "06:00-22:00", False),
        ("D25d", "mon-fri 22:00-06:00", False),
        ("D57d", "00:00-22:00", True),
        ("D57d", "01:00-06:00,15:00-18:00", False),
        ("D61d", "", True),
        ("D61d", "22:00-06:00", False),
    ],
)
@pytest.mark.parametrize("first", ["2026-03-29", "2026-06-01"])
def test_low_hours_against_the_rate(cli, files, rate, windows, is_sound, first):
    statement = cli.json("bill", *files(first=first), *HOME, "--rate", rate, "--low-tariff", windows)
    assert doubts(statement) == (set() if is_sound else {"low_tariff_hours"})


def test_a_low_register_on_a_single_tariff_rate(cli, tmp_path):
    times = starts("2026-06-01", 2)
    options = (
        *(
            "--meter",
            write(tmp_path / "m.csv", "from,to,vt_kwh,nt_kwh", [("2026-06-01", "2026-06-02", 10, 20)]),
        ),
        *(
            "--tdd",
            write(tmp_path / "tdd.csv", "date,period_index,TDD4", ((*at, 1) for at in indexed(times))),
        ),
        *(
            "--tdd-class",
            "TDD4",
            "--prices",
            price_file(tmp_path / "p.csv", times, [2000] * len(times)),
            *("--area", "egd", "--breaker", "3x25"),
        ),
        *("--as-of", "2022-10-01"),
    )
    for rate, expected in (("D02d", {"low_register_unused"}), ("D25d", set())):
        statement = cli.json("bill", *options, "--product", "bidli-spot-490", "--rate", rate)
        assert doubts(statement) - {"other_periods_lists"} == expected
    offers = cli.json("compare", *options, "--rate", "D25d")["offers"]
    assert "D02d" in {offer["rate"] for offer in offers}
    assert not any("low_register_unused" in doubts(offer["statement"]) for offer in offers)


def test_another_periods_lists_are_an_open_notice_in_every_output(cli, files, tmp_path):
    said = "The price lists of 2026-12-31 are used for 2027-03-02"
    options = *files(first="2027-03-02"), "--rate", "D02d", "--as-of", "2026-12-31"
    assert doubts(cli.json("bill", *options, *HOME)) == {"other_periods_lists"}
    table = cli.ok("bill", *options, *HOME, "--csv", tmp_path / "a.csv", "--html", tmp_path / "a.html").out
    compared = cli.ok("compare", *options, *PLACE, "--csv", tmp_path / "b.csv").out
    assert f"Open: {said}" in table
    assert "other_periods_lists" in compared
    assert said in (tmp_path / "a.html").read_text()
    for name in ("a.csv", "b.csv"):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert {(row["status"], said in row["notices"]) for row in rows} == {("provisional", True)}


def test_as_of_is_no_doubt_where_it_gives_the_days_own_lists(cli, files):
    assert doubts(cli.json("bill", *files(), *HOME, "--rate", "D02d", "--as-of", "2026-12-31")) == set()


def test_a_heated_homes_use_casts_no_doubt_on_the_other_rates_compared(cli, files):
    options = *PLACE, "--rate", "D57d", "--low-tariff", "00:00-20:00"
    for kw, expected in ((9, set()), (13, {"unlikely_use"})):
        offers = cli.json("compare", *files(kw, days=7), *options)["offers"]
        assert all(doubts(offer["statement"]) == expected for offer in offers)
        assert "D02d" in {offer["rate"] for offer in offers}


def test_a_business_does_not_get_the_households_smart_fee(cli, files):
    options = "bill", *files(), *HOME, "--rate", "D02d", "--smart"
    assert cli.json(*options)["days"][0]["trade_fee_czk_mwh"] == 350
    assert cli.json(*options, "--category", "business")["days"][0]["trade_fee_czk_mwh"] == 390
    assert "no lower fee for a business" in cli.ok(*options, "--category", "business").err


def test_a_type_c_meter_does_not_get_the_smart_fee(cli, tmp_path):
    times = starts("2026-06-01", 2)
    assert "type C" in cli.error(
        *("bill", *HOME, "--rate", "D02d", "--smart", "--tdd-class", "TDD4"),
        *("--meter", write(tmp_path / "m.csv", "from,to,kwh", [("2026-06-01", "2026-06-02", 10)])),
        *(
            "--tdd",
            write(tmp_path / "tdd.csv", "date,period_index,TDD4", ((*at, 1) for at in indexed(times))),
        ),
        *("--prices", price_file(tmp_path / "p.csv", times, [2000] * len(times))),
    )


@pytest.mark.parametrize(
    ("days", "day_kwh", "annual_mwh", "is_sound"),
    [
        (31, 200, 20, True),
        (31, 2000, 20, False),
        (2, 300, 1, True),
        (31, 0, 20, True),
        (365, 50, 20, True),
        (365, 5, 20, False),
        (365, 150, 20, False),
    ],
)
def test_gas_against_the_annual_use(cli, tmp_path, days, day_kwh, annual_mwh, is_sound):
    dates = [date(2026, 1, 1) + timedelta(days=offset) for offset in range(days)]
    statement = cli.json(
        *("bill-gas", "--product", "bidli-gas-spot-390", "--area", "ppd", "--as-of", "2022-10-01"),
        *("--meter", write(tmp_path / "gas.csv", "date,kwh", ((day, day_kwh) for day in dates))),
        *("--prices", write(tmp_path / "index.csv", "date,price_eur_mwh", ((day, 30) for day in dates))),
        *("--rates", flat_rates(tmp_path / "rates.csv"), "--annual-mwh", annual_mwh),
    )
    assert doubts(statement) == {"other_periods_lists"} | (set() if is_sound else {"unlikely_use"})


def test_the_fleets_table_shows_a_doubt(cli, files, tmp_path):
    (sites := tmp_path / "sites.csv").write_text(f"{SITES_HEADER}\n{SITE_ROW}")
    cli.ok("sites", "import", sites, "--from", "2026-06-01")
    _, meter, *prices = files(kw=21)
    cli.ok("meter", "import", meter, "--ean", EAN)
    assert (
        "over_breaker" in cli.ok("bill", "--fleet", "--from", "2026-06-01", "--to", "2026-06-01", *prices).out
    )


def test_a_gap_keeps_its_date_when_the_billed_days_do_not_follow_one_another():
    home, lists = site(), load_price_lists(None)
    usage = [DayUsage.unknown(date(2026, 3, day)) for day in (2, 4, 5)]
    usage[:2] = [replace(one, import_kwh=[Decimal(0)] * 96, basis=Basis.METER * 96) for one in usage[:2]]
    statement = electricity_statement(
        sum_days([SiteDay(home, one, False) for one in usage], lists, Market({}))
    )
    assert statement.extras["gaps"] == [
        {"start": "2026-03-05T00:00:00+01:00", "end": "2026-03-06T00:00:00+01:00"}
    ]
    (gap,) = (notice for notice in statement.notices if notice.code == "gap")
    assert gap.params == {"count": 96, "total": 288, "start": "2026-03-05T00:00:00+01:00"}
