"""What the benchmarks share."""

import re
from pathlib import Path

from connectors.files.problems import ProblemSpec
from service.planning.file_problems import plan_specs

FIRST_UNTUNED_DAY = "2026-03-01"
SEASONS = {
    "October to February": lambda day: day < FIRST_UNTUNED_DAY,
    "March to August": lambda day: day >= FIRST_UNTUNED_DAY,
}


def plans_of(homes):
    outcomes = plan_specs([ProblemSpec.model_validate(home) for home in homes])
    if faults := [outcome.fault for outcome in outcomes if outcome.fault]:
        raise SystemExit(f"{len(faults)} plans were refused. The first: {faults[0]}")
    return [outcome.plan for outcome in outcomes]


def memory_mb(process, field="VmHWM"):
    """With its workers."""
    children = [
        pid
        for path in Path(f"/proc/{process.pid}/task").glob("*/children")
        for pid in path.read_text().split()
    ]
    statuses = (Path(f"/proc/{pid}/status").read_text() for pid in (process.pid, *children))
    return sum(int(re.search(rf"{field}:\s+(\d+)", status)[1]) for status in statuses) / 1024


def report(measure, figure, target, is_met):
    print(f"{'met   ' if is_met else 'MISSED'} {measure}: {figure} (target {target})", flush=True)
