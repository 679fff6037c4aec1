"""Files that are easy to misread. All are synthetic, apart from one export of EDC."""

import json
import re
from datetime import UTC

import pytest

from config.tariffs import BUILT_IN_DIR
from connectors.files.meter.reader import read_meters
from connectors.files.meter.series import Hints
from connectors.files.tdd import CLASS_OF_RATE
from domain.billing.usage import total_kwh
from domain.low_tariff import parse_days
from tests.support.billing import (
    codes,
    flat_rates,
    indexed,
    meter_file,
    price_file,
    starts,
    write,
    write_xlsx,
)
from tests.support.builders import EAN, ean
from tests.support.shared import shared_path

DAY = "2026-05-12"
TIMES = starts(DAY)
PLACE = ("--area", "cez", "--breaker", "3x25")
HOME = ("--product", "bezdodavatele-spot", *PLACE, "--rate", "D02d")
TYPE_C = ("--product", "bidli-spot-490", *PLACE, "--rate", "D02d")
OTHER, PRODUCTION = ean(2), ean(7)


def local(at):
    return f"{at:%Y-%m-%d %H:%M}"


@pytest.fixture
def prices(tmp_path):
    times = starts(DAY, 2)
    return "--prices", price_file(tmp_path / "prices.csv", times, [2000] * len(times))


@pytest.fixture
def table(tmp_path):
    return lambda header, rows, name="m.csv": write(tmp_path / name, header, rows, ";")


@pytest.fixture
def enrol(cli, table):
    def enrol(export_ean=""):
        header = "ean;category;metering;controller;product;area;rate;breaker;export_fee_czk_mwh;export_ean"
        row = EAN, "household", "B", "none", "bezdodavatele-spot", "cez", "D02d", "3x25", 500, export_ean
        cli.ok("sites", "import", table(header, [row], "sites.csv"), "--from", "2026-05-01")

    return enrol


@pytest.fixture
def stored(cli, prices):
    return lambda *more: cli.json("bill", "--site", EAN, "--from", DAY, "--to", DAY, *prices, *more)


@pytest.fixture
def prosumer(table):
    header = f"Datum;Cas od;IN-{EAN}-O;OUT-{EAN}-O;IN-{PRODUCTION}-D;OUT-{PRODUCTION}-D"
    return table(header, [(DAY, f"{at:%H:%M}", "-0,25", "-0,25", "0,5", "0,5") for at in TIMES])


@pytest.fixture
def daily(table):
    def daily(*totals, direction="+A"):
        rows = [(f"{12 + n}.05.2026 24:00:00", kwh, "naměřená data OK") for n, kwh in enumerate(totals)]
        return table(f"Datum;{direction} d/1 [kWh];Status", rows, "daily.csv")

    return daily


@pytest.fixture
def tdd(table):
    rows = [(*place, 1, 1, 3 if place[1] <= 48 else 1) for place in indexed(starts(DAY, 2))]
    return "--tdd", table("Den;Perioda;TDD5;TDD7;TDD4", rows, "tdd.csv")


def test_a_lone_production_ean_is_the_homes_export(cli, prosumer, prices):
    options = "bill", "--meter", prosumer, *HOME, *prices, "--export-fee-czk-mwh", 500
    assert f"the export of {PRODUCTION} was taken as that of {EAN}" in cli.ok(*options).err
    statement = cli.json(*options)
    assert (statement["energy_kwh"], statement["export_kwh"], statement["export_credit_czk"]) == (24, 48, 72)


def test_a_real_export_of_edc():
    _, data = read_meters([shared_path("data/exports/edc_2025-05.csv")], Hints()).one(None)
    days = data.days()
    assert float(sum(total_kwh(one.import_kwh) for one in days)) == 127.64
    assert float(sum(total_kwh(one.shared_kwh) for one in days)) == 58.15
    before, after = (total_kwh(data.channels[name].values()) for name in ("export", "export_after_sharing"))
    assert (float(before - after), sum(total_kwh(one.export_kwh) for one in days)) == (58.15, after)


