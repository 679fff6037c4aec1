"""A year's regulated prices, out to a spreadsheet and back. All prices for 2027 are synthetic."""

import csv
from decimal import Decimal

import openpyxl
import pytest

from config.tariffs import BUILT_IN_DIR, load_price_lists
from domain.list_comparison import compare, merged_values
from tests.support.builders import day, site

OLD_LISTS = load_price_lists()
OLD = merged_values(
    one for one in (*OLD_LISTS.regulated, *OLD_LISTS.gas_regulated) if one.covers(day("2026-06-01"))
)
STEADY = ("vat_pct", "tax_czk_mwh", "kwh_per_m3", "capacity_days")


def raised(factor, with_vat=1):
    """Last year's prices times a factor, with breaker bands in whole crowns."""
    return {
        key: price
        if key.endswith(STEADY)
        else round(round(price * Decimal(factor), 0 if ".3x" in key else 2) * Decimal(with_vat), 2)
        for key, price in OLD.items()
    }


NEW = raised("1.04")


class Form:
    def __init__(self, cli, folder):
        self.cli, self.path, self.lists = cli, folder / "prices.xlsx", folder / "data" / "price-lists"
        cli.ok("tariffs", "export", self.path, "--from", "2027-01-01")
        self.book = openpyxl.load_workbook(self.path)
        self.sheet, self.cells, areas = self.book.active, {}, {}
        for row in self.sheet.iter_rows():
            if row[0].value == "key":
                areas = {n: c.value.split("[")[1][:-1] for n, c in enumerate(row) if "[" in (c.value or "")}
            elif row[0].value:
                for n, area in areas.items():
                    self.cells[f"{area}.{row[0].value}".removeprefix("cz.")] = row[n]

    def fill(self, values):
        for key, value in values.items():
            self.cells[key].value = value
        self.book.save(self.path)
        return "tariffs", "import", self.path

    def stored(self):
        lists = load_price_lists(self.lists)
        return merged_values(
            one for one in (*lists.regulated, *lists.gas_regulated) if one.covers(day("2027-06-01"))
        )


@pytest.fixture
def form(cli, tmp_path):
    return Form(cli, tmp_path)


def test_a_year_goes_out_empty_and_comes_back_whole(cli, form):
    assert {key: Decimal(str(form.cells[key].offset(0, -1).value)) for key in OLD} == OLD
    assert "no price is filled in" in cli.error(*form.fill({}))
    assert "Would write" in cli.ok(*form.fill(NEW), "--dry-run").out
    assert not form.lists.exists()
    assert cli.json(*form.fill(NEW))["prices"] == len(OLD)
    assert form.stored() == NEW
    regulated = load_price_lists(form.lists).exact_tariff(site(), day("2027-01-01")).regulated
    assert (regulated.rate_terms["D25d"].low_hours, regulated.rate_terms["C56d"].low_hours) == (8, 22)
    assert not [one for one in cli.json("tariffs", "check")["warnings"] if "regulated-2026" in one]
    assert "exists" in cli.error("tariffs", "export", form.path, "--from", "2027-01-01")


def test_every_fault_is_named_by_its_cell_in_one_run(cli, form):
    wrong = {
        "cez.D02d.vt": (NEW["cez.D02d.vt"] * 10, "10.4 times"),
        "pre.C25d.nt": (round(NEW["pre.C25d.nt"] / 10, 2), "0.104 times"),
        "egd.D57d.3x160": (NEW["egd.D57d.3x160"] * 10, "10.4 times"),
        "egd.D25d.nt": (NEW["egd.D25d.vt"], "swapped"),
        "egd.D25d.vt": (NEW["egd.D25d.nt"], "times"),
        "cez.D01d.3x20": (60, "less than the smaller breaker"),
        "cez.D02d.3x63": (760, "out of step"),
        "pre.D02d.vt": (round(NEW["pre.D02d.vt"] * Decimal("1.21"), 2), "with VAT"),
        "pre.D01d.vt": (OLD["pre.D01d.vt"], "same as last year"),
        "pre.D27d.nt": (None, "is empty"),
        "pre.D26d.vt": ("2.666", "over two decimal places"),
        "pre.D35d.vt": ("asi 700", "not a number"),
        "market_operator_czk_month": (day("1987-12-01"), "is a date"),
        "electricity_tax_czk_mwh": (34.24, "with VAT"),
        "vat_pct": (0.21, "per cent"),
        "gasnet.gas.to_15.czk_mwh": (3800, "10.3 times"),
    }
    lines = cli.error(*form.fill(NEW | {key: value for key, (value, _) in wrong.items()})).splitlines()
    for key, (_, cause) in wrong.items():
        assert any(f"{form.cells[key].coordinate}: {key} " in one and cause in one for one in lines), key
    assert not form.lists.exists()


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (OLD, "cez.D02d has last year's prices, unchanged"),
        (raised("1.04", "1.21"), "cez.D02d is up by 26% as a whole; are its prices with VAT?"),
        (raised("0.9", "1.21"), "cez.D02d.3x10 is 111.32, which is 92 with VAT"),
        ({key: price for key, price in NEW.items() if "egd.C45d" not in key}, "egd.C45d is missing"),
        (NEW | {"valid_from": "1.1.2026"}, "takes over from a list that is still valid"),
        (NEW | {"valid_through": "31.1.2027"}, "not the end of 2027"),
    ],
)
def test_a_sheet_that_is_wrong_as_a_whole_is_refused(cli, form, values, cause):
    assert cause in cli.error(*form.fill(values), "--accept", "poze*")


