"""Real processes that issue at once, or are killed, leave no double and no gap."""

import json
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from config.settings import load_settings
from connectors.database import statements
from connectors.database.engine import Database, database_place
from connectors.database.sites import save_sites
from tests.support.billing import price_file, starts
from tests.support.builders import ean, site
from tests.support.issuing import june, store_meter

SITES = 30
# The real command, in small batches. It pauses in each transaction, after the rows and before the commit.
SLOW_COMMAND = """
import sys, time
from connectors.database import statements
from service.billing import issuing
from service.cli.main import main

def add(*arguments, add=statements.add):
    numbers = add(*arguments)
    print("uncommitted", file=sys.stderr, flush=True)
    time.sleep(60 if sys.argv[1] == "hang" and numbers.start > 8 else 0.1)
    return numbers

statements.add, issuing.BATCH_SITES = add, 4
print("ready", file=sys.stderr, flush=True)
sys.stdin.readline()
main(sys.argv[2:])
"""


@pytest.fixture
def database(either_database):
    with closing(Database(database_place(load_settings()))) as opened:
        with opened.write() as db:
            # This product has one fee, so it needs no tags.
            save_sites(db, [site(ean=ean(n), product="bidli-spot-490") for n in range(SITES)], june(1))
            for number in range(SITES):
                store_meter(db, ean(number), [june(1)], "0.5")
        yield opened


def issue_arguments(folder, czk_mwh):
    prices = price_file(folder / f"{czk_mwh}.csv", starts("2026-06-01"), [czk_mwh] * 96)
    return "statements", "issue", "--from", str(june(1)), "--to", str(june(1)), "--prices", str(prices)


def start_together(count, mode, arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", SLOW_COMMAND, mode, *arguments, "--json"]
    processes = [subprocess.Popen(command, text=True, **pipes) for _ in range(count)]
    for process in processes:
        assert process.stderr.readline() == "ready\n"
    for process in processes:
        process.stdin.write("go\n")
        process.stdin.flush()
    return processes


def stored(database):
    with database.read() as db:
        return [(one.number, one.corrects, one.content.ean) for one in statements.listed(db)]


def test_two_processes_issue_and_correct_each_statement_once(database, tmp_path):
    for czk_mwh, first in ((2000, 1), (2100, SITES + 1)):
        processes = start_together(2, "slow", issue_arguments(tmp_path, czk_mwh))
        results = [process.communicate(timeout=60) for process in processes]
        assert [process.returncode for process in processes] == [0, 0], results
        made = sorted(one["number"] for out, _ in results for one in json.loads(out))
        assert made == list(range(first, first + SITES))
    originals, corrections = stored(database)[:SITES], stored(database)[SITES:]
    assert len({site for _, _, site in originals}) == SITES
    assert sorted(one[1:] for one in corrections) == [(number, site) for number, _, site in originals]


def test_a_kill_before_a_commit_leaves_no_gap(database, cli, tmp_path):
    (process,) = start_together(1, "hang", arguments := issue_arguments(tmp_path, 2000))
    with process:
        assert [process.stderr.readline() for _ in range(3)] == ["uncommitted\n"] * 3
        process.send_signal(signal.SIGKILL)
    assert len(stored(database)) == 8
    assert len(cli.json(*arguments)) == SITES - 8
    assert stored(database) == [(n + 1, None, site) for n, site in enumerate(sorted(map(ean, range(SITES))))]


def test_worker_processes_issue_and_correct(database, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("service.billing.fleet.MIN_SITES", 1)
    monkeypatch.setattr("service.billing.fleet.CHUNK_SITES", 7)
    assert len(cli.json(*issue_arguments(tmp_path, 2000))) == SITES
    made = cli.json(*issue_arguments(tmp_path, 2100))
    assert [[cause["code"] for cause in one["causes"]] for one in made] == [["prices"]] * SITES
