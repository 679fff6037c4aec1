"""A home's true powers and counters through one day, every ten seconds. Synthetic unless `measured`."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from tests.support.builders import at
from tests.support.shared import csv_rows, shared_path

TICK_S = 10
TICKS_AN_HOUR = 3600 // TICK_S
DAY_START, DAY_END = at("2026-04-14T00:00"), at("2026-04-15T00:00")
# The day's edges need neighbours.
START, END = DAY_START - timedelta(hours=2), DAY_END + timedelta(hours=2)
TICKS = (END - START) // timedelta(seconds=TICK_S)
_HOUR = np.arange(TICKS) / TICKS_AN_HOUR - 2


class LivedDay(NamedTuple):
    pv_kwp: float
    battery_kwh: float
    powers_kw: dict[str, np.ndarray]
    """Each holds for its tick."""
    states: dict[str, np.ndarray]
    """The counters and the charge at the start of each tick, and at the end."""


def lived_day(seed, measured=False):
    rng = np.random.default_rng(seed)
    pv_kwp, battery_kwh = [(0, 0), (6, 0), (8, 10), (8, 10), (4, 7)][rng.integers(5)]
    load_kw, pv_kw_per_kwp = _measured(rng) if measured else (_household_kw(rng), _sun_and_clouds(rng))
    if rng.random() < 0.5:
        load_kw = load_kw + _running(rng.choice([1, 12, 18, 22]) + rng.random(), rng.uniform(1, 4), 11)
    pv_kw = pv_kwp * pv_kw_per_kwp
    battery_kw, stored_kwh = _self_consumption(pv_kw - load_kw, battery_kwh, rng.uniform(0.1, 0.9))
    grid_kw = load_kw + battery_kw - pv_kw
    states = {
        name: rng.uniform(500, 30_000) + np.append(0, np.maximum(kw, 0).cumsum()) / TICKS_AN_HOUR
        for name, kw in (("import_kwh", grid_kw), ("export_kwh", -grid_kw))
    }
    if battery_kwh:
        states["battery_soc_pct"] = 100 * stored_kwh / battery_kwh
    return LivedDay(
        pv_kwp, battery_kwh, {"grid_kw": grid_kw, "pv_kw": pv_kw, "battery_kw": battery_kw}, states
    )


def _running(from_hour, hours, kw):
    return kw * ((from_hour <= _HOUR) & (from_hour + hours > _HOUR))


def _household_kw(rng):
    fridge_kw = 0.09 * ((_HOUR + rng.random()) % 0.8 < 0.3)
    kettles_kw = sum(_running(rng.uniform(6, 22), rng.uniform(2, 5) / 60, 2.1) for _ in range(6))
    hob_kw = _running(rng.uniform(11, 19), 1, 2.5) * (_HOUR * 60 % 1.7 < 0.9)
    boiler_kw = _running(rng.uniform(0, 22), rng.uniform(1, 3), 2.2)
    evening_kw = _running(rng.uniform(17, 19), 4, 0.35)
    standby_kw = rng.uniform(0.08, 0.3) + rng.normal(0, 0.01, TICKS)
    return standby_kw + fridge_kw + kettles_kw + hob_kw + boiler_kw + evening_kw


def _sun_and_clouds(rng):
    clear = 0.8 * np.maximum(np.cos((_HOUR - 13) / 13.5 * np.pi), 0) ** 1.5 * (abs(_HOUR - 13) < 6.75)
    cloud_hours = np.arange(-2, 27, 0.05)
    is_shaded = rng.random(len(cloud_hours)) < rng.uniform(0, 0.9)
    return clear * np.interp(_HOUR, cloud_hours, np.where(is_shaded, 0.2, 1))


def _measured(rng):
    """A day of one of two WPuQ houses, and of their district's PV. They are quarter-hour means."""
    rows = csv_rows(shared_path("data/homes/wpuq_hamelin_2019.csv.gz"))
    house = rng.choice(["sfh19_household_kw", "sfh9_household_and_heat_pump_kw"])
    first, repeat = 96 * rng.integers(1, 360) - 16, TICKS_AN_HOUR // 4
    return (
        np.repeat([float(row[name] or 0) for row in rows[first : first + TICKS // repeat]], repeat)
        for name in (house, "pv_south_kw_per_kwp")
    )


def _self_consumption(surplus_kw, capacity_kwh, start_share):
    """The battery answers a tick late, so that each switching shows at the meter."""
    stored_kwh = [capacity_kwh * start_share]
    for kw in np.clip(np.append(0, surplus_kw[:-1]), -capacity_kwh / 2, capacity_kwh / 2).tolist():
        stored_kwh.append(min(max(stored_kwh[-1] + kw / TICKS_AN_HOUR, capacity_kwh / 10), capacity_kwh))
    return np.diff(stored_kwh) * TICKS_AN_HOUR, np.array(stored_kwh)
