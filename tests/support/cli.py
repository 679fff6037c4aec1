"""Run the command line in this process, against a stand-in market."""

import json
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest

from service.cli.main import main
from service.demo.standin import serve
from service.runtime.clock import SystemClock
from tests.support.market import scripted_market

SPOTPILOT = str(Path(sys.executable).parent / "spotpilot")


@dataclass
class Result:
    code: int
    out: str
    err: str


class Cli(ExitStack):
    def __init__(self, capfd, monkeypatch):
        super().__init__()
        self._capfd = capfd
        self.market = scripted_market(SystemClock())
        self.url = self.enter_context(serve(self.market))
        monkeypatch.setenv("SPOTPILOT_OTE_URL", f"{self.url}/ote")
        monkeypatch.setenv("SPOTPILOT_CNB_URL", f"{self.url}/cnb")

    def run(self, *arguments):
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
