"""Long work shows a bar on a terminal's standard error, and nothing in a pipe."""

import io
import json
import os
import pty
import subprocess
from contextlib import redirect_stderr, suppress
from pathlib import Path

import pytest

from tests.support.builders import EAN
from tests.support.cli import SPOTPILOT
from tests.support.secured import add_site

EXAMPLES = Path(__file__).parents[3] / "examples"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def capable_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")


def test_a_real_terminal_gets_the_bar_and_standard_output_only_the_json():
    ours, theirs = pty.openpty()
    command = [SPOTPILOT, "plan", EXAMPLES / "problems.json", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs) as process:
        os.close(theirs)
        out, shown = process.stdout.read(), b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert json.loads(out)
    assert b"Planning" in shown
    assert b"100%" in shown


def test_a_pipe_gets_nothing_even_where_colour_is_forced(cli, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert cli.ok("plan", EXAMPLES / "problems.json", "--json").err == ""


def test_imports_billing_and_copies_show_progress(cli, tmp_path, monkeypatch):
    def shown(*arguments):
        with redirect_stderr(Terminal()) as terminal:
            cli.run(*arguments)
        return terminal.getvalue()

    add_site(cli, EAN, "--from", "2026-01-01")
    assert "Enrolling" in shown("sites", "import", EXAMPLES / "sites.csv")
    for label, arguments in {
        "Storing": ("meter", "import", EXAMPLES / "meter.csv", "--ean", EAN),
        "Billing": ("bill", "--fleet", "--from", "2026-01-05", "--to", "2026-01-05"),
        "Copying": ("db", "backup", tmp_path / "backup.db"),
    }.items():
        text = shown(*arguments)
        assert (label in text, "100%" in text) == (True, True), text
    assert "Finding" in shown("dispatch", "preview", "--from", "18:00", "--to", "19:00", "--less", "1")
    monkeypatch.setenv("SPOTPILOT_DATA_DIR", str(tmp_path / "restored"))
    assert "100%" in shown("db", "restore", tmp_path / "backup.db")