@pytest.mark.parametrize("named", [(), ("--ean", EAN)])
def test_a_production_ean_goes_to_the_site_that_has_it(cli, enrol, stored, prosumer, named):
    enrol()
    assert f"the export of {PRODUCTION} counts for" in cli.ok("meter", "import", prosumer, *named).err
    assert (stored()["export_kwh"], stored("--meter", prosumer)["export_kwh"]) == (0, 0)
    enrol(PRODUCTION)
    assert stored("--meter", prosumer)["export_kwh"] == 48
    cli.ok("meter", "import", prosumer, *named)
    assert (stored()["energy_kwh"], stored()["export_kwh"]) == (24, 48)


def test_a_file_of_the_production_ean_joins_an_import_that_names_none(enrol, stored, table, tmp_path):
    enrol(PRODUCTION)
    export = table("ean;start;export_kwh", [(PRODUCTION, local(at), 1) for at in TIMES])
    statement = stored("--meter", export, "--meter", meter_file(tmp_path / "i.csv", TIMES, [0.25] * 96))
    assert (statement["energy_kwh"], statement["export_kwh"]) == (24, 96)


def test_another_sites_file_is_refused(cli, enrol, table, tdd, prices, tmp_path):
    enrol()
    titled = [[f"EAN: {OTHER}"], ["start", "import_kwh"], *([local(at), 1] for at in TIMES)]
    for path, *more in (
        [table("EAN;start;import_kwh", [(OTHER, local(at), 1) for at in TIMES])],
        [write_xlsx(tmp_path / "m.xlsx", Data=titled)],
        [table("ean;from;to;kwh", [(OTHER, DAY, DAY, 9)], "readings.csv"), *tdd],
    ):
        refusal = f"for {OTHER}, not for {EAN}"
        assert refusal in cli.error("bill", "--site", EAN, "--meter", path, *more, *prices)
        assert refusal in cli.error("meter", "import", path, "--ean", EAN, *more)
    assert "--ean with no --site" in cli.error("bill", "--site", EAN, "--ean", OTHER, "--month", "2026-05")


def test_rows_of_two_sites_are_kept_apart(cli, table, prices):
    rows = [(site, local(at), kwh) for at in TIMES for site, kwh in ((OTHER, 1), (EAN, 0.25))]
    options = "bill", "--meter", table("ean;start;import_kwh", rows), *HOME, *prices
    assert "--ean settles it" in cli.error(*options)
    assert cli.json(*options, "--ean", EAN)["energy_kwh"] == 24
    assert f"left out: 1, the first {OTHER}" in cli.ok(*options, "--ean", EAN).err
    table("ean;start;import_kwh", [*rows, ("", "2026-05-13 00:00", 1)])
    assert "line 194: the row has no EAN" in cli.error(*options, "--ean", EAN)


@pytest.mark.parametrize("header", ["Spotřeba VT [kWh];Spotřeba NT [kWh]", "vt_kwh;nt_kwh"])
@pytest.mark.parametrize("idle", [0, ""])
def test_both_registers_count_and_decide_the_tariff(cli, table, prices, header, idle):
    rows = [(local(at), *((idle, 1) if at.hour < 8 else (0.25, idle))) for at in TIMES]
    options = "bill", "--meter", table(f"start;{header}", rows), *HOME[:-1], "D25d", *prices
    for more in ((), ("--column", header.split(";")[0])):
        statement = cli.json(*options, *more)
        assert (statement["energy_kwh"], statement["days"][0]["low_tariff_kwh"], statement["status"]) == (
            48,
            32,
            "final",
        )
    table(f"start;{header.split(';')[1]}", [row[::2] for row in rows])
    assert "the low tariff alone" in cli.error(*options)
    table(f"start;{header.split(';')[0]}", [row[:2] for row in rows])
    assert "the high tariff alone" in cli.ok(*options).err


def test_nothing_is_dropped_without_a_word(cli, prices, tmp_path):
    book = write_xlsx(
        tmp_path / "m.xlsx",
        Import=[["start", "import_kwh", "Bojler"], *([local(at), 0.25, 1] for at in TIMES)],
        Export=[["start", "export_kwh"], *([local(at), 0.5] for at in TIMES)],
        Summary=[["Datum", "Spotřeba [kWh]"], [DAY, 24]],
    )
    options = "bill", "--meter", book, *HOME, *prices
    notes = " ".join(cli.ok(*options).err.split())
    assert "these columns were ignored: Bojler" in notes
    assert "the sheet with the columns Datum, Spotřeba [kWh] was ignored" in notes
    assert [cli.json(*options)[name] for name in ("energy_kwh", "export_kwh")] == [24, 48]


