"""Statements for a meter file."""

import csv
import re
from collections import defaultdict
from fractions import Fraction as F

import pytest

from config.tariffs import BUILT_IN_DIR
from tests.support.billing import (
    assert_statement,
    codes,
    energies,
    flat_rates,
    haler,
    indexed,
    meter_file,
    price_file,
    starts,
    write,
    write_xlsx,
)
from tests.support.shared import csv_rows, market, reply, shared_path

HOME = ("--product", "bezdodavatele-spot", "--area", "cez", "--breaker", "3x25")
SHOP = ("--product", "bidli-chytry-spot", "--area", "pre", "--rate", "C25d", "--breaker", "3x200")
QUARTER_PRICES = "dam_15min_eur_2025-10-01_2026-05-27.csv"


def real_rate(day):
    rows = [row for row in csv_rows(market("cnb_eur_czk.csv")) if row["fixing_date"] <= str(day)]
    return F(rows[-1]["czk_per_eur"])


def real_eur(times):
    by_start = {row["start"]: F(row["price_eur_mwh"]) for row in csv_rows(market(QUARTER_PRICES))}
    return [by_start[at.isoformat()] for at in times]


def real_czk(times, eur):
    rates = {day: real_rate(day) for day in {at.date() for at in times}}
    return [price * rates[at.date()] for at, price in zip(times, eur, strict=True)]


def real_files():
    return "--prices", market(QUARTER_PRICES), "--rates", market("cnb_eur_czk.csv")


def dot(kwh, prices):
    return sum(one * price for one, price in zip(kwh, prices, strict=True)) / 1000


@pytest.fixture
def simple(tmp_path):
    """The options for days of 1 kWh a quarter-hour at 2,000 Kč/MWh."""

    def options(first="2026-06-01", days=1, kwh=None, prices=None):
        times = starts(first, days)
        meter = meter_file(tmp_path / "meter.csv", times, kwh or [1] * len(times))
        return (
            "bill",
            "--meter",
            meter,
            "--prices",
            price_file(tmp_path / "prices.csv", times, prices or [2000] * len(times)),
        )

    return options


@pytest.mark.parametrize(("rate", "supply"), [("D25d", 23.85), ("D02d", 22.06)])
def test_the_price_lists_worked_example(cli, tmp_path, rate, supply):
    printed = shared_path("price-lists/bezdodavatele-spot-2026.txt").read_text()
    kwh = re.findall(r"^0\d:\d\d-\d\d:\d\d \S+ \S+ \S+ (\S+)", printed, re.MULTILINE)
    meter = meter_file(tmp_path / "meter.csv", starts("2025-10-22")[:24], kwh)
    files = (
        "--meter",
        meter,
        "--prices",
        reply("ote-electricity-2025-10-22.xml"),
        "--rates",
        reply("cnb-2025-10-22.json"),
    )
    statement = cli.json("bill", *files, *HOME, "--rate", rate, "--as-of", "2026-01-01")
    figures = (
        statement["lines"]["commodity"],
        statement["commodity_incl_vat_czk"],
        statement["supply_incl_vat_czk"],
    )
    assert (statement["energy_kwh"], *figures) == (5.876, 13.24, 16.02, supply)
    assert "bezdodavatele-spot for 2025-10-22" in cli.error("bill", *files, *HOME, "--rate", rate)


