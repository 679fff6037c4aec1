import json

import pytest

PROBLEM = {
    "id": "[red]home-1",
    "start": "2026-05-01T00:00:00+02:00",
    "buy_czk_kwh": [1, 10],
    "sell_czk_kwh": [0, 0],
    "load_kw": [0, 3.61],
    "pv_kw": [0, 0],
    "grid": {"import_limit_kw": 17.25, "export_limit_kw": 10},
    "battery": {
        "capacity_kwh": 10,
        "min_kwh": 1,
        "energy_kwh": 1,
        "charge_kw": 5,
        "discharge_kw": 5,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
        "wear_czk_kwh": 0.5,
        "end_value_czk_kwh": 0,
    },
}


@pytest.fixture
def file(tmp_path):
    def write(value):
        (tmp_path / "problems.json").write_text(value if isinstance(value, str) else json.dumps(value))
        return tmp_path / "problems.json"

    return write


def test_plans_come_in_the_order_of_their_problems(cli, file):
    short = {
        "id": "short",
        "buy_czk_kwh": [4],
        "sell_czk_kwh": [1],
        "load_kw": [20],
        "pv_kw": [1],
        "battery": None,
    }
    first, second, third = cli.json("plan", file([PROBLEM, PROBLEM | short, PROBLEM | {"id": "third"}]))
    assert first | {"id": "third"} == third
    assert (first["cost_czk"], first["battery_kw"], first["battery_kwh"]) == (1.45125, [4, -3.61], [1.95, 1])
    assert (first["grid_kw"], first["devices"], first["shortfalls"]) == ([4, 0], {}, [])
    assert first["levels"]["grid_charge_below_kwh"] == [1.95, 1]
    assert (second["id"], second["cost_czk"], second["battery_kw"]) == ("short", 19, [0])
    assert second["shortfalls"][0]["energy_kwh"] == 0.438


def test_the_table_keeps_an_id_as_text(cli, file):
    out = cli.ok("plan", file([PROBLEM])).out
    assert ("[red]home-1" in out, "1.45" in out, "2026-05-01T00:15:00+02:00" in out) == (True, True, True)


def test_no_problems_are_no_plans(cli, file):
    assert cli.json("plan", file([])) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pv_kw": [0]}, "pv_kw has 1 values, but buy_czk_kwh has 2"),
        ({"load_kw": [0, float("nan")]}, "load_kw[1]: Input should be a finite number"),
        ({"start": "2026-05-01T00:00:00"}, "start: Input should have timezone info"),
        ({"start": "2026-05-01T00:07:00Z"}, "start is not on a quarter-hour"),
        ({"battery": PROBLEM["battery"] | {"energy_kwh": 54}}, "battery: energy_kwh is over capacity_kwh"),
        ({"battery": PROBLEM["battery"] | {"charge_efficiency": 95}}, "battery.charge_efficiency"),
        ({"batery": {}}, "batery: Extra inputs"),
    ],
)
def test_a_bad_problem_is_named(cli, file, changes, message):
    error = cli.error("plan", file([PROBLEM, PROBLEM | {"id": "bad"} | changes]), "--json")
    assert f"problems.json: problem 2 ('bad'): {message}" in error


@pytest.mark.parametrize(
    ("text", "message"),
    [("[{", "line 1, column 3"), ("{}", "a list of problems"), ("[" * 10**5, "nested")],
    ids=range(3),
)
def test_a_file_that_is_no_list_is_explained(cli, file, text, message):
    assert message in cli.error("plan", file(text))