def test_accepting_a_whole_area_does_not_accept_a_tenfold_typo_in_it(cli, form):
    command = form.fill(NEW | {"cez.D02d.vt": NEW["cez.D02d.vt"] * 10})
    assert "cez.D02d.vt is" in cli.error(*command, "--accept", "cez")
    cli.ok(*command, "--accept", "cez.D02d.vt")


def test_a_true_change_is_accepted_for_its_value_and_an_amendment_replaces_the_list(cli, form, tmp_path):
    command = form.fill(NEW | {"poze_czk_mwh": 500})
    assert "poze_czk_mwh is 500, and was 0" in cli.error(*command)
    cli.ok(*command, "--accept", "poze_czk_mwh")
    cli.ok("tariffs", "check", form.lists / "regulated-2027.toml")
    assert "Replaced" in cli.ok(*form.fill({"system_services_czk_mwh": 170})).out
    assert form.stored() == NEW | {"poze_czk_mwh": 500, "system_services_czk_mwh": 170}
    assert len(list((form.lists / ".replaced").iterdir())) == 1
    assert "poze_czk_mwh is 5000" in cli.error(*form.fill({"poze_czk_mwh": 5000}))

    before = form.stored()
    cli.ok("tariffs", "export", tmp_path / "again.csv", "--from", "2027-01-01")
    (form.lists / "gas-regulated-2027-gasnet.toml").write_text("broken")
    cli.ok("tariffs", "import", tmp_path / "again.csv")
    assert form.stored() == before


def test_a_header_whose_first_cell_was_overwritten_still_names_its_areas(cli, form):
    form.sheet.cell(form.cells["cez.C01d.3x10"].row - 1, 1, "klíč")
    cli.ok(*form.fill(NEW))
    assert form.stored() == NEW


def test_gas_and_an_area_can_be_left_out_but_not_silently(cli, form):
    values = {key: price for key, price in NEW.items() if not key.startswith(("gasnet", "pre"))}
    assert "pre.D02d is missing" in cli.error(*form.fill(values))
    assert "the gas of gasnet is empty" in cli.ok(*form.fill(values), "--accept", "pre").err
    assert form.stored() == values


def test_a_list_from_the_same_day_under_another_name_stops_the_import(cli, form):
    form.lists.mkdir(parents=True)
    (form.lists / "mine.toml").write_text(next_year())
    assert "mine.toml also prices" in cli.error(*form.fill(NEW))


@pytest.mark.parametrize(("encoding", "delimiter"), [("cp1250", ";"), ("utf-16", "\t"), ("utf-8", ",")])
def test_a_sheet_saved_as_czech_text_gives_the_same_prices(cli, form, tmp_path, encoding, delimiter):
    def czech(cell):
        is_number = isinstance(cell, Decimal | float | int)
        return f"{cell:,.2f}".replace(",", "\N{NO-BREAK SPACE}").replace(".", ",") if is_number else cell

    form.fill(NEW | {"valid_from": "01.01.2027", "valid_through": "31.12.2027"})
    with (tmp_path / "saved.csv").open("w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(map(czech, row) for row in form.sheet.values)
    cli.ok("tariffs", "import", tmp_path / "saved.csv")
    assert form.stored() == NEW


def next_year():
    return (BUILT_IN_DIR / "regulated-2026.toml").read_text().replace("2026-", "2027-")


def test_check_compares_a_file_with_the_year_before(cli, tmp_path):
    def check(text):
        (tmp_path / "2027.toml").write_text(text)
        return "tariffs", "check", tmp_path / "2027.toml"

    assert "last year" in cli.ok(*check(next_year())).err
    assert "cez.D02d.vt is 207.86" in cli.error(*check(next_year().replace("2078.58", "207.86")))
    typo = next_year().replace("2078.58", "20785.8")
    cli.ok(*check(f"{typo}\n[accepted]\n{cli.error(*check(typo)).split('[accepted]: ')[1]}"))
    assert "pre.D61d is missing" in cli.error(*check(next_year().split("[areas.pre.D61d]")[0]))
    cli.ok(*check(next_year().split("[areas.cez.D02d]")[0]))


def test_a_tenfold_typo_in_any_price_is_doubted_either_way():
    assert list(compare(NEW, OLD, is_new_year=True)) == []
    for key, price in NEW.items():
        group = key.rpartition(".")[0]
        new, old = (
            {k: v for k, v in one.items() if k.startswith(group) and (group or "." not in k)}
            for one in (NEW, OLD)
        )
        for typo in (price * 10, price / 10) if price else ():
            assert key in [doubt.key for doubt in compare(new | {key: typo}, old, is_new_year=True)]