def test_bezdodavatele_for_march_at_real_prices(cli, tmp_path):
    times = starts("2026-03-01", 31)
    kwh, out, czk = energies(len(times)), energies(len(times), 2), real_czk(times, real_eur(times))
    meter = write(
        tmp_path / "m.csv", "start,import_kwh,export_kwh", zip(map(str, times), kwh, out, strict=True)
    )
    windows = "mon-fri 22:00-07:20; sat,sun 00:00-24:00"
    statement = cli.json(
        "bill",
        "--meter",
        meter,
        *real_files(),
        *HOME,
        "--rate",
        "D25d",
        "--low-tariff",
        windows,
        "--smart",
        "--export-fee",
        "450",
    )

    def low_share(at):
        minute = at.hour * 60 + at.minute
        return 1 if at.weekday() > 4 or not 435 <= minute < 1320 else F(1, 3) if minute == 435 else 0

    mwh, low_mwh = sum(kwh) / 1000, dot(kwh, [low_share(at) for at in times])
    assert_statement(
        statement,
        {
            "commodity": dot(kwh, czk),
            "trade_fee": mwh * 350,
            "standing": 31 * F("4.18"),
            "distribution_vt": (mwh - low_mwh) * F("2252.45"),
            "distribution_nt": low_mwh * F("116.5"),
            "breaker": 269,
            "system_services": mwh * F("164.24"),
            "market_operator": F("12.87"),
            "poze": 0,
            "electricity_tax": mwh * F("28.3"),
        },
    )
    assert (len(times), statement["status"], statement["source"], statement["notices"]) == (
        2972,
        "final",
        "meter",
        [],
    )
    assert statement["export_credit_czk"] == float(haler(dot(out, [price - 450 for price in czk])))
    assert statement["smart_control"]["saving_excl_vat_czk"] == float(haler(mwh * 390) - haler(mwh * 350))


def test_chytry_spot_across_two_months_at_real_prices(cli, tmp_path):
    times = starts("2026-04-25", 10)
    kwh, czk = [one * 20 for one in energies(len(times))], real_czk(times, real_eur(times))
    system = [(index % 3 - 1) * F("12.5") for index in range(len(times))]
    settled = [one * 20_000 - 5000 for one in energies(len(times), 3)]
    rows = ((*place, mwh, price) for place, mwh, price in zip(indexed(times), system, settled, strict=True))
    sheet = [
        ["Roční zpráva"],
        [],
        ["Den", "Perioda", "Systémová odchylka (MWh)", "Zúčtovací cena odchylky\n(Kč/MWh)"],
        *rows,
    ]
    imbalance = write_xlsx(tmp_path / "report.xlsx", Obsah=[["Den", "Hodina"]], Odchylky=sheet)
    meter = meter_file(tmp_path / "m.csv", times, kwh)
    statement = cli.json(
        "bill",
        "--meter",
        meter,
        *real_files(),
        *SHOP,
        "--imbalance",
        imbalance,
        "--low-tariff",
        "00:00-08:00",
    )

    prices = [
        spot + (price if mwh < 0 else spot - price if mwh > 0 else 0) / F(50)
        for spot, mwh, price in zip(czk, system, settled, strict=True)
    ]
    mwh, low_mwh, months = sum(kwh) / 1000, dot(kwh, [at.hour < 8 for at in times]), F(6, 30) + F(4, 31)
    assert_statement(
        statement,
        {
            "commodity": dot(kwh, prices),
            "trade_fee": mwh * 590,
            "standing": months * 359,
            "distribution_vt": (mwh - low_mwh) * F("2485.69"),
            "distribution_nt": low_mwh * F("175.2"),
            "breaker": months * 200 * F("18.39"),
            "system_services": mwh * F("164.24"),
            "market_operator": months * F("12.87"),
            "poze": 0,
            "electricity_tax": mwh * F("28.3"),
        },
    )
    assert (statement["status"], statement["notices"]) == ("final", [])


def spot_490_lines(commodity, mwh, low_mwh, months, poze):
    return {
        "commodity": commodity,
        "trade_fee": mwh * 490,
        "standing": months * 99,
        "distribution_vt": (mwh - low_mwh) * F("1789.8"),
        "distribution_nt": low_mwh * F("189.26"),
        "breaker": months * 152,
        "system_services": mwh * F("113.53"),
        "market_operator": months * F("4.2"),
        "poze": poze,
        "electricity_tax": mwh * F("28.3"),
    }


SPOT_490 = ("--product", "bidli-spot-490", "--area", "egd", "--rate", "D25d", "--breaker", "3x25")


