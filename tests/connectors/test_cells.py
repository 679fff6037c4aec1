import pytest

from connectors.files.readings import read_gas_readings
from connectors.files.table import read_table
from connectors.files.values import parse_decimal
from domain.errors import InputError
from tests.support.billing import write, write_xlsx


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("102 95,125", [102, 95.125]),
        ("1.242 1.242,5", [1242, 1242.5]),
        ("1,242 2,242.5", [1242, 2242.5]),
        ("1.242 12,5", [1242, 12.5]),
        ("531 1,242 0,125", [531, 1.242, 0.125]),
        ("1,242 1.242 0", [1.242, 1.242, 0]),
        ("24,315 25", [24.315, 25]),
    ],
)
def test_a_column_tells_whether_a_mark_groups_thousands(cells, values):
    table = read_table("key;value\n" + "".join(f"x;{cell}\n" for cell in cells.split()), "key")
    assert [float(row.parse("value", parse_decimal)) for row in table.rows] == values


@pytest.mark.parametrize(
    ("separator", "cells"), [(",", ['"1,242"', 531]), (";", ["-1.242", 531]), (";", ["1,242", 12.5])]
)
def test_a_number_that_reads_two_ways_is_refused_only_if_it_is_read(separator, cells):
    table = read_table("".join(f"key{separator}{cell}\n" for cell in ["value", *cells]), "key")
    assert [row.parse("key", str) for row in table.rows] == ["key", "key"]
    with pytest.raises(InputError, match=r"line 2, column value: .* write -?1242 or -?1[.,]2420"):
        table.rows[0].parse("value", parse_decimal)


def test_the_kind_of_file_settles_three_decimal_places(tmp_path):
    rows = [("1.3.2026", "15.3.2026", 95.125), ("16.3.2026", "31.3.2026", 102)]
    book = write_xlsx(tmp_path / "gas.xlsx", Sheet=[("od", "do", "m3"), *rows])
    for path in (book, write(tmp_path / "gas.csv", "od,do,m3", rows)):
        assert [one.amount for one in read_gas_readings(path, print)[0]] == [95.125, 102]


def test_a_reading_that_could_be_a_thousand_times_more_is_pointed_out(tmp_path):
    (path := tmp_path / "gas.csv").write_text("from;to;m3\n1.1.2026;31.12.2026;1.250")
    notes = []
    assert read_gas_readings(path, notes.append)[0][0].amount == 1.25
    assert "1.250 was read as a number with three decimal places" in notes[0]


@pytest.mark.parametrize(("separator", "cell"), [(",", '"1,242"'), (";", "1.242")])
def test_watt_hours_beside_whole_hundreds_are_thousands(separator, cell):
    table = read_table(f"at{separator}Import (Wh)\na{separator}{cell}\nb{separator}531", "at")
    assert [row.parse("import_wh", parse_decimal) for row in table.rows] == [1242, 531]


def gas_days(tmp_path, unit, amounts, step=1):
    rows = [(f"{1 + at * step}.3.2026", amount) for at, amount in enumerate(amounts)]
    readings, _ = read_gas_readings(write(tmp_path / "gas.csv", f"date,{unit}", rows), print)
    return [float(one.amount) for one in readings]


@pytest.mark.parametrize(
    ("unit", "amounts", "step"), [("kwh", [61.2, 62, 63.1], 1), ("m3", [6.1, 6.2, 6.3], 1), ("m3", [4, 5], 2)]
)
def test_a_few_ordinary_days_that_happen_to_rise_are_no_counter(tmp_path, unit, amounts, step):
    assert gas_days(tmp_path, unit, amounts, step) == amounts


@pytest.mark.parametrize("amounts", [[4216, 4222, 4228], range(1, 26)])
def test_large_values_that_rise_or_a_long_rise_are_a_counter(tmp_path, amounts):
    with pytest.raises(InputError, match="never falls"):
        gas_days(tmp_path, "m3", amounts)
