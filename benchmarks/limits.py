"""Plans that pass a phase's limit or the reserved power, over the real days, and what the limits cost.

Each day at 18:00 the homes are planned from their past, with a synthetic car and boiler that do not say
how they are wired. Each plan is then also followed by its levels, against the real load and PV.
"""

import argparse
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import timedelta

import numpy as np

from benchmarks.closed_loop import HOUSES, read_record
from benchmarks.common import report
from domain.days import quarter_start, rfc3339, wall_clock_slot
from domain.sites import Breaker
from optimizer.control import simulate
from optimizer.forecast.outlook import look_ahead
from optimizer.model import CURTAIL_NAMES, Grid, Levels
from service.backtest.strategies import known_at, truth
from tests.support.wiring import ROUNDING_AMPS, ROUNDING_KW, VOLTS, daemon_problems, phase_amps, published

PLAN_SLOT, DAY = 72, 96
KETTLE_AMPS = 2000 / VOLTS
BOILER = {"id": "boiler", "kind": "switched", "power_kw": 2.2, "periods": 12}
BIG_CAR = {"id": "car", "kind": "ev", "energy_kwh": 25, "min_kw": 4.1, "max_kw": 11}
SMALL_CAR = {"id": "car", "kind": "ev", "energy_kwh": 12, "min_kw": 1.4, "max_kw": 3.7}
# The house, changes to its site, its car, and the phase of each one-phase device.
HOMES = {
    "3x25, 11 kW car": (0, {}, BIG_CAR, {"boiler": 1}),
    "3x25, 11 kW car, heat pump": (1, {}, BIG_CAR, {"boiler": 1}),
    "3x25, one-phase car, 5 kW reserved": (0, {"export_limit_kw": 5}, SMALL_CAR, {"boiler": 1, "car": 1}),
    "3x16, 11 kW car": (0, {"breaker": Breaker(3, 16)}, BIG_CAR, {"boiler": 1}),
    "1x32, one-phase car": (0, {"breaker": Breaker(1, 32)}, SMALL_CAR, {}),
}


def read_homes():
    record, columns = read_record(), [house for house, *_ in HOMES.values()]
    houses = [site for _, site, _ in HOUSES.values()]
    sites = [replace(houses[house], **changes) for house, changes, *_ in HOMES.values()]
    series = ("load_kw", "pv_kw", "billed_czk_kwh", "announced_czk_kwh")
    return replace(record, sites=sites, **{name: getattr(record, name)[..., columns] for name in series})


def followed(record, row, plans):
    """A day of obeying the published plans, from half full."""

    def stacked(pick):
        return np.array([pick(plan)[:DAY] for plan in plans]).T

    real = truth(record, np.s_[row : row + DAY], np.array([site.battery_kwh / 2 for site in record.sites]))
    periods = len(real.load_kw)
    devices_kw = stacked(lambda plan: np.sum(list(plan["devices"].values()), axis=0))[:periods]
    told = Grid(stacked(lambda plan: plan["import_limit_kw"]), stacked(lambda plan: plan["export_limit_kw"]))
    told = Grid(told.import_limit_kw[:periods], told.export_limit_kw[:periods])
    levels = Levels(
        *(stacked(lambda plan, name=name: plan["levels"][name]) for name in Levels.__annotations__)
    )
    curtail = stacked(lambda plan: [CURTAIL_NAMES.index(word) for word in plan["curtail"]])[:periods]
    return simulate(replace(real, load_kw=real.load_kw + devices_kw, grid=told), levels, curtail)


def judge(site, wiring, plan, real_grid_kw):
    breaker, reserved_kw = site.breaker, site.export_limit_kw or site.pv_kwp
    amps = phase_amps(plan, wiring, breaker.phases)
    first_day = {"devices": {name: kw[: len(real_grid_kw)] for name, kw in plan["devices"].items()}}
    real_amps = phase_amps(first_day, wiring, breaker.phases, real_grid_kw)
    return {
        "over a phase": np.abs(amps).max() > breaker.amps + ROUNDING_AMPS,
        "over the reserved power": -min(plan["grid_kw"]) > reserved_kw + ROUNDING_KW,
        "no room for a kettle": amps.max() + KETTLE_AMPS > breaker.amps + ROUNDING_AMPS,
        "followed, over a phase": np.abs(real_amps).max() > breaker.amps + ROUNDING_AMPS,
        "followed, over the reserved power": -real_grid_kw.min() > reserved_kw + ROUNDING_KW,
        "a need unmet": any(one["kind"] == "deadline" for one in plan["shortfalls"]),
        "car starts": (np.diff(np.array([0, *plan["devices"]["car"]]) > 0).sum() + 1) // 2,
        "Kč": plan["cost_czk"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="Take every nth day.")
    record = read_homes()
    rows = [row for row, quarter in enumerate(record.quarters) if wall_clock_slot(quarter) == PLAN_SLOT]
    rows = [row for row in rows if np.isfinite(record.billed_czk_kwh[0, row, 0])][
        :: parser.parse_args().every
    ]
    unlimited = [replace(site, export_limit_kw=site.breaker.limit_kw) for site in record.sites]
    totals = defaultdict(Counter)
    for row in rows:
        outlook = look_ahead(known_at(record, record.pv_kw, record.quarters[row]), record.sites)
        until = {"until": rfc3339(quarter_start(record.quarters[row]) + timedelta(hours=13))}
        requests = [[car | until, BOILER | until] for _, _, car, _ in HOMES.values()]
        for is_limited, sites in ((True, record.sites), (False, unlimited)):
            plans = published(*daemon_problems(sites, outlook, requests, with_phases=is_limited))
            real_kw = followed(record, row, plans).grid_kw
            for home, (name, (*_, wiring)) in enumerate(HOMES.items()):
                verdict = judge(record.sites[home], wiring, plans[home], real_kw[:, home])
                totals[name, is_limited].update({what: float(value) for what, value in verdict.items()})
    for what in ("over a phase", "over the reserved power"):
        count = sum(totals[name, True][what] for name in HOMES)
        report(
            f"Plans {what}", f"{count:.0f} of {len(rows) * len(HOMES)}, on {len(rows)} days", 0, count == 0
        )
    for name in HOMES:
        ours, theirs = totals[name, True], totals[name, False]
        print(f"{name}: the limits cost {(ours['Kč'] - theirs['Kč']) / len(rows):.2f} Kč a plan")
        for what in ours:
            print(f"  {what}: {ours[what]:,.0f}; with only the breaker's sum limited, {theirs[what]:,.0f}")


if __name__ == "__main__":
    main()