@pytest.mark.parametrize(("scale", "poze_by"), [(1, "by energy"), (4, "by breaker")])
def test_spot_490_for_october_2022_takes_the_lower_poze(cli, tmp_path, scale, poze_by):
    times = starts("2022-10-01", 31)
    hourly = [
        F(row["Marginální cena ČR (Kč/MWh)"])
        for row in csv_rows(market("dam_hourly_czk_2022.csv"))
        if row["Den"][:7] == "2022-10"
    ]
    kwh = [one * scale for one in energies(len(times))]
    options = "--prices", market("dam_hourly_czk_2022.csv"), *SPOT_490, "--low-tariff", "00:00-08:00"
    statement = cli.json("bill", "--meter", meter_file(tmp_path / "m.csv", times, kwh), *options)
    mwh, commodity = sum(kwh) / 1000, dot(kwh, [price for price in hourly for _ in range(4)])
    poze = min(mwh * 495, 75 * F("11.84"))
    assert_statement(
        statement, spot_490_lines(commodity, mwh, dot(kwh, [at.hour < 8 for at in times]), 1, poze)
    )
    assert [item["label"] for item in statement["parts"][0]["items"] if item["line"] == "poze"] == [poze_by]


def test_spot_490_spreads_a_type_c_reading_by_its_profile(cli, tmp_path):
    tdd = market("tdd_normalized_2021_hourly.csv")
    weights = [F(row["TDD5 Jižní Morava"]) for row in csv_rows(tdd) if row["Day"] >= "2021-11-16"]
    prices = [
        F(row["Marginální cena ČR (Kč/MWh)"])
        for row in csv_rows(market("dam_hourly_czk_2022.csv"))
        if row["Den"] >= "2022-11-16"
    ]
    meter = write(
        tmp_path / "m.csv",
        "Od;Do;Spotřeba VT [kWh];Spotřeba NT [kWh]",
        [("16.11.2022", "31.12.2022", 300, "450,5")],
        ";",
    )
    options = "bill", "--meter", meter, "--prices", market("dam_hourly_czk_2022.csv"), *SPOT_490, "--tdd", tdd
    assert "--tdd-class must name one of tdd5_jizni_cechy" in cli.error(*options)
    assert "no 2022-11-16; --any-year" in cli.error(*options, "--tdd-class", "TDD5 Jižní Morava")
    statement = cli.json(*options, "--tdd-class", "TDD5 Jižní Morava", "--any-year")
    commodity, mwh = dot(weights, prices) / sum(weights) * F("750.5"), F("0.7505")
    assert_statement(statement, spot_490_lines(commodity, mwh, F("0.4505"), F(3, 2), mwh * 495))
    assert (statement["energy_kwh"], statement["source"], codes(statement)) == (
        750.5,
        "meter_readings",
        {"other_years_profile"},
    )


def test_spot_490_takes_otes_hourly_price_from_quarter_hours(cli, tmp_path):
    times, path = starts("2025-10-22"), reply("ote-electricity-2025-10-22.xml")
    items = re.findall(r"<Date>2025-10-22</Date>.*?<HourlyPrice>(.*?)<", path.read_text(), re.DOTALL)
    kwh = [one * 10 for one in energies(96)]
    options = "--prices", path, "--rates", reply("cnb-2025-10-22.json"), *SPOT_490, "--as-of", "2022-10-01"
    statement = cli.json("bill", "--meter", meter_file(tmp_path / "m.csv", times, kwh), *options)
    assert statement["days"][0]["commodity_czk"] == pytest.approx(
        float(dot(kwh, map(F, items)) * F("24.315")), abs=1e-8
    )


def test_half_a_haler_rounds_up_even_when_it_comes_from_thirtieths(cli, simple):
    assert cli.json(*simple("2026-06-01", 15), *HOME, "--rate", "D02d")["lines"]["market_operator"] == 6.44


def test_a_statement_splits_where_a_new_list_starts(cli, simple, tmp_path):
    options = *simple("2026-12-31", 2), *HOME, "--rate", "D02d"
    assert "no price list gives the regulated prices for 2027-01-01" in cli.error(*options)
    (folder := tmp_path / "data" / "price-lists").mkdir(parents=True)
    next_year = cli.ok("tariffs", "show", "regulated-2026").out.replace("2026-", "2027-")
    (folder / "2027.toml").write_text(
        next_year.replace("2078.58", "3000").replace("vat_pct = 21", "vat_pct = 12")
    )
    statement = cli.json(*options)
    old, new = statement["parts"]
    assert (old["to"], new["from"], new["regulated_list_from"]) == ("2026-12-31", "2027-01-01", "2027-01-01")
    assert (old["lines"]["distribution_vt"], new["lines"]["distribution_vt"]) == (199.54, 288)
    assert statement["lines"]["distribution_vt"] == 487.54
    bases = [sum(F(str(czk)) for czk in part["lines"].values()) for part in (old, new)]
    assert statement["vat_czk"] == float(haler(bases[0] * F("0.21")) + haler(bases[1] * F("0.12")))


