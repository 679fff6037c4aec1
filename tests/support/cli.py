"""Run the command line in this process, against a stand-in market."""

import json
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from typer.main import get_command

from service.cli.conventions import OLD_FLAGS, all_commands
from service.cli.main import app, main
from service.demo.standin import serve
from service.runtime.clock import SystemClock
from tests.support.market import scripted_market

SPOTPILOT = str(Path(sys.executable).parent / "spotpilot")


@dataclass
class Result:
    code: int
    out: str
    err: str


@cache
def _commands():
    return dict(all_commands(get_command(app)))


def _without_replaced(words):
    name = next(name for length in (2, 1, 0) if (name := " ".join(words[:length])) in _commands())
    flags = [f"--{OLD_FLAGS.get(name, {}).get(word[2:], word[2:])}" * word.startswith("--") for word in words]
    replaced = set()
    for option in _commands()[name].params:
        if not (option.multiple or getattr(option, "is_flag", True)):
            for place in [place for place, flag in enumerate(flags) if flag in option.opts][:-1]:
                replaced |= {place, place + 1}
    return [word for place, word in enumerate(words) if place not in replaced]


class Cli(ExitStack):
    def __init__(self, capfd, monkeypatch):
        super().__init__()
        self._capfd = capfd
        self.market = scripted_market(SystemClock())
        self.url = self.enter_context(serve(self.market))
        monkeypatch.setenv("SPOTPILOT_OTE_URL", f"{self.url}/ote")
        monkeypatch.setenv("SPOTPILOT_CNB_URL", f"{self.url}/cnb")

    def run(self, *arguments):
        """A test varies a base command by giving an option again, so here the later value wins."""
        return self.run_as_typed(*_without_replaced([str(argument) for argument in arguments]))

    def run_as_typed(self, *arguments):
        self._capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = self._capfd.readouterr()
        code = stop.value.code
        return Result(1, out, err + code) if isinstance(code, str) else Result(code or 0, out, err)

    def ok(self, *arguments):
        result = self.run(*arguments)
        assert result.code == 0, result.err
        return result

    def json(self, *arguments):
        return json.loads(self.ok(*arguments, "--json").out)

    def error(self, *arguments):
        result = self.run(*arguments)
        assert result.code != 0
        assert result.out == ""
        return result.err