def test_columns_that_agree_need_no_choice(cli, table, prices):
    header = "Datum a čas;Činná spotřeba - DCC0 (kW);Činná spotřeba přepočtená - DCC1 (kW)"
    options = "bill", "--meter", table(header, [(local(at), 2, 2) for at in TIMES]), *HOME, *prices
    assert cli.json(*options)["energy_kwh"] == 48
    table(header, [(local(at), 2, 4) for at in TIMES])
    assert "--column picks one, but if each is a part" in cli.error(*options)


@pytest.mark.parametrize(("status", "kwh", "code"), [("F", 23.75, "gap"), ("IU020", 24, "temporary_values")])
def test_egds_missing_and_extrapolated_values(cli, prices, tmp_path, status, kwh, code):
    data = [{"timestamp": at.astimezone(UTC).isoformat(), "value": 0.25, "status": "W"} for at in TIMES]
    data[9]["status"] = status
    (path := tmp_path / "m.json").write_text(json.dumps({"profile": "DCQC", "data": data}))
    statement = cli.json("bill", "--meter", path, *HOME, *prices)
    assert (statement["energy_kwh"], statement["status"], codes(statement)) == (kwh, "provisional", {code})


def test_daily_totals_are_spread(cli, daily, prices, tdd, tmp_path):
    options = "bill", "--meter", daily(12, 24), *HOME, *prices
    statement = cli.json(*options)
    assert (statement["energy_kwh"], statement["status"]) == (36, "provisional")
    assert [(day["date"], day["energy_kwh"]) for day in statement["days"]] == [(DAY, 12), ("2026-05-13", 24)]
    price_file(prices[1], starts(DAY, 2), ([1000] * 48 + [0] * 48) * 2)
    assert cli.json(*options)["lines"]["commodity"] == 18
    assert cli.json("bill", "--meter", daily(12, 24), *TYPE_C, *prices, *tdd)["lines"]["commodity"] == 27
    assert "hourly_values" in codes(cli.json("bill", "--meter", daily(12, 24), *TYPE_C, *prices))
    quarters = meter_file(tmp_path / "q.csv", TIMES, [1] * 96)
    assert "leave out --tdd" in cli.error("bill", "--meter", quarters, *HOME, *prices, *tdd)
    assert "export cannot be priced from daily totals" in cli.error(
        "bill", "--meter", daily(5, direction="-A"), *HOME, *prices
    )


def test_a_daily_total_confirms_or_corrects_stored_quarter_hours(cli, enrol, stored, daily, tmp_path):
    enrol()
    quarters = meter_file(tmp_path / "q.csv", TIMES, [0.125] * 48 + [0] * 48)
    cli.ok("meter", "import", quarters, "--ean", EAN)
    before = stored()
    assert cli.json("meter", "import", daily(6), "--ean", EAN)["days_unchanged"] == 1
    assert stored() == before == stored("--meter", daily(6), "--meter", quarters)
    assert "a total of 9 kWh, but its periods give 6" in cli.error(
        "meter", "import", daily(9), quarters, "--ean", EAN
    )
    cli.ok("meter", "import", daily(9), "--ean", EAN)
    assert (stored()["energy_kwh"], "hourly_values" in codes(stored())) == (9, True)


@pytest.mark.parametrize("header", ["date;import_kwh", "start;import_kwh"])
def test_the_advice_for_other_daily_rows_works(cli, table, prices, tdd, header):
    options = "bill", "--meter", table(header, [(DAY, 9), ("2026-05-13", 11)]), *TYPE_C, *prices
    assert "need --tdd" in cli.error(*options)
    assert cli.json(*options, *tdd)["energy_kwh"] == 20
    assert "do not apply to readings" in cli.error(*options, *tdd, "--unit", "wh")


def test_each_rate_has_its_profile(cli, table, prices, tdd):
    rates = {
        rate
        for path in BUILT_IN_DIR.glob("*.toml")
        for rate in re.findall(r"\b[CD]\d\dd\b", path.read_text())
    }
    assert rates == set(CLASS_OF_RATE)
    readings = table("from;to;vt_kwh;nt_kwh", [(DAY, DAY, 4, 16)])
    for rate, name in (("D57d", "tdd7"), ("D27d", "tdd5")):
        assert (
            f"spread by {name}" in cli.ok("bill", "--meter", readings, *TYPE_C[:-1], rate, *prices, *tdd).err
        )