def test_gaps_are_counted_and_placed(cli, simple):
    options = *simple(days=3, kwh=[1] * 10 + [""] * 2 + [1] * 276), *HOME, "--rate", "D02d"
    statement = cli.json(*options)
    assert (statement["status"], statement["energy_kwh"], statement["missing_periods"]) == (
        "provisional",
        286,
        2,
    )
    assert statement["gaps"] == [{"start": "2026-06-01T02:30:00+02:00", "end": "2026-06-01T03:00:00+02:00"}]
    assert "2 of 288 quarter-hours have no data" in cli.ok(*options).out
    month = cli.json(*options, "--month", "2026-06")
    assert (month["missing_periods"], month["lines"]["standing"], month["gaps"][1]["end"][:10]) == (
        2594,
        81,
        "2026-07-01",
    )
    assert "runs from 2026-06-01 to 2026-06-03" in cli.error(*options, "--month", "2026-07")


def test_a_borrowed_rate_makes_prices_provisional(cli, tmp_path):
    times = starts("2026-06-01", 2)
    files = (
        "--meter",
        meter_file(tmp_path / "m.csv", times, [1] * 192),
        "--prices",
        price_file(tmp_path / "p.csv", times, [80] * 192, "eur"),
    )
    statement = cli.json(
        "bill", *files, "--rates", flat_rates(tmp_path / "r.csv", "2026-06-01", 1), *HOME, "--rate", "D02d"
    )
    assert (statement["provisional_prices"], statement["status"], statement["lines"]["commodity"]) == (
        True,
        "provisional",
        384,
    )
    assert "provisional on 2026-06-02" in statement["notices"][0]["text"]
    assert "no ČNB rate is known" in cli.error("bill", *files, *HOME, "--rate", "D02d")


def test_energy_with_no_price_is_never_free(cli, simple, tmp_path):
    options = *simple(prices=[2000] * 95 + [None]), *HOME, "--rate", "D02d"
    assert "2026-06-01T23:45:00+02:00 has no market price; --emergency-price" in cli.error(*options)
    assert cli.json(*options, "--emergency-price", "3000")["lines"]["commodity"] == 193
    price_file(tmp_path / "prices.csv", starts("2026-06-01")[:95], [2000] * 95)
    assert "no price for 2026-06-01, period 96" in cli.error(*options, "--emergency-price", "3000")
    meter_file(tmp_path / "meter.csv", starts("2026-06-01")[:95], [1] * 95)
    assert cli.json(*options)["lines"]["commodity"] == 190
    meter_file(tmp_path / "meter.csv", starts("2026-06-02"), [1] * 96)
    assert "prices.csv: there are no prices for 2026-06-02" in cli.error(*options)


def test_chytry_spots_rules_for_missing_prices_and_emergencies(cli, simple, tmp_path):
    rows = [("2026-06-01", index + 1, mwh, 5000) for index, mwh in enumerate([-1, -1, ""] + [0] * 93)]
    imbalance = write(
        tmp_path / "i.csv", "delivery_date,period_index,system_imbalance_mwh,imbalance_price_czk_mwh", rows
    )
    options = (
        *simple(prices=[None, "SN"] + [2000] * 94),
        *SHOP,
        "--low-tariff",
        "00:00-08:00",
        "--imbalance",
        imbalance,
    )
    assert "00:15:00+02:00 is in a state of emergency; --emergency-price" in cli.error(*options)
    statement = cli.json(*options, "--emergency-price", "9000")
    assert statement["lines"]["commodity"] == 5 + 9 + 94 * 2
    assert codes(statement) == {"imbalance_price", "emergency_price", "imbalance_unknown"}


