"""The planner's CPU time beside EMHASS and HiGHS, and how it grows with the fleet."""

import json
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import plans_of, report
from connectors.files.problems import ProblemSpec
from optimizer import planner
from optimizer.checker import find_faults
from optimizer.model import of_homes
from service.planning.file_problems import to_problems
from tests.support.cli import SPOTPILOT
from tests.support.homes import real_homes
from tests.support.milp import optimum
from tests.support.problems import real_days, real_problems

HERE = Path(__file__).parent
EMHASS_PYTHON = HERE.parent / ".venv-emhass/bin/python"
SEED = 2026


def spread_days(count):
    """Over all the months. EMHASS takes only days of 96 periods."""
    days = [day for day, series in real_days().items() if series.shape[1] == 96]
    return [days[index] for index in np.linspace(0, len(days) - 1, count, dtype=int)]


def plan_and_check(problems):
    """The plans, batch by batch."""
    homes = np.arange(problems.load_kw.shape[1])
    for first in homes[:: planner.BATCH_HOMES]:
        batch = of_homes(problems, homes[first : first + planner.BATCH_HOMES])
        plans = planner.plan(batch)
        if faults := find_faults(batch, plans):
            raise SystemExit(f"plans were refused: {faults}")
        yield plans


def against_emhass(measure, kinds, target):
    """Half of the days are planned before EMHASS runs and half after, in case the machine's speed drifts."""
    by_day = [real_homes(day, 250, kinds, SEED) for day in spread_days(40)]
    fleets = [to_problems([ProblemSpec.model_validate(home) for home in homes])[0] for homes in by_day]
    sample = [homes[0] for homes in by_day]
    ours = plans_of(sample)

    def cpu_s(part):
        started_s = time.process_time()
        for problems in part:
            list(plan_and_check(problems))
        return time.process_time() - started_s

    ours_s = cpu_s(fleets[::2])
    # EMHASS has no end value, so it is told to end where our plan does.
    given = [home | {"last_kwh": plan["battery_kwh"][-1]} for home, plan in zip(sample, ours, strict=True)]
    command = [EMHASS_PYTHON, HERE / "emhass_reference.py"]
    output = subprocess.run(command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True)
    ours_s = (ours_s + cpu_s(fleets[1::2])) / sum(map(len, by_day))
    runs = json.loads(output.stdout.splitlines()[-1])
    # Its median, since a few slow solves would flatter us.
    theirs_s = np.median([run["cpu_s"] for run in runs])
    dearer_czk = [
        run["cost_czk"] - plan["cost_czk"] for run, plan in zip(runs, ours, strict=True) if run["cost_czk"]
    ]
    figure = f"{theirs_s / ours_s:,.0f} × ({1000 * ours_s:.3f} ms against {1000 * theirs_s:,.0f} ms)"
    report(measure, figure, f"≥ {target:,} ×", theirs_s / ours_s >= target)
    print(
        f"       EMHASS: mean {1000 * np.mean([run['cpu_s'] for run in runs]):,.0f} ms; solved "
        f"{len(dearer_czk)} of {len(runs)}, a mean of {np.mean(dearer_czk):.2f} Kč dearer than ours"
    )


def whole_process():
    homes = [home for day in spread_days(40) for home in real_homes(day, 100, seed=SEED)]
    with TemporaryDirectory() as folder:
        path = Path(folder, "problems.json")
        path.write_text(json.dumps(homes))
        started_s = time.perf_counter()
        output = subprocess.run(
            [SPOTPILOT, "plan", path, "--json"], stdout=subprocess.PIPE, check=True
        ).stdout
        ours_per_s = len(homes) / (time.perf_counter() - started_s)
    assert len(json.loads(output)) == len(homes)
    sample, started_s = homes[::20], time.perf_counter()
    assert all(optimum(home) for home in sample)
    milp_per_s = len(sample) / (time.perf_counter() - started_s)
    figure = f"{ours_per_s / milp_per_s:.0f} × ({ours_per_s:,.0f} homes/s against {milp_per_s:.1f})"
    report("spotpilot plan, 4,000 homes", figure, "≥ 30 ×", ours_per_s >= 30 * milp_per_s)


def one_fleet(homes):
    """CPU seconds and the process's peak GB, with all the problems and all the plans held at once."""
    problems = real_problems("2026-02-10", homes, SEED)
    started_s = time.process_time()
    plans = list(plan_and_check(problems))
    cpu_s = time.process_time() - started_s
    assert sum(len(batch.cost_czk) for batch in plans) == homes
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return cpu_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def growth():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (small_s, _), (large_s, peak_gb) = pool.map(one_fleet, (10_000, 100_000))
    figure = f"{large_s:.1f} s, {large_s / small_s:.1f} × the time of 10,000; {peak_gb:.2f} GB"
    report("100,000 homes", figure, "linear (≤ 12 ×), under 2 GB", large_s <= 12 * small_s and peak_gb < 2)


if __name__ == "__main__":
    growth()
    whole_process()
    against_emhass("Battery and PV, against EMHASS", (), 1000)
    against_emhass("With a boiler and an appliance", ("switched", "appliance"), 300)
