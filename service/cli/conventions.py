"""What holds for every command: its help, the flags' old names, repeated options, and advice that fits."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from copy import copy
from functools import partial
from typing import Any

import typer
from typer.core import TyperArgument, TyperGroup, TyperOption

from domain.errors import InputError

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
_FLAG = re.compile(r"(?<![\w/.='-])--[a-z][a-z0-9-]*")
_OTHER_COMMAND = re.compile(r"`?spotpilot [^;]*|`[a-z][^`]*`")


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
            command.parse_args = partial(_parse_without_loss, command, command.parse_args)
            if not isinstance(command, TyperGroup):
                command.invoke = partial(_invoke_with_own_advice, command, command.invoke)


def all_commands(command: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """With the groups, each by the words that call it, such as `fees export`."""
    yield name, command
    for word, member in getattr(command, "commands", {}).items():
        yield from all_commands(member, f"{name} {word}".strip())


def flags_of(command: Any) -> set[str]:
    return {"--help"} | {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}


def flags_named(message: str) -> set[str]:
    """Without those that it gives for another command, such as `spotpilot sites import FILE --from DATE`."""
    return set(_FLAG.findall(_OTHER_COMMAND.sub("", message)))


def without_foreign_advice(message: str, flags: Collection[str]) -> str:
    """An error is its cause, then advice after semicolons. Commands share readers, but not all options."""
    cause, *advice = re.split(r"(; |, and (?=[^;,]*--))", message)
    return cause + "".join(
        joint + clause
        for joint, clause in zip(advice[::2], advice[1::2], strict=True)
        if flags_named(clause).issubset(flags)
    )


def _invoke_with_own_advice(command: Any, invoke: Callable[[Any], Any], context: Any) -> Any:
    try:
        return invoke(context)
    except InputError as error:
        lines = str(error).split("\n")
        error.args = ("\n".join(without_foreign_advice(line, flags_of(command)) for line in lines),)
        raise


def _parse_without_loss(command: Any, parse: Callable[..., Any], context: Any, arguments: list[str]) -> Any:
    """Typer keeps only the last value of a repeated option, so a first pass collects them all."""
    parser = command.make_parser(context)
    single = [one for one in command.params if isinstance(one, TyperOption) and not one.multiple]
    for option in map(copy, single):
        option.multiple = True
        option.add_to_parser(parser, context)
    given, _, _ = parser.parse_args(list(arguments))
    for option in single:
        first, *others = dict.fromkeys(given.get(option.name) or [None])
        if others and option.is_flag:
            raise InputError(f"give {option.opts[0]} or {option.secondary_opts[0]}, but not both")
        if others:
            raise InputError(f"{option.opts[0]} takes one value, but is given as {first} and as {others[0]}")
    return parse(context, arguments)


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
