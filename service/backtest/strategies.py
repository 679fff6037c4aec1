"""Four ways to run a home through its record."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY, delivery_day, quarter_start, quarters_of_day, wall_clock_slot
from optimizer import planner
from optimizer.checker import find_faults
from optimizer.control import self_consumption_levels, simulate, with_dead_band
from optimizer.forecast.history import HISTORY_QUARTERS
from optimizer.forecast.outlook import Knowledge, horizon_from, look_ahead
from optimizer.model import Codes, Floats, Levels, Plans, Problems, take
from optimizer.phases import grid_beside
from service.backtest.record import Record
from service.planning.site_limits import fit_to_breakers
from service.planning.site_problems import site_batteries, site_grids, site_problems
from service.runtime import timetable

# A home battery fills and empties within a day, so a longer view gains next to nothing.
FORESIGHT_QUARTERS = 3 * QUARTERS_PER_PLAIN_DAY


@dataclass(frozen=True)
class Run:
    """Each series is (quarters, sites)."""

    grid_kw: Floats
    battery_kw: Floats
    battery_kwh: Floats
    refused_plans: int = 0


def truth(record: Record, rows: slice = np.s_[:], energy_kwh: Floats | None = None) -> Problems:
    """Batteries start at their minimum. In a period that is not counted, the home stands still."""
    is_counted = record.is_counted[rows]
    buy, sell = np.where(is_counted, record.billed_czk_kwh[:, rows], np.nan)
    battery = site_batteries(record.sites, np.zeros(len(record.sites)), buy)
    battery = replace(battery, energy_kwh=battery.min_kwh if energy_kwh is None else energy_kwh)
    load_kw, pv_kw = np.where(is_counted, [record.load_kw[rows], record.pv_kw[rows]], 0)
    return Problems(buy, sell, load_kw, pv_kw, site_grids(record.sites), battery)


def no_control(real: Problems) -> Run:
    """The battery is never used."""
    grid_kw = np.maximum(real.load_kw - real.pv_kw, -real.grid.export_limit_kw)
    return Run(grid_kw, np.zeros_like(grid_kw), np.zeros_like(grid_kw) + real.battery.energy_kwh)


def self_consumption(real: Problems) -> Run:
    """What an inverter does by itself. It knows no prices, so it exports at negative ones too."""
    levels = self_consumption_levels(real.battery, len(real.load_kw))
    return _joined([simulate(real, levels, np.zeros(real.load_kw.shape, dtype=np.intp))])


def perfect_foresight(record: Record, advance: Callable[[int], None]) -> Run:
    days: list[Plans] = []
    for first in range(0, len(record.quarters), QUARTERS_PER_PLAIN_DAY):
        energy_kwh = days[-1].battery_kwh[-1] if days else None
        plans = planner.plan(truth(record, np.s_[first : first + FORESIGHT_QUARTERS], energy_kwh))
        days.append(take(plans, np.s_[:QUARTERS_PER_PLAIN_DAY]))
        advance(len(days[-1].grid_kw))
    return _joined(days)


def spotpilot(record: Record, replan_quarters: int, advance: Callable[[int], None]) -> Run:
    """Plans are made from the past alone, and followed by their levels against the real load and PV."""
    quarters = record.quarters
    starts = [row for row, quarter in enumerate(quarters) if wall_clock_slot(quarter) % replan_quarters == 0]
    # As telemetry would show it: less than there was, where it was curtailed.
    used_pv_kw = np.full_like(record.pv_kw, np.nan)
    stretches: list[Plans] = []
    refused_plans = 0
    for first, end in zip(starts, [*starts[1:], len(quarters)], strict=True):
        rows = np.s_[first:end]
        real = truth(record, rows, stretches[-1].battery_kwh[-1] if stretches else None)
        problems = site_problems(
            record.sites,
            look_ahead(known_at(record, used_pv_kw, quarters[first]), record.sites),
            100 * real.battery.energy_kwh / np.maximum(real.battery.capacity_kwh, 1e-9),
        )
        problems = fit_to_breakers(problems, record.sites)
        plans = planner.plan(problems)
        refused = list(find_faults(problems, plans))
        refused_plans += len(refused)
        told, plans = take((grid_beside(problems, ()), plans), np.s_[: end - first])
        stretches.append(_follow(replace(real, grid=told), plans, refused))
        used_pv_kw[rows] = np.where(record.is_counted[rows], stretches[-1].pv_kw, np.nan)
        advance(end - first)
    return replace(_joined(stretches), refused_plans=refused_plans)


def known_at(record: Record, used_pv_kw: Floats, quarter: int) -> Knowledge:
    def up_to(series: Floats, end: int) -> Floats:
        rows = np.arange(quarter - HISTORY_QUARTERS, end) - record.quarters.start
        is_recorded = (rows >= 0) & (rows < len(series))
        return np.where(is_recorded[:, None], series.take(rows, axis=0, mode="clip"), np.nan)

    buy, sell = record.announced_czk_kwh
    today = delivery_day(quarter_start(quarter))
    midnight, horizon_end = quarters_of_day(today).stop, horizon_from(quarter).stop
    # From the quarter-hour after their time, since OTE is usually a few minutes late.
    are_prices_out = quarter_start(quarter) > timetable.PRICES_PUBLISHED.on(today)
    has_tomorrow = np.isfinite(up_to(buy, horizon_end)[midnight - horizon_end :]).any()
    priced_end = horizon_end if has_tomorrow and are_prices_out else midnight
    return Knowledge(
        now_quarter=quarter,
        load_kw=up_to(record.load_kw, quarter),
        pv_kw=up_to(used_pv_kw, quarter),
        buy_czk_kwh=up_to(buy, priced_end),
        sell_czk_kwh=up_to(sell, priced_end),
    )


def _follow(real: Problems, plans: Plans, refused: list[int]) -> Plans:
    has_no_plan = np.isnan(real.buy_czk_kwh)
    has_no_plan[:, refused] = True
    safe = self_consumption_levels(real.battery, len(has_no_plan))
    levels = {
        name: np.where(has_no_plan, kwh, getattr(plans.levels, name)) for name, kwh in vars(safe).items()
    }
    curtail: Codes = plans.curtail * ~has_no_plan
    return simulate(real, with_dead_band(Levels(**levels), real.battery), curtail)


def _joined(parts: list[Plans]) -> Run:
    return Run(
        np.vstack([part.grid_kw for part in parts]),
        np.vstack([part.battery_kw for part in parts]),
        np.vstack([part.battery_kwh for part in parts]),
    )
