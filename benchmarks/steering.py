"""A preview for 10,000 homes, from the database on; and 50 homes against one joint LP."""

import sys
import time

import numpy as np

from benchmarks.big_fleet import BigFleet
from benchmarks.common import report
from benchmarks.cycle import planner_alone_s
from optimizer.steering.flexibility import request_band
from optimizer.steering.search import steer
from service.desk import dispatch, reports
from service.runtime.interpreter import tune_interpreter
from tests.support.joint import as_fleet, joint_cost_czk
from tests.support.problems import real_days, real_problems

# The first period, and the change for each home in kW.
REQUESTS = ((72, -1.0), (32, -1.0), (48, 1.0), (76, -0.5))


def previews(homes):
    with BigFleet(homes) as fleet:
        fleet.add_tomorrow()
        reference_s = planner_alone_s(fleet)
        for start, end, kw_a_home in (("20:00", "21:00", -1), ("18:00", "19:00", 1)):
            fleet.clock.set(fleet.start)
            request = dispatch.Request.model_validate(
                {"from": start, "to": end, "change_kw": kw_a_home * homes}
            )
            began = time.perf_counter()
            made = reports.report_of(fleet.context, dispatch.preview(fleet.context, request))
            took_s = time.perf_counter() - began
            error = max(
                abs(one.expected_kw / one.requested_kw - 1) for one in made.periods if one.requested_kw
            )
            figure = f"{took_s:.0f} s, {took_s / reference_s:.1f} × planning them once"
            report(
                f"A preview of {made.requested_kw:+,.0f} kW for {made.sites_asked:,} homes",
                figure,
                "30 s",
                took_s < 30,
            )
            figure = f"{100 * error:.2f} %, with a rebound of {100 * made.rebound_kw / homes:.1f} %"
            report("Its worst period", figure, "2 %", error <= 0.02)


def against_the_lp():
    rows = []
    for number, day in enumerate(list(real_days())[3::13]):
        problems, (first, kw_a_home) = real_problems(day, 50, seed=2026), REQUESTS[number % len(REQUESTS)]
        fleet, window = as_fleet(problems), slice(first, first + 4)
        band = request_band(fleet, window, 50 * kw_a_home, 0.5, 20)
        steering = steer(fleet, band)
        change_kw, baseline_kw = steering.change_kw.sum(axis=1), steering.baseline_kw.sum(axis=1)
        if (
            least_czk := joint_cost_czk(problems, baseline_kw + band.lowest_kw, baseline_kw + band.highest_kw)
        ) is not None:
            errors = change_kw[window] / (50 * kw_a_home) - 1
            rows.append(
                (
                    steering.extra_czk.sum(),
                    least_czk - joint_cost_czk(problems),
                    abs(errors.mean()),
                    abs(errors).max(),
                )
            )
    ours_czk, least_czk, mean_error, worst_error = np.array(rows).T
    gaps = ours_czk / least_czk - 1
    total_gap = ours_czk.sum() / least_czk.sum() - 1
    report(
        f"Extra cost of 50 homes over the LP's, {len(rows)} requests",
        f"{100 * total_gap:+.1f} %",
        "2 %",
        total_gap <= 0.02,
    )
    figure = (
        f"{100 * gaps.max():+.1f} % of {least_czk[gaps.argmax()]:.2f} Kč; {(gaps <= 0.02).sum()} are "
        "within 2 %"
    )
    report("The worst of them", figure, "2 %", gaps.max() <= 0.02)
    print(
        f"       Their delivery is off by {100 * mean_error.mean():.1f} % over the window on average, "
        f"and by {100 * worst_error.max():.1f} % in the worst period."
    )


if __name__ == "__main__":
    tune_interpreter()
    previews(int(sys.argv[1]) if sys.argv[1:] else 10_000)
    against_the_lp()
