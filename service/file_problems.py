"""Plan the problems of a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from connectors.files.problems import BatterySpec, ProblemSpec, batches
from optimizer.forecast import end_value_czk_kwh
from optimizer.model import Battery, Floats, Grid, Problems
from optimizer.planner import BATCH_HOMES
from service.planning import Outcome, checked_plans

PLACES = 6
_NO_BATTERY = BatterySpec(
    capacity_kwh=0, energy_kwh=0, charge_kw=0, discharge_kw=0, charge_efficiency=1, discharge_efficiency=1
)


def plan_specs(specs: Sequence[ProblemSpec]) -> list[Outcome]:
    by_position: dict[int, Outcome] = {}
    for positions in batches(specs, BATCH_HOMES):
        outcomes = checked_plans(to_problems([specs[position] for position in positions]), PLACES)
        by_position.update(zip(positions, outcomes, strict=True))
    return [by_position[position] for position in range(len(specs))]


def to_problems(specs: Sequence[ProblemSpec]) -> Problems:
    buy, sell = _stack(specs, "buy_czk_kwh"), _stack(specs, "sell_czk_kwh")
    unpriced = np.isnan(buy + sell)
    buy[unpriced] = sell[unpriced] = np.nan
    batteries = [spec.battery or _NO_BATTERY for spec in specs]
    battery = {name: _stack(batteries, name) for name in BatterySpec.model_fields}
    given_czk_kwh = battery["end_value_czk_kwh"]
    usual_czk_kwh = end_value_czk_kwh(buy, battery["wear_czk_kwh"], battery["discharge_efficiency"])
    battery["end_value_czk_kwh"] = np.where(np.isnan(given_czk_kwh), usual_czk_kwh, given_czk_kwh)
    grids = [spec.grid for spec in specs]
    return Problems(
        buy_czk_kwh=buy,
        sell_czk_kwh=sell,
        load_kw=_stack(specs, "load_kw"),
        pv_kw=_stack(specs, "pv_kw"),
        grid=Grid(_stack(grids, "import_limit_kw"), _stack(grids, "export_limit_kw")),
        battery=Battery(**battery),
    )


def _stack(records: Sequence[Any], name: str) -> Floats:
    """With the homes on the last axis. None becomes NaN."""
    return np.ascontiguousarray(np.array([getattr(record, name) for record in records], dtype=float).T)
