"""How much dearer our plans are than a HiGHS MILP's, on real prices and distinct homes."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.common import SEASONS, plans_of, report
from tests.support.homes import real_homes, under_thermostat
from tests.support.milp import optimum
from tests.support.problems import real_days

JOBS = ("ev", "switched", "appliance")
# Every home is drawn anew from this, so none is among those that the search was tuned on.
SEED = 2026


def draw(kinds, in_season, count, seed=SEED):
    days = [day for day in real_days() if in_season(day)]
    if "heat_pump" in kinds:
        days = [day for day in days if day < "2026-04-15"]
    picked = [days[index] for index in np.linspace(0, len(days) - 1, min(count, len(days)), dtype=int)]
    return [home for day in picked for home in real_homes(day, round(count / len(picked)), kinds, seed)]


def has_negative_price(home):
    return min(home["buy_czk_kwh"]) < 0


def solved(solve, homes):
    """The homes whose goals can all be met, their optima and our plans."""
    pairs = [(home, best) for home, best in zip(homes, solve(homes), strict=True) if best]
    unproven = sum(best.cost_czk - best.bound_czk > 0.01 for _, best in pairs)
    print(f"       {len(pairs)} of {len(homes)} homes have a MILP plan, {unproven} not proven optimal")
    homes, optima = zip(*pairs, strict=True)
    return homes, optima, plans_of(homes)


def report_gaps(solve, measure, homes, mean_czk, worst_czk=np.inf):
    _, optima, plans = solved(solve, homes)
    gaps = np.array([plan["cost_czk"] - best.cost_czk for plan, best in zip(plans, optima, strict=True)])
    short = sum(bool(plan["shortfalls"]) for plan in plans)
    figure = f"mean {gaps.mean():z.4f} Kč, worst {gaps.max():z.3f} Kč, {short} with a shortfall"
    target = f"mean ≤ {mean_czk}" + (f", worst ≤ {worst_czk}" if worst_czk < np.inf else "")
    report(measure, figure, target, gaps.mean() <= mean_czk and gaps.max() <= worst_czk and not short)


def report_heater(solve, measure, homes):
    homes, optima, plans = solved(solve, homes)
    # The battery is planned as well as can be around the thermostat, so only the heater's gain counts.
    baseline_czk = sum(plan["cost_czk"] for plan in plans_of([under_thermostat(home) for home in homes]))
    ours_czk = baseline_czk - sum(plan["cost_czk"] for plan in plans)
    share = ours_czk / (baseline_czk - sum(best.cost_czk for best in optima))
    of_bound = ours_czk / (baseline_czk - sum(best.bound_czk for best in optima))
    cold = sum(bool(plan["shortfalls"]) for plan in plans)
    figure = (
        f"{share:.1%} of the MILP's saving ({of_bound:.1%} of its bound), "
        f"{ours_czk / len(homes):.2f} Kč a day, {cold} with a shortfall"
    )
    report(measure, figure, "≥ 97 %, comfort kept", share >= 0.97 and not cold)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=300, help="for each row; a fifth of it for heaters")
    parser.add_argument("--seconds", type=float, default=10, help="the MILP's limit for one home")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        solve = partial(pool.map, partial(optimum, seconds=options.seconds))
        for season, in_season in SEASONS.items():
            print(season)
            homes = draw((), in_season, options.homes)
            report_gaps(solve, "Battery and PV", [one for one in homes if not has_negative_price(one)], 0.01)
            if negative := list(filter(has_negative_price, draw((), in_season, 10 * options.homes))):
                report_gaps(solve, "Negative buy prices", negative, 1, 4)
            report_gaps(solve, "Car, boiler and appliance", draw(JOBS, in_season, options.homes), 0.3, 3)
            for kind in ("tank", "heat_pump"):
                report_heater(solve, kind, draw((kind,), in_season, options.homes // 5))


if __name__ == "__main__":
    main()
