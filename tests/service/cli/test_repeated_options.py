"""An option that is given twice is used whole or refused."""

from datetime import date

import pytest
from typer.core import TyperOption
from typer.main import get_command

from domain.errors import InputError
from service.cli.conventions import OLD_FLAGS, all_commands
from service.cli.main import app
from service.demo.scenario import build_scenario

COMMANDS = dict(all_commands(get_command(app)))


def parse(name, *arguments):
    return COMMANDS[name].make_context(name, list(arguments), resilient_parsing=True).params


@pytest.mark.parametrize("name", COMMANDS)
def test_no_value_of_any_option_is_dropped(name):
    for option in (one for one in COMMANDS[name].params if isinstance(one, TyperOption)):
        flag = option.opts[0]
        if option.multiple:
            value = {"ROLE": "ops"}.get(option.metavar, "1")
            assert len(parse(name, flag, value, f"{flag}={value}")[option.name]) == 2
        elif option.secondary_opts:
            with pytest.raises(InputError, match="but not both"):
                parse(name, flag, option.secondary_opts[0])
        elif not option.is_flag:
            with pytest.raises(InputError, match=f"{flag} takes one value, but is given as 1 and as 2"):
                parse(name, flag, "1", f"{flag}=2")


def test_an_old_flag_and_its_new_name_are_one_option(cli):
    assert OLD_FLAGS["backtest"]["export-fee"] == "export-fee-czk-mwh"
    result = cli.run_as_typed("backtest", "--export-fee", 500, "--export-fee-czk-mwh", 400)
    assert "--export-fee-czk-mwh takes one value, but is given as 500 and as 400" in result.err


def test_the_same_value_twice_is_no_fault():
    assert parse("backtest", "--rate", "D02d", "--json", "--rate=D02d", "--json")["rate"] == "D02d"


@pytest.fixture
def market_files(tmp_path):
    for day in (12, 13):
        rows = "".join(f"2026-05-{day},{index},{day}\n" for index in range(1, 97))
        (tmp_path / f"p{day}.csv").write_text("delivery_date,period_index,price_eur_mwh\n" + rows)
        (tmp_path / f"r{day}.csv").write_text(f"fixing_date,czk_per_eur\n2026-05-{day},{day + 12}\n")
    return [[tmp_path / f"{kind}{day}.csv" for day in (12, 13)] for kind in "pr"]


@pytest.mark.parametrize("day", [12, 13])
def test_prices_reads_every_file(cli, market_files, day):
    (p12, p13), (r12, r13) = market_files
    files = ["--file", p12, "--prices", p13, "--rates", r12, "--rates", r13]
    assert cli.json("prices", "--day", f"2026-05-{day}", *files)["periods"][0]["czk_mwh"] == day * (day + 12)


def test_the_demo_reads_every_file(market_files):
    scenario = build_scenario(date(2026, 5, 12), *market_files)
    assert (len(scenario.days), len(scenario.fixings)) == (2, 2)


def test_files_of_rates_that_disagree_are_refused(cli, market_files):
    (p12, _), (r12, r13) = market_files
    r13.write_text("fixing_date,czk_per_eur\n2026-05-12,26\n")
    error = cli.error("prices", "--day", "2026-05-12", "--prices", p12, "--rates", r12, "--rates", r13)
    assert "the rate of 2026-05-12 is 26, but 24 in an earlier file" in error
