"""What holds for every command: `-h`, help without Python's types, and the flags' old names."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import typer
from typer.core import TyperArgument, TyperGroup

HELP_FLAGS = ["-h", "--help"]
_EXPORT_FEE, _PROFILE = {"export-fee": "export-fee-czk-mwh"}, {"profile": "payload-profile"}
# By command, each old flag and its name today. An old one keeps working, but no help or error shows it.
OLD_FLAGS = {
    "backtest": _EXPORT_FEE | {"battery-wear": "battery-wear-czk-kwh"},
    "bill": _EXPORT_FEE | {"service-ends": "service-ends-on"},
    "bridge infigy": _PROFILE,
    "compare": _EXPORT_FEE,
    "fees export": {"output": "csv"},
    "fees override": {"day": "from", "through": "to"},
    "prices": {"file": "prices"},
    "profiles try": _PROFILE,
    "sites remove": {"last-day": "to"},
}
_PLACEHOLDER_OF_TYPE = {"bool": "", "path": "FILE", "int": "NUMBER", "float": "NUMBER", "str": "TEXT"}


class RootGroup(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name, command in all_commands(self):
            command.context_settings = {
                **command.context_settings,
                "help_option_names": HELP_FLAGS,
                "token_normalize_func": partial(_todays_name, OLD_FLAGS.get(name, {})),
            }
            _hide_python_types(command)


def all_commands(command: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """With the groups, each by the words that call it, such as `fees export`."""
    yield name, command
    for word, member in getattr(command, "commands", {}).items():
        yield from all_commands(member, f"{name} {word}".strip())


def _todays_name(old_flags: Mapping[str, str], flag: str) -> str:
    return old_flags.get(flag, flag)


def _hide_python_types(command: Any) -> None:
    """Typer shows `<bool>` or `<int range>` where an option names no placeholder, and beside any argument."""
    context = typer.Context(command, help_option_names=HELP_FLAGS)
    for parameter in command.get_params(context):
        if isinstance(parameter, TyperArgument):
            vars(parameter)["display_type_rich"] = lambda ctx: None
        elif parameter.metavar is None:
            kind = parameter.display_type(context).strip("<>").removeprefix("list[").rstrip("]")
            # What is not in the table is a list of choices.
            parameter.metavar = _PLACEHOLDER_OF_TYPE.get(kind.lower().removesuffix(" range"), kind)
