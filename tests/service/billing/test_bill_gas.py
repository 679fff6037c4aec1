"""Gas statements. The indexes, futures and profiles are synthetic, apart from one captured reply."""

import re
from datetime import date, timedelta
from fractions import Fraction as F

import pytest

from tests.support.billing import assert_statement, codes, energies, flat_rates, haler, write
from tests.support.shared import reply, shared_path

SPOT = ("--product", "bidli-gas-spot-390", "--area", "ppd")
GARANCE = ("--product", "bidli-gas-garance", "--area", "gasnet")
NOTHING = dict.fromkeys(
    (
        "standing",
        "supplier_capacity",
        "distribution_standing",
        "distribution_capacity",
        "gas_tax",
        "ets2_allowance",
    ),
    0,
)


def dates(first, count):
    return [date.fromisoformat(first) + timedelta(days=offset) for offset in range(count)]


@pytest.fixture
def gas(tmp_path):
    def options(header, rows):
        meter = write(tmp_path / "gas.csv", header, rows)
        return "bill-gas", "--meter", meter, "--rates", flat_rates(tmp_path / "rates.csv")

    return options


@pytest.fixture
def futures(tmp_path):
    # 5 April 2026 is Easter Sunday, and the exchange opens again on the 7th.
    rows = [
        ("2026-03-05", "2026-05", 30),
        ("2026-03-06", "2026-05", 99),
        ("2026-03-05", "2026-06", 99),
        ("2026-04-07", "Jun-26", 40),
    ]
    return "--futures", write(
        tmp_path / "futures.csv", "date,delivery_month,price_eur_mwh", [*rows, ("2027-11-05", "1/2028", 30)]
    )


def test_spot_390_for_a_business_over_63_mwh(cli, tmp_path):
    days = dates("2022-10-20", 20)
    m3, index = [one * 100 for one in energies(20)], [one * 100 + 50 for one in energies(20, 2)]
    rates = {day: 24 + F(day.day, 100) for day in days if day.weekday() < 5 and day != date(2022, 10, 28)}
    statement = cli.json(
        "bill-gas",
        *("--meter", write(tmp_path / "m.csv", "date,m3", zip(days, m3, strict=True))),
        *("--prices", write(tmp_path / "p.csv", "date,index_eur_mwh", zip(days, index, strict=True))),
        *("--rates", write(tmp_path / "r.csv", "fixing_date,czk_per_eur", rates.items())),
        *(*SPOT, "--annual-mwh", "200", "--category", "business"),
    )
    daily_mwh = [one * F("0.01055") for one in m3]
    czk = [
        price * rates[max(one for one in rates if one <= day)] for day, price in zip(days, index, strict=True)
    ]
    mwh, capacity = sum(daily_mwh), 200 / F("0.01055") / 115 * (F(12, 31) + F(8, 30)) / 12
    lines = {
        "commodity": sum(one * price for one, price in zip(daily_mwh, czk, strict=True)),
        "trade_fee": mwh * 390,
        "supplier_capacity": capacity * F("94.1"),
        "distribution": mwh * F("130.1"),
        "distribution_capacity": capacity * F("121.33"),
        "market_operator": mwh * F("2.04"),
        "gas_tax": mwh * F("30.6"),
    }
    assert_statement(statement, NOTHING | lines)
    assert (statement["status"], codes(statement)) == ("final", {"rough_conversion"})


def test_garance_for_a_household_spread_by_its_profile(cli, gas, futures, tmp_path):
    days, weights = dates("2026-05-11", 51), energies(51)
    tdd = write(
        tmp_path / "tdd.csv",
        "Plynárenský den,DOM1,DOM2",
        ((day, 1, one) for day, one in zip(days, weights, strict=True)),
    )
    options = (
        *gas("from,to,m3", [(days[0], days[-1], 120)]),
        *GARANCE,
        *futures,
        "--annual-mwh",
        "15",
        "--kwh-per-m3",
        "10,9",
    )
    assert "--tdd gives the profile" in cli.error(*options)
    statement = cli.json(*options, "--tdd", tdd, "--tdd-class", "DOM2")
    mwh, may, months = F("1.308"), sum(weights[:21]) / sum(weights), 1 + F(21, 31)
    lines = {
        "commodity": mwh * (may * 30 + (1 - may) * 40) * 25 * F("1.1"),
        "trade_fee": mwh * 350,
        "standing": months * 119,
        "distribution": mwh * F("369.11"),
        "distribution_standing": months * F("188.65"),
        "market_operator": mwh * F("4.06"),
    }
    assert_statement(statement, NOTHING | lines)
    assert (statement["source"], statement["days"][-1]["traded_on"], statement["notices"]) == (
        "meter_readings",
        "2026-04-07",
        [],
    )


def test_a_future_of_the_wrong_day_is_not_taken(cli, gas, futures):
    error = cli.error(*gas("date,kwh", [("2026-07-01", 1)]), *GARANCE, *futures, "--annual-mwh", "1")
    assert "the price for 2026-07 is its future's settlement on 2026-05-05" in error


@pytest.mark.parametrize(
    ("annual", "czk_mwh"),
    [("0", 751.81), ("1.89", 751.81), ("1.891", 407.27), ("63", 230.17), ("63.1", 168.37)],
)
def test_a_band_includes_its_upper_limit(cli, gas, futures, annual, czk_mwh):
    statement = cli.json(
        *gas("from,to,mwh", [("1.5.2026", "31.5.2026", 1)]), *GARANCE, *futures, "--annual-mwh", annual
    )
    lines = statement["lines"]
    assert (lines["distribution"], lines["standing"], lines["distribution_capacity"] > 0) == (
        czk_mwh,
        119,
        annual == "63.1",
    )


