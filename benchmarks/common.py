"""What the benchmarks share."""

from connectors.files.problems import ProblemSpec
from service.file_problems import plan_specs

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


def report(measure, figure, target, is_met):
    print(f"{'met   ' if is_met else 'MISSED'} {measure}: {figure} (target {target})", flush=True)
