import pytest

from connectors.files.readings import read_gas_readings
from connectors.files.table import read_table
from connectors.files.values import parse_decimal


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("531 1,242", [531, 1242]),
        ("-531 1.242", [-531, 1242]),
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


def test_a_reading_that_could_be_a_thousand_times_more_is_pointed_out(tmp_path):
    (path := tmp_path / "gas.csv").write_text("from;to;m3\n1.1.2026;31.12.2026;1.250")
    notes = []
    assert read_gas_readings(path, notes.append)[0][0].amount == 1.25
    assert "1.250 was read as a number with three decimal places" in notes[0]