def imbalance_service(latest_version_by_day):
    def answer(query, body):
        version = int(re.search(r"Version>(\d)</pub:Version><pub:StartDate>", body)[1])
        items = "".join(
            f"<Item><Version>{version}</Version><Date>{day}</Date><PeriodResolution>PT15M</PeriodResolution>"
            f"<PeriodIndex>{index}</PeriodIndex><SystemImbalance>-1.5</SystemImbalance>"
            f"<SettlImbalancePrice>{1000 * (version + 1)}</SettlImbalancePrice></Item>"
            for day, latest in latest_version_by_day.items()
            if version <= latest
            for index in range(1, 97)
        )
        name = "GetImbalanceSettlementPeriodEResponse"
        return 200, f"<Envelope><Body><{name}><Result>{items}</Result></{name}></Body></Envelope>"

    return answer


def test_imbalance_comes_from_ote_in_each_days_latest_settlement(cli, simple):
    options = *simple(days=2), *SHOP, "--low-tariff", "00:00-08:00"
    cli.market.replies["/ote"] = imbalance_service({"2026-06-01": 2, "2026-06-02": 0})
    statement = cli.json(*options)
    assert [day["commodity_czk"] for day in statement["days"]] == [197.76, 193.92]
    assert (statement["provisional_prices"], codes(statement)) == (True, {"provisional_imbalance"})
    cli.market.replies["/ote"] = imbalance_service({"2026-06-01": 2})
    assert "2026-06-02T00:00:00+02:00 has no imbalance price" in cli.error(*options)
    cli.market.replies["/ote"] = (503, "down")
    assert "OTE failed (HTTP 503), and --imbalance takes a file" in cli.error(*options)


def test_without_files_prices_come_from_the_services(cli, tmp_path):
    day = sorted(cli.market.days)[4]
    times = starts(str(day))
    meter = meter_file(tmp_path / "m.csv", times, [1] * len(times))
    statement = cli.json("bill", "--meter", meter, *HOME, "--rate", "D02d", "--as-of", "2026-01-01")
    rate = F(str(statement["days"][0]["czk_per_eur"]))
    assert statement["lines"]["commodity"] == float(
        haler(F(sum(cli.market.days[day].prices_mwh)) * rate / 1000)
    )


def test_the_regulators_own_windows_serve_d61d(cli, simple):
    statement = cli.json(*simple("2026-06-01", 7), *HOME, "--rate", "D61d")
    assert ([day["low_tariff_kwh"] for day in statement["days"]], codes(statement)) == (
        [0, 0, 0, 0, 48, 96, 88],
        set(),
    )


@pytest.mark.parametrize(
    ("rate", "kwh", "code"),
    [("D25d", 1, "no_low_tariff"), ("D02d", 300, "over_breaker"), ("D02d", "0", "zero_days")],
)
def test_what_may_be_a_mistake_is_said(cli, simple, rate, kwh, code):
    assert codes(cli.json(*simple(kwh=[kwh] * 96), *HOME, "--rate", rate)) == {code}


def test_shared_energy_pays_distribution_but_no_commodity(cli, simple, tmp_path):
    options = *simple(), *HOME, "--rate", "D02d"
    rows = [("01.06.2026", f"{at:%H:%M}", "", "-1,0", "-0,25") for at in starts("2026-06-01")]
    ean = "859182400400000018"
    write(tmp_path / "meter.csv", f"Datum;Cas od;Pozn;IN-{ean}-O;OUT-{ean}-O", rows, ";")
    statement = cli.json(*options)
    lines = [
        statement["lines"][name] for name in ("commodity", "electricity_tax", "trade_fee", "distribution_vt")
    ]
    assert (statement["ean"], statement["shared_kwh"], lines) == (ean, 72, [48, 0.68, 37.44, 199.54])


