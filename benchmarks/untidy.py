"""A day's energy and fee under each sensor fault, through the real intake, roll-up and tagging.

With a case's name, such as 12-counter_lags, it plays that home alone and lists its quarter-hours.
"""

import argparse

import numpy as np

from benchmarks.common import report
from domain.days import PRAGUE, quarter_start
from service.demo.untidy import SOURCE_OF
from service.runtime.logs import configure_logs
from tests.support.shared import SHARED
from tests.support.untidy import QUARTERS, Case, mixed_case, play

HOMES_AT_ONCE = 150
FIRST_SEED = 1000


def outcomes_of(cases):
    return [
        home.outcome
        for first in range(0, len(cases), HOMES_AT_ONCE)
        for home in play(cases[first : first + HOMES_AT_ONCE])
    ]


def print_table(outcomes_by_name):
    """`Over 2 %` is against the truth alone. `Wrong` also allows for what sampling and a wrong clock hide."""
    print("| Fault | Days | Import error, median | Worst | Over 2 % | Wrong | Known | Least | Fees lost |")
    print("|---|" + "--:|" * 8)
    for name, outcomes in outcomes_by_name.items():
        imports = [one.energies["import_kwh"] for one in outcomes]
        errors = [one.error_kwh / max(one.day_kwh, 1) for one in imports]
        over = sum(any(e.error_kwh > e.tolerance_kwh for e in one.energies.values()) for one in outcomes)
        known = [one.known_share for one in outcomes]
        print(
            f"| {name} | {len(outcomes)} | {np.median(errors):.1%} | {max(errors):.1%} | {over} "
            f"| {sum(one.is_wrong for one in outcomes)} | {np.mean(known):.0%} | {min(known):.0%} "
            f"| {sum(not one.keeps_fee for one in outcomes)} |"
        )


def report_targets(one_fault, everyone):
    wrong, lost = sum(one.is_wrong for one in one_fault), sum(not one.keeps_fee for one in everyone)
    report("Days silently wrong", f"{wrong} of {len(one_fault)}", "0", not wrong)
    report("Fees lost", f"{lost} of {len(everyone)}", "0", not lost)


def long_run(days, faults):
    """Every fault meets the same homes. One in five has a measured load, where ../shared is present."""
    seeds = range(FIRST_SEED, FIRST_SEED + days)
    kinds = [(fault,) for fault in faults] if faults else [(), *((fault,) for fault in SOURCE_OF)]
    single = outcomes_of(
        [Case(seed, of, seed % 5 == 0 and SHARED.exists()) for of in kinds for seed in seeds]
    )
    mixed = [] if faults else outcomes_of([mixed_case(FIRST_SEED + number) for number in range(3 * days)])
    for outcome in [one for one in single if not one.is_sound] + [one for one in mixed if not one.keeps_fee]:
        print(outcome)
    by_name = {"".join(of) or "none": [one for one in single if one.case.faults == of] for of in kinds}
    print_table(by_name | ({"2 to 6 at once": mixed} if mixed else {}))
    report_targets(single, single + mixed)


def show_case(name):
    seed, *words = name.split("-")
    (home,) = play(
        [Case(int(seed), tuple(word for word in words if word != "measured"), "measured" in words)]
    )
    print("start  samples  known_s  counter_s  import_kwh    true  export_kwh    true")
    for quarter, row, taken_kwh, given_kwh in zip(
        QUARTERS, home.booked, home.true_kwh("import_kwh"), home.true_kwh("export_kwh"), strict=True
    ):
        print(
            f"{quarter_start(quarter).astimezone(PRAGUE):%H:%M} {row['samples']:8} {row['known_s']:8} "
            f"{row['counter_s']:10} {row['import_kwh']:11.3f} {taken_kwh:7.3f} "
            f"{row['export_kwh']:11.3f} {given_kwh:7.3f}"
        )
    print(f"{home.day.pv_kwp} kWp, {home.day.battery_kwh} kWh of battery, {home.outcome}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?")
    parser.add_argument("--days", type=int, default=30, help="for each fault")
    parser.add_argument("--fault", action="append", choices=SOURCE_OF, help="only this one; may be repeated")
    arguments = parser.parse_args()
    configure_logs("error")
    if arguments.case:
        show_case(arguments.case)
    else:
        long_run(arguments.days, arguments.fault)
