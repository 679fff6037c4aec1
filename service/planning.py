"""Plans that passed the checker, as documents."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer import planner
from optimizer.checker import find_faults
from optimizer.model import CURTAIL_NAMES, Floats, Plans, Problems, take

OPTIMISED, SELF_CONSUMPTION = "optimised", "self_consumption"


@dataclass(frozen=True)
class Outcome:
    plan: dict[str, Any] | None
    """None only if self-consumption failed the checker too."""
    fault: str | None = None


def checked_plans(problems: Problems, places: int) -> list[Outcome]:
    """One outcome for each home. A plan that fails the checker gives way to self-consumption."""
    homes = problems.load_kw.shape[1]
    try:
        plans = planner.plan(problems)
        faults = find_faults(problems, plans)
        outcomes = [Outcome(document) for document in _documents(problems, plans, OPTIMISED, places)]
    except Exception as error:
        faults = dict.fromkeys(range(homes), f"the planner failed: {error!r}")
        outcomes = [Outcome(None)] * homes
    if faults:
        refused = take(problems, np.s_[..., list(faults)])
        safe = planner.plan_self_consumption(refused)
        unsafe = find_faults(refused, safe)
        documents = _documents(refused, safe, SELF_CONSUMPTION, places)
        for position, (home, fault) in enumerate(faults.items()):
            outcomes[home] = Outcome(None if position in unsafe else documents[position], fault)
    return outcomes


def _documents(problems: Problems, plans: Plans, strategy: str, places: int) -> list[dict[str, Any]]:
    def by_home(values: Floats) -> list[Any]:
        # Adding zero turns −0.0 into 0.0.
        return list((values.T.round(places) + 0.0).tolist())

    series = {
        name: by_home(getattr(plans, name))
        for name in ("cost_czk", "grid_kw", "pv_kw", "battery_kw", "battery_kwh")
    }
    levels = {name: by_home(values) for name, values in vars(plans.levels).items()}
    curtail = np.array(CURTAIL_NAMES, dtype=object)[plans.curtail.T].tolist()
    unpriced = np.isnan(problems.buy_czk_kwh)
    return [
        {name: values[home] for name, values in series.items()}
        | {
            "levels": {name: values[home] for name, values in levels.items()},
            "curtail": curtail[home],
            "devices": {},
            "shortfalls": _shortfalls(plans.overload_kw[:, home]),
            "strategy": SELF_CONSUMPTION if unpriced[:, home].all() else strategy,
            "unpriced_periods": int(unpriced[:, home].sum()),
        }
        for home in range(len(curtail))
    ]


def _shortfalls(overload_kw: Floats) -> list[dict[str, Any]]:
    periods = np.flatnonzero(overload_kw)
    if not periods.size:
        return []
    energy_kwh = round(float(overload_kw.sum()) * QUARTER_HOURS, 3)
    message = f"The load needs {energy_kwh:g} kWh over the import limit, from period {periods[0] + 1}."
    return [{"id": "grid", "kind": "import_limit", "energy_kwh": energy_kwh, "message": message}]