def test_a_counter_by_the_quarter_hour_is_refused(cli, prices, tmp_path):
    meter = meter_file(tmp_path / "m.csv", TIMES, [4000 + n / 4 for n in range(96)])
    assert "a counter's states" in cli.error("bill", "--meter", meter, *HOME, *prices)


def test_gas_counters_are_read_from_their_rise(cli, table, tmp_path):
    futures = table("date;delivery_month;price_eur_mwh", [("2026-01-05", "2026-03", 30)], "futures.csv")
    options = ("bill-gas", "--product", "bidli-gas-garance", "--area", "gasnet", "--annual-mwh", 20)
    options += (
        "--futures",
        futures,
        "--rates",
        flat_rates(tmp_path / "r.csv"),
        "--kwh-per-m3",
        10,
        "--meter",
    )
    states = [(f"{day}.3.2026", 4210 + 6 * day) for day in range(1, 32)]
    for rows in (states, states[:3], states[::30]):
        assert "name it counter_m3" in cli.error(*options, table("datum;m3", rows))
    for header, rows in (("datum;counter_m3", states), ("Datum;Stav plynoměru (m³)", states[::30])):
        assert cli.json(*options, table(header, rows))["energy_kwh"] == 1800
    assert "line 3: the counter falls" in cli.error(
        *options, table("datum;counter_m3", [states[0], ("2.3.2026", 3)])
    )
    grouped = table("datum;counter_m3", [("1.3.2026", "4,216"), ("2.3.2026", "4,222")])
    assert "write 4216 or 4,2160" in cli.error(*options, grouped)
    used = [(f"{day}.3.2026", m3) for day, m3 in enumerate([6, 7, 7, 9], 1)]
    assert cli.json(*options, table("datum;m3", used))["energy_kwh"] == 290
    two = [("27ZG1", "1.3.2026", 6), ("27ZG2", "2.3.2026", 5)]
    assert "give each its own file" in cli.error(*options, table("EIC;datum;m3", two))


@pytest.fixture
def imbalance(tmp_path, prices):
    def options(title="", name="i.xlsx", system=-5, price=4000):
        header = "Den", "Perioda", "Systémová odchylka (MWh)", "Zúčtovací cena odchylky\n(Kč/MWh)"
        rows = [[title], header, *((*place, system, price) for place in indexed(TIMES))]
        meter = meter_file(tmp_path / "m.csv", TIMES, [0.25] * 96)
        shop = "--product", "bidli-chytry-spot", *PLACE, "--rate", "C02d"
        book = write_xlsx(tmp_path / name, Odchylky=rows)
        return "bill", "--meter", meter, *shop, *prices, "--imbalance", book

    return options


@pytest.mark.parametrize(
    ("title", "name", "status"),
    [
        ("Odchylky - verze 0", "i.xlsx", "provisional"),
        ("Odchylky", "Rocni_zprava_2026_V1_odchylky.xlsx", "provisional"),
        ("Odchylky - verze 2", "Rocni_zprava_2026_V2_odchylky.xlsx", "final"),
    ],
)
def test_only_the_last_version_of_the_imbalance_is_final(cli, imbalance, title, name, status):
    assert cli.json(*imbalance(title, name))["status"] == status


def test_an_empty_imbalance_does_not_drop_its_term_for_good(cli, imbalance):
    assert "has no imbalance price" in cli.error(*imbalance(price=None))
    assert "provisional_imbalance" in codes(cli.json(*imbalance(system=None, price=None)))


def test_czech_days_without_their_accents():
    assert [parse_days(text) for text in ("Po - Pa", "Ut - Ct", "Svatek")] == [
        [1, 2, 3, 4, 5],
        [2, 3, 4],
        [8],
    ]


def test_rate_files_must_agree(cli, prices, tmp_path):
    meter = meter_file(tmp_path / "m.csv", TIMES, [0.25] * 96)
    first, second = (
        write(tmp_path / f"{rate}.csv", "fixing_date,czk_per_eur", [(DAY, rate)]) for rate in (25, 24)
    )
    options = "bill", "--meter", meter, *HOME, *prices, "--rates", first, "--rates"
    assert f"24.csv: the rate of {DAY} is 24, but 25 in an earlier file" in cli.error(*options, second)
    assert cli.json(*options, first)["energy_kwh"] == 24