def test_the_band_comes_from_a_whole_year_or_from_the_flag(cli, gas, futures):
    may = ("2026-05-01", "2026-05-31", 1)
    assert "--annual-mwh gives it" in cli.error(*gas("from,to,mwh", [may]), *GARANCE, *futures)
    assert "last band, 630" in cli.error(
        *gas("from,to,mwh", [may]), *GARANCE, *futures, "--annual-mwh", "700"
    )
    statement = cli.json(
        *gas("from,to,mwh", [("2025-06-01", "2026-04-30", 19), may]), *GARANCE, *futures, "--month", "2026-05"
    )
    assert (statement["annual_mwh"], statement["lines"]["distribution"]) == (20, 341.52)


def test_otes_own_reply_and_service_give_the_index(cli, gas):
    options = (
        *gas("date,mwh", [("2025-10-21", 1), ("2025-10-23", 2)]),
        *SPOT,
        "--annual-mwh",
        "60",
        "--as-of",
        "2022-10-01",
    )
    path = reply("ote-gas-2025-10-22.xml")
    statement = cli.json(*options, "--prices", path)
    assert statement["lines"]["commodity"] == float(haler((F("34.065") + 2 * F("34.312")) * 25))
    assert (statement["status"], codes(statement)) == ("provisional", {"gap", "other_periods_lists"})
    cli.market.replies["/ote"] = (200, path.read_text())
    assert cli.json(*options) == statement
    cli.market.replies["/ote"] = (200, path.read_text().replace("<IndexOte>34.312</IndexOte>", ""))
    assert "no OTE gas index for 2025-10-23" in cli.error(*options)


def ets2(cli, gas, futures, tmp_path, mwh, eur_t):
    allowances = write(tmp_path / "ets.csv", "date,price_eur_t", [("2028-01-07", eur_t)])
    options = (
        *gas("date,mwh", [("2028-01-09", mwh)]),
        *GARANCE,
        *futures,
        "--annual-mwh",
        mwh,
        "--as-of",
        "2026-01-01",
    )
    return F(
        str(
            cli.json(*options, "--allowances", allowances, "--ets2-from", "2028-01-01")["lines"][
                "ets2_allowance"
            ]
        )
    )


def test_the_ets2_tables_of_the_garance_list(cli, gas, futures, tmp_path):
    printed = shared_path("price-lists/bidli-gas-garance-2026.txt").read_text()
    yearly = re.findall(r"^([\d,]+) MWh \(.*\) ~([\d ]+) Kč ~([\d ]+) Kč ~([\d ]+) Kč", printed, re.MULTILINE)
    per_mwh = re.findall(r"^(\d+) EUR ~(\d+) ~(\d+) %", printed, re.MULTILINE)
    assert (len(yearly), len(per_mwh)) == (4, 5)
    for mwh, *costs in yearly:
        ours = [haler(ets2(cli, gas, futures, tmp_path, mwh, eur_t) / 100) * 100 for eur_t in (45, 60, 80)]
        assert ours == [int(cost.replace(" ", "")) for cost in costs]
    for eur_t, czk, pct in per_mwh:
        ours = ets2(cli, gas, futures, tmp_path, 1, eur_t)
        assert (haler(ours / 100) * 100, haler(ours / 1340) * 100) == (int(czk), int(pct))


def test_ets2_is_off_until_its_start_and_its_unit_price_is_rounded(cli, gas, futures, tmp_path, monkeypatch):
    allowances = write(
        tmp_path / "ets.csv", "date,price_eur_t", [("2026-05-05", "45.01"), ("2026-05-06", "50")]
    )
    rows = [("2026-05-04", 100), ("2026-05-05", 100), ("2026-05-06", 200)]
    options = *gas("date,mwh", rows), *GARANCE, *futures, "--annual-mwh", "600"
    assert cli.json(*options, "--allowances", allowances)["lines"]["ets2_allowance"] == 0
    monkeypatch.setenv("SPOTPILOT_ETS2_FROM", "2026-05-05")
    assert "no ETS 2 price for 2026-05-05" in cli.error(*options)
    statement = cli.json(*options, "--allowances", allowances, "--html", tmp_path / "gas.html")
    assert (statement["lines"]["ets2_allowance"], codes(statement)) == (
        float(300 * F("217.52")),
        {"ets2_early", "unlikely_use"},
    )
    assert "ETS 2 allowance" in (tmp_path / "gas.html").read_text()


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("date,spotreba", [("2026-05-01", 1)], "lacks kwh or mwh or m3"),
        ("date,m3", [("2026-05-01", -1)], "line 2, column m3: -1 is outside"),
        (
            "from,to,m3",
            [("1.5.2026", "10.5.2026", 1), ("10.5.2026", "31.5.2026", 1)],
            "line 3: 2026-05-10 is on line 2 too",
        ),
        ("from,to,m3", [("10.5.2026", "1.5.2026", 1)], "before it starts"),
    ],
)
def test_a_wrong_file_is_explained(cli, gas, futures, header, rows, message):
    assert message in cli.error(*gas(header, rows), *GARANCE, *futures, "--annual-mwh", "1")