def test_every_output_shows_the_same_crowns(cli, simple, tmp_path):
    options = *simple(days=2, kwh=energies(192), prices=[-300] * 192), *HOME, "--rate", "D02d", "--smart"
    page, table, periods = (tmp_path / name for name in ("s.html", "s.csv", "p.csv"))
    statement = cli.json(*options, "--html", page, "--csv", table, "--periods-csv", periods)
    total = f"{statement['total_incl_vat_czk']:.2f}"
    (row,) = csv.DictReader(table.open())
    assert (row["total_incl_vat_czk"], row["smart_days"]) == (total, "2")
    assert float(row["commodity_czk"]) == statement["lines"]["commodity"] < 0
    by_day = defaultdict(F)
    for period in csv.DictReader(periods.open()):
        by_day[period["start"][:10]] += F(period["commodity_czk"])
    assert float(haler(sum(by_day.values()))) == statement["lines"]["commodity"]
    assert total in cli.ok(*options).out
    assert all(text in page.read_text() for text in (total, *by_day))
    assert cli.ok(*options, "--csv", "-").out.splitlines() == table.read_text().splitlines()


def test_another_suppliers_name_stays_text(cli, simple, tmp_path):
    (folder := tmp_path / "data" / "price-lists").mkdir(parents=True)
    own = (BUILT_IN_DIR / "bidli-spot-490-2022.toml").read_text().replace('"bidli-spot-490"', '"other"')
    (folder / "other.toml").write_text(
        own.replace("Bidli SPOT 490", "=1+1<script>[red]\\u001b").replace("household", "business")
    )
    options = *simple(), "--product", "other", "--area", "cez", "--rate", "D02d", "--breaker", "1x25"
    shown = cli.ok(*options, "--html", tmp_path / "s.html", "--csv", tmp_path / "s.csv").out
    assert ("=1+1<script>[red]?" in shown, "\x1b" in shown) == (True, False)
    assert "<script>" not in (tmp_path / "s.html").read_text()
    assert next(csv.DictReader((tmp_path / "s.csv").open()))["notices"].startswith("'=1+1")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ((), "--rate is needed"),
        (("--rate", "C02d"), "rate 'C02d' is not one of D01d"),
        (("--rate", "C55d", "--product", "bidli-chytry-spot"), "no price list gives the rate 'C55d'"),
        (("--rate", "D02d", "--product", "bidli-gas-garance"), "`spotpilot bill-gas`"),
        (("--rate", "D02d", "--month", "2026-06", "--to", "2026-06-01"), "not both"),
        (("--rate", "D02d", "--csv", "-", "--json"), "only one output"),
        (("--rate", "D02d", "--fleet"), "--fleet with neither"),
        (("--site", "859182400400000018"), "own facts and fee tags decide"),
        (
            ("--rate", "C02d", "--product", "bidli-chytry-spot", "--service-ends", "31.5.2026"),
            "bidli-spot-590",
        ),
    ],
)
def test_wrong_options_are_explained(cli, simple, more, message):
    assert message in cli.error(*simple(), *HOME, *more)


def test_an_output_never_replaces_an_input(cli, simple, tmp_path):
    assert "one of the input files" in cli.error(
        *simple(), *HOME, "--rate", "D02d", "--csv", tmp_path / "meter.csv"
    )


def test_compare_ranks_what_fits(cli, simple):
    files = simple("2026-06-01", 7)[1:]
    home = "--area", "cez", "--breaker", "3x25", "--low-tariff", "22:00-06:00"
    result = cli.json("compare", *files, *home)
    offers = {
        (one["product"], one["rate"], one["smart"]): one["total_incl_vat_czk"] for one in result["offers"]
    }
    rates = ("D01d", "D02d", "D25d", "D26d", "D27d", "D61d")
    kinds = (("bezdodavatele-spot", True), ("bezdodavatele-spot", False), ("bidli-spot-490", False))
    assert set(offers) == {(product, rate, smart) for product, smart in kinds for rate in rates}
    assert list(offers.values()) == sorted(offers.values())
    alone = cli.json("bill", *files, *home, "--product", "bezdodavatele-spot", "--rate", "D26d", "--smart")
    assert next(iter(offers.items())) == (("bezdodavatele-spot", "D26d", True), alone["total_incl_vat_czk"])
    assert "has 20 low hours a day, and the windows given have 8" in [
        one["cause"] for one in result["left_out"]
    ]
    assert "D57d" in {one["rate"] for one in cli.json("compare", *files, *home, "--rate", "D57d")["offers"]}
    assert "an electric car" in cli.ok("compare", *files, *home).out
    assert "nothing can be priced" in cli.error("compare", *files, *home, "--as-of", "2024-01-01")
