"""What holds for every command."""

import re
from pathlib import Path

import pytest
from typer.main import get_command

from service.cli.conventions import OLD_FLAGS, all_commands
from service.cli.main import app

ROOT = Path(__file__).parents[3]
COMMANDS = dict(all_commands(get_command(app)))
# A line for each command of the first release, with all its flags.
RELEASED = (ROOT / "tests/fixtures/released-flags.txt").read_text().splitlines()


def parse(name, *arguments):
    """The texts that a command's parameters are given. An unknown flag raises."""
    command = COMMANDS[name]
    context = command.context_class(command, **command.context_settings)
    return command.make_parser(context).parse_args(list(arguments))[0]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition(" --")[0])
def test_every_flag_of_the_release_is_still_accepted(line):
    words = line.split()[1:]
    name = " ".join(word for word in words if not word.startswith("--"))
    assert name in COMMANDS
    for flag in (word for word in words if word.startswith("--")):
        assert {"value", True, False} & {
            one[0] if isinstance(one, list) else one for one in parse(name, flag, "value").values()
        }, flag


@pytest.mark.parametrize("name", OLD_FLAGS)
def test_an_old_flag_sets_what_the_new_one_does_and_is_not_in_the_help(cli, name, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    shown = set(re.findall(r"--([\w-]+)", cli.ok(*name.split(), "-h").out))
    for old, new in OLD_FLAGS[name].items():
        assert parse(name, f"--{old}", "1") == parse(name, f"--{old}=1") == parse(name, f"--{new}", "1")
        assert (old in shown, new in shown) == (False, True)


def test_an_old_flag_is_unknown_to_commands_that_never_had_it(cli):
    assert "No such option" in cli.error("bill", "--day", "2026-01-01")


@pytest.mark.parametrize("name", COMMANDS)
def test_h_shows_help_without_python_types_and_explains_each_parameter(cli, name):
    text = cli.ok(*name.split(), "-h").out
    assert f"Usage: spotpilot {name}" in text
    assert not re.findall(r"<\w[^>\n]*>|\b(?:Path|bool|str|int|float)\b", text)
    assert [one.name for one in COMMANDS[name].params if not one.help] == []
