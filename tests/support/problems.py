"""Planning problems for tests and benchmarks."""

from collections import defaultdict
from datetime import UTC, datetime
from functools import cache

import numpy as np

from optimizer.model import Battery, Grid, Problems
from tests.support.shared import csv_rows, market, shared_path

BATTERY = {
    "capacity_kwh": 10,
    "min_kwh": 1,
    "energy_kwh": 5,
    "charge_kw": 5,
    "discharge_kw": 5,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "wear_czk_kwh": 0.5,
    "end_value_czk_kwh": 3,
}


def make_problems(buy, sell=0.0, load=0.0, pv=0.0, import_limit=17.25, export_limit=10.0, **battery):
    """One home from flat lists, or many from (periods, homes) arrays."""
    buy = np.array(buy, dtype=float).reshape(len(buy), -1)

    def series(values):
        values = np.array(values, dtype=float)
        return np.broadcast_to(values[:, None] if values.ndim == 1 else values, buy.shape).copy()

    def constant(value):
        return np.broadcast_to(np.array(value, dtype=float), buy.shape[1]).copy()

    return Problems(
        buy,
        np.where(np.isnan(buy), np.nan, series(sell)),
        series(load),
        series(pv),
        Grid(constant(import_limit), constant(export_limit)),
        Battery(**{name: constant(value) for name, value in (BATTERY | battery).items()}),
    )


def as_document(problems, home=0, start="2026-05-01T00:00:00+02:00"):
    """One home, as the planning file holds it."""
    series = ("buy_czk_kwh", "sell_czk_kwh", "load_kw", "pv_kw")
    return {
        "id": f"home-{home}",
        "start": start,
        **{name: getattr(problems, name)[:, home].tolist() for name in series},
        "grid": {name: float(values[home]) for name, values in vars(problems.grid).items()},
        "battery": {name: float(getattr(problems.battery, name)[home]) for name in BATTERY},
    }


@cache
def real_days():
    """By date: spot in Kč/kWh at 24.3 CZK per EUR, and two measured loads and a PV yield of that date."""
    homes = {
        row["timestamp"][5:16]: row for row in csv_rows(shared_path("data/homes/wpuq_hamelin_2019.csv.gz"))
    }
    columns = ("sfh19_household_kw", "sfh9_household_and_heat_pump_kw", "pv_south_kw_per_kwp")
    days = defaultdict(list)
    for name in ("dam_15min_eur_2025-10-01_2026-05-27.csv", "dam_15min_eur_2026-06-15_2026-08-22.csv"):
        for row in csv_rows(market(name)):
            home = homes[f"{datetime.fromisoformat(row['start']).astimezone(UTC):%m-%dT%H:%M}"]
            measured = [max(float(home[column] or 0), 0) for column in columns]
            days[row["delivery_date"]].append([float(row["price_eur_mwh"]) * 0.0243, *measured])
    return {day: np.array(rows).T for day, rows in days.items()}


def real_problems(day, homes, seed=0):
    """Distinct homes on one real day: measured profiles, with sizes and tariffs drawn at random."""
    spot, household, heat_pump, pv = (column[:, None] for column in real_days()[day])
    random = np.random.default_rng([seed, int(day.replace("-", ""))])
    capacity = random.uniform(5, 20, homes)
    has_heat_pump = random.random(homes) < 0.5
    return make_problems(
        buy=1.21 * (spot + 0.54254 + np.where(has_heat_pump, 0.1165, 2.07858)),
        sell=np.where(random.random(homes) < 0.8, spot - 0.5, 0),
        load=np.where(has_heat_pump, heat_pump, household) * random.uniform(0.7, 1.3, homes),
        pv=pv * random.uniform(3, 12, homes),
        export_limit=random.choice([0, 3.7, 10, 10], homes),
        capacity_kwh=capacity,
        min_kwh=0.1 * capacity,
        energy_kwh=capacity * random.uniform(0.1, 1, homes),
        charge_kw=capacity * random.uniform(0.3, 0.7, homes),
        discharge_kw=capacity * random.uniform(0.3, 0.7, homes),
        wear_czk_kwh=random.choice([0, 0.5, 0.5, 1], homes),
        end_value_czk_kwh=random.uniform(1, 4, homes),
    )
