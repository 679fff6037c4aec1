"""An error or note names only options that its command has.

What a command can say is found in the source: the strings of every function, class and constant that it
refers to, directly or through others. That is a little more than it can really reach.
"""

import ast
from functools import cache
from inspect import unwrap
from pathlib import Path

import pytest
from typer.main import get_command

from service.cli.conventions import all_commands, flags_named, flags_of, without_foreign_advice
from service.cli.main import app

ROOT = Path(__file__).parents[3]
COMMANDS = {name: one for name, one in all_commands(get_command(app)) if not hasattr(one, "commands")}
STATEMENTS = {"statements issue", "statements list", "statements show"}
# Flags in code that a command refers to, but cannot run or never prints.
NEVER_SAID = {
    "--battery-kwh": {"bill", "compare"},  # They describe no battery.
    "--battery-kw": {"bill", "compare"},
    "--currency": {"demo", "bill-gas"},  # The demo shows no notes of its prices, and gas has its own.
    "--emergency-price": {"bill-gas"},
    "--imbalance": {"bill-gas"},
    "--kwh-per-m3": {"bill", "compare", *STATEMENTS},  # Only a gas statement has these notices.
    "--annual-mwh": {"bill", "compare", *STATEMENTS},
    "--as-of": STATEMENTS,  # The notice follows from giving the option.
    "--tdd": {"backtest"},  # A constant that errors append as advice, which is then left out.
}


@cache
def names_in(module):
    """What a module defines, as syntax, and what it imports, as (module, name)."""
    path = ROOT / f"{module.replace('.', '/')}.py"
    if not path.exists():
        return {}
    tree = ast.parse(path.read_text())
    imports = [one for one in ast.walk(tree) if isinstance(one, ast.ImportFrom)]
    names = {alias.asname or alias.name: (one.module, alias.name) for one in imports for alias in one.names}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names[node.name] = node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names |= {one.id: node for one in ast.walk(target) if isinstance(one, ast.Name)}
    return names


@cache
def contents(module, name):
    """The names that a definition refers to, and its strings, each with whether it is an error's."""
    names, referred, texts, local = dict(names_in(module)), set(), set(), set()

    def visit(node, is_error):
        match node:
            case ast.Expr(value=ast.Constant()):
                return
            case ast.Constant(value=str(text)):
                texts.add((text, is_error))
            case ast.JoinedStr(values=parts):
                texts.add(("".join(getattr(one, "s", "X") for one in parts), is_error))
                for part in parts:
                    if isinstance(part, ast.FormattedValue):
                        visit(part, is_error)
                return
            case ast.Name(id=other, ctx=ast.Store()):
                local.add((module, other))
            case ast.ImportFrom(names=aliases, module=source):
                # A function's own import hides the module's name.
                local.update((module, one.asname or one.name) for one in aliases)
                referred.update((source, one.name) for one in aliases)
                names.update({one.asname or one.name: (source, one.name) for one in aliases})
            case ast.Name(id=other):
                referred.add((module, other))
            case ast.Attribute(value=ast.Name(id=owner)) if isinstance(names.get(owner), tuple):
                referred.add((".".join(names[owner]), node.attr))
        for field, value in ast.iter_fields(node):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST) and field not in ("annotation", "returns"):
                    visit(child, is_error or isinstance(node, ast.Raise))

    if isinstance(found := names.get(name), tuple):
        return {found}, set()
    if found:
        visit(found, False)
    return referred - local, texts


def foreign_advice(command):
    function, flags = unwrap(command.callback), flags_of(command)
    seen, waiting, found = set(), {(function.__module__, function.__name__)}, {}
    while waiting:
        seen.add(place := waiting.pop())
        referred, texts = contents(*place)
        waiting |= referred - seen
        for text, is_error in texts:
            shown = without_foreign_advice(text, flags) if is_error else text
            found |= dict.fromkeys(flags_named(shown) - flags, f"{place[0]}: {text}")
    return found


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_advises_only_its_own_options(name):
    found = foreign_advice(COMMANDS[name])
    assert {flag: text for flag, text in found.items() if name not in NEVER_SAID.get(flag, ())} == {}


def test_the_search_finds_advice_in_a_reader(monkeypatch):
    command = COMMANDS["backtest"]
    monkeypatch.setattr(command, "params", [one for one in command.params if one.name != "currency"])
    assert "connectors.market.price_files" in foreign_advice(command)["--currency"]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("a.csv: no header; --column names it, and days need --tdd", "a.csv: no header; --column names it"),
        ("too long; days need --tdd; --column names it", "too long; --column names it"),
        ("late; `spotpilot sites import FILE --from DATE` dates it back",) * 2,
        ("bad; the value '--tdd' is in my--file.csv",) * 2,
    ],
)
def test_advice_for_another_commands_option_is_left_out(message, shown):
    assert without_foreign_advice(message, {"--column"}) == shown


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nothing,here\n1,2\n", "no header row"),
        ("od,do,kwh\n1.5.2026,12.5.2026,120\n", "m.csv: "),
        ("Datum;+A [kWh];Status" + "".join(f"\n{day}.5.2026 24:00;9;OK" for day in range(1, 9)), "24 hours"),
    ],
)
def test_backtest_does_not_advise_a_load_profile(cli, tmp_path, text, cause):
    (tmp_path / "m.csv").write_text(text)
    error = cli.error("backtest", "--meter", tmp_path / "m.csv", "--prices", "p", "--area=cez", "--rate=D02d")
    assert cause in error
    assert flags_named(error) <= flags_of(COMMANDS["backtest"])
