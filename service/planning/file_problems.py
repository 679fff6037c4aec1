"""Plan the problems of a file."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from connectors.files.problems import BatterySpec, GridSpec, ProblemSpec, batches
from domain.days import quarter_of
from optimizer.forecast.prices import end_value_czk_kwh
from optimizer.model import Battery, Floats, Grid, Phases, Problems
from optimizer.planner import BATCH_HOMES
from service.planning.checked_plans import Outcome, checked_plans
from service.planning.device_models import line_up, model_device
from service.planning.plan_documents import Labels

PLACES = 6
_NO_BATTERY = BatterySpec(
    capacity_kwh=0, energy_kwh=0, charge_kw=0, discharge_kw=0, charge_efficiency=1, discharge_efficiency=1
)


def plan_specs(
    specs: Sequence[ProblemSpec], on_planned: Callable[[int], None] = lambda homes: None
) -> list[Outcome]:
    by_position: dict[int, Outcome] = {}
    for positions in batches(specs, BATCH_HOMES):
        outcomes = checked_plans(*to_problems([specs[position] for position in positions]), PLACES)
        by_position.update(zip(positions, outcomes, strict=True))
        on_planned(len(positions))
    return [by_position[position] for position in range(len(specs))]


def to_problems(specs: Sequence[ProblemSpec]) -> tuple[Problems, list[Labels]]:
    buy, sell = _stack(specs, "buy_czk_kwh"), _stack(specs, "sell_czk_kwh")
    unpriced = np.isnan(buy + sell)
    buy[unpriced] = sell[unpriced] = np.nan
    batteries = [spec.battery or _NO_BATTERY for spec in specs]
    battery: dict[str, Any] = {name: _stack(batteries, name) for name in BatterySpec.model_fields}
    battery |= {name: battery[name] > 0 for name in ("grid_charging", "export")}
    battery["min_kwh"] = np.maximum(battery["min_kwh"], battery["reserve_kwh"])
    given_czk_kwh = battery["end_value_czk_kwh"]
    usual_czk_kwh = end_value_czk_kwh(buy, battery["wear_czk_kwh"], battery["discharge_efficiency"])
    battery["end_value_czk_kwh"] = np.where(np.isnan(given_czk_kwh), usual_czk_kwh, given_czk_kwh)
    grids = [spec.grid for spec in specs]
    horizons = [range(first, first + len(buy)) for first in (quarter_of(spec.start) for spec in specs)]
    lineup = line_up(
        [
            {device.id: model_device(device, horizon) for device in spec.devices or ()}
            for spec, horizon in zip(specs, horizons, strict=True)
        ]
    )
    problems = Problems(
        buy_czk_kwh=buy,
        sell_czk_kwh=sell,
        load_kw=_stack(specs, "load_kw"),
        pv_kw=_stack(specs, "pv_kw"),
        grid=Grid(_stack(grids, "import_limit_kw"), _stack(grids, "export_limit_kw")),
        battery=Battery(**battery),
        devices=lineup.devices,
        phases=_phases(grids),
    )
    return problems, [Labels(one.start, slots) for one, slots in zip(horizons, lineup.slots, strict=True)]


def _phases(grids: Sequence[GridSpec]) -> Phases:
    """On one phase, the limit on the sum is the phase's too."""
    has_three = np.array([grid.phases == 3 for grid in grids])
    import_kw = np.where(has_three, _stack(grids, "import_limit_kw") / 3, np.inf)
    export_kw = np.maximum(import_kw, _stack(grids, "export_limit_kw") / 3)
    return Phases(np.where(has_three, 3, 1), import_kw, export_kw)


def _stack(records: Sequence[Any], name: str) -> Floats:
    """With the homes on the last axis. None becomes NaN."""
    return np.ascontiguousarray(np.array([getattr(record, name) for record in records], dtype=float).T)
