"""What each way of running a home cost, day by day and month by month."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from domain.days import days_through, delivery_day, quarter_start, quarters_of_day
from optimizer.meter import cost_parts_czk
from optimizer.model import Floats, Problems
from service.backtest import strategies
from service.backtest.record import Record
from service.backtest.strategies import Run

STRATEGY_NAMES = {
    "no_control_czk": "No control",
    "self_consumption_czk": "Self-consumption",
    "spotpilot_czk": "SpotPilot",
    "perfect_foresight_czk": "Perfect foresight",
}


@dataclass(frozen=True)
class Costs:
    days: list[date]
    daily_czk: Floats
    """(strategies, days, sites), in the order of `STRATEGY_NAMES`."""
    counted_periods: Floats
    """(days, sites)"""
    refused_plans: int


def work_out_costs(record: Record, replan_quarters: int, advance: Callable[[int], None]) -> Costs:
    """`advance` reports progress, and is called twice for each period."""
    ours = strategies.spotpilot(record, replan_quarters, advance)
    best = strategies.perfect_foresight(record, advance)
    real = strategies.truth(record)
    runs = strategies.no_control(real), strategies.self_consumption(real), ours, best
    days = list(days_through(*(delivery_day(quarter_start(record.quarters[end])) for end in (0, -1))))
    firsts = [quarters_of_day(day).start - record.quarters.start for day in days]
    return Costs(
        days,
        np.add.reduceat([_period_czk(real, run) for run in runs], firsts, axis=1),
        np.add.reduceat(record.is_counted.astype(float), firsts),
        ours.refused_plans,
    )


def summarise(costs: Costs, home: int) -> dict[str, Any]:
    """A month with no counted period is left out."""

    def part(is_in: Any) -> dict[str, Any]:
        sums_czk = costs.daily_czk[:, is_in, home].sum(axis=1).round(2) + 0.0
        _, own_czk, ours_czk, best_czk = sums_czk.tolist()
        return {
            "periods": int(costs.counted_periods[is_in, home].sum()),
            **dict(zip(STRATEGY_NAMES, sums_czk.tolist(), strict=True)),
            "saving_czk": round(own_czk - ours_czk, 2),
            # A share of a bill that turns into a credit would mislead.
            "saving_pct": _percent(own_czk - ours_czk, own_czk) if ours_czk >= 0 else None,
            "share_of_perfect_pct": _percent(own_czk - ours_czk, own_czk - best_czk),
        }

    months = np.array([f"{day:%Y-%m}" for day in costs.days])
    by_month = [{"month": str(month)} | part(months == month) for month in np.unique(months)]
    total = part(np.s_[:])
    return {
        "first_day": costs.days[0].isoformat(),
        "last_day": costs.days[-1].isoformat(),
        "skipped_periods": sum(len(quarters_of_day(day)) for day in costs.days) - total["periods"],
        "refused_plans": costs.refused_plans,
        "months": [month for month in by_month if month["periods"]],
        "total": total,
    }


def _period_czk(real: Problems, run: Run) -> Floats:
    period_czk, gained_czk = cost_parts_czk(real, run.grid_kw, run.battery_kw, run.battery_kwh)
    period_czk[-1] -= gained_czk
    return period_czk


def _percent(part_czk: float, whole_czk: float) -> float | None:
    return round(100 * part_czk / whole_czk, 1) if whole_czk >= 1 else None
