"""What the planner saves when it sees only the past, beside an LP that sees everything."""

import argparse
from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np

from benchmarks.common import SEASONS, report
from config.tariffs import load_price_lists
from connectors.files.profile import read_profile
from connectors.market.cnb import read_rates
from connectors.market.price_files import read_prices
from domain.low_tariff import LowTariff
from domain.prices import market_days
from domain.sites import Breaker, Site
from service.backtest.costs import summarise, work_out_costs
from service.backtest.record import build_record
from service.backtest.strategies import truth
from tests.support.milp import optimum
from tests.support.problems import as_document
from tests.support.shared import market, shared_path

SITE = Site(
    "", "household", "B", "none", "bezdodavatele-spot", "cez", "D02d", Breaker(3, 25),
    battery_kwh=10, battery_kw=5, pv_kwp=8, export_fee_czk_mwh=Decimal(500),
)  # fmt: skip
HOUSES = {
    "House 19, D02d": ("sfh19_household_kw", SITE, 0.82),
    "House 9 with heat pump, D57d": (
        "sfh9_household_and_heat_pump_kw",
        replace(SITE, rate="D57d", low_tariff=LowTariff.parse("00:00-24:00")),
        0.87,
    ),
}
KINDS = {
    "PV and battery": {},
    "battery only": {"pv_kwp": 0, "export_limit_kw": 5},
    "PV only": {"battery_kwh": 0, "battery_kw": 0},
}


def read_record():
    homes = []
    for changes in KINDS.values():
        for column, site, _ in HOUSES.values():
            site = replace(site, **changes)
            path = shared_path("data/homes/wpuq_hamelin_2019.csv.gz")
            pv_column = "pv_south_kw_per_kwp" if site.pv_kwp else None
            homes.append((site, read_profile(path, column, pv_column, site.pv_kwp)))
    files = ("dam_15min_eur_2025-10-01_2026-05-27.csv", "dam_15min_eur_2026-06-15_2026-08-22.csv")
    days = market_days([row for name in files for row in read_prices(market(name)).rows], date.min, date.max)
    price_lists = load_price_lists()
    return build_record(homes, days, read_rates(market("cnb_eur_czk.csv")), price_lists, any_year=True)


def lp_bound_czk(record, home):
    problem = as_document(truth(record), home)
    is_counted = record.is_counted[:, home]
    for name in ("buy_czk_kwh", "sell_czk_kwh", "load_kw", "pv_kw"):
        problem[name] = np.array(problem[name])[is_counted]
    return optimum(problem, seconds=1800, relaxed=True).cost_czk


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replan-minutes", type=int, default=240)
    options = parser.parse_args()
    record = read_record()
    costs = work_out_costs(record, options.replan_minutes // 15, lambda _: None)
    print(f"{int((costs.counted_periods[:, 0] > 0).sum())} days, {costs.refused_plans} plans refused")
    for home, (name, (_, _, target)) in enumerate(HOUSES.items()):
        total = summarise(costs, home)["total"]
        possible_czk = total["self_consumption_czk"] - lp_bound_czk(record, home)
        share = total["saving_czk"] / possible_czk
        figure = f"{share:.1%} of the LP bound's {possible_czk:,.0f} Kč"
        report(name, figure, f"≥ {target:.0%}", share >= target)
        for season, in_season in SEASONS.items():
            days = [in_season(day.isoformat()) for day in costs.days]
            _, own, ours, best = costs.daily_czk[:, days, home].sum(axis=1)
            kept = (own - ours) / (own - best)
            print(f"       {season}: {kept:.1%} of perfect foresight's {own - best:,.0f} Kč")
    print("Kč with no control, with self-consumption, with SpotPilot and with perfect foresight:")
    for home, (kind, name) in enumerate((kind, name) for kind in KINDS for name in HOUSES):
        none, own, ours, best = costs.daily_czk[:, :, home].sum(axis=1)
        print(f"  {name}, {kind}: {none:,.0f}  {own:,.0f}  {ours:,.0f}  {best:,.0f}; saves {own - ours:,.0f}")


if __name__ == "__main__":
    main()
