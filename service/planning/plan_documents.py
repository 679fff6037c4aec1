"""Plans as the documents that are published and printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from domain.days import PRAGUE, QUARTER_HOURS, quarter_start
from optimizer.devices.heater import temperatures_c
from optimizer.model import CURTAIL_NAMES, Codes, Floats, Heater, Plans, Problems
from optimizer.reasons import DEVICE_REASONS, Reason, cheapest_times, explain, explain_device
from optimizer.shortfalls import Shortfall, find_shortfalls

Document = dict[str, Any]

OPTIMISED, SELF_CONSUMPTION = "optimised", "self_consumption"
_FALLBACK_REASON = "No better plan could be made; own power is used first."


@dataclass(frozen=True)
class Labels:
    """What the arrays do not say about a home."""

    first_quarter: int
    slots: dict[str, int]
    """Its devices' places in the problem, by id."""
    estimated_periods: int = 0
    """How many at the end have an estimate for a price."""
    signal_czk_kwh: Floats | None = None
    """The part of the problem's prices that only steers it. None where it is not steered."""


def plan_documents(
    problems: Problems, plans: Plans, labels: Sequence[Labels], strategy: str, places: int
) -> list[Document]:
    def by_home(values: Floats) -> list[Any]:
        # Adding zero turns −0.0 into 0.0.
        return list((values.T.round(places) + 0.0).tolist())

    names = ("cost_czk", "grid_kw", "pv_kw", "battery_kw", "battery_kwh")
    series = {name: by_home(getattr(plans, name)) for name in names}
    series["curtail"] = _words(CURTAIL_NAMES, plans.curtail)
    reasons, codes = _explain(problems, plans, labels)
    is_fallback = strategy == SELF_CONSUMPTION
    series["mode"] = _words([SELF_CONSUMPTION if is_fallback else one.mode for one in reasons], codes)
    series["reason"] = _words([_FALLBACK_REASON if is_fallback else one.text for one in reasons], codes)
    levels = {name: by_home(values) for name, values in vars(plans.levels).items()}
    unpriced = np.isnan(problems.buy_czk_kwh).sum(axis=0).tolist()
    documents: list[Document] = [
        {name: values[home] for name, values in series.items()}
        | {
            "levels": {name: values[home] for name, values in levels.items()},
            "devices": {},
            "temperatures_c": {},
            "shortfalls": [],
            "strategy": SELF_CONSUMPTION if unpriced[home] == len(codes) else strategy,
            "unpriced_periods": unpriced[home],
        }
        for home in range(len(labels))
    ]
    for shortfall in find_shortfalls(problems, plans):
        documents[shortfall.home]["shortfalls"].append(_describe(shortfall, labels[shortfall.home]))
    if is_fallback:
        for document, of_home in zip(documents, labels, strict=True):
            document["shortfalls"] += [not_planned(name, "no plan could be made") for name in of_home.slots]
    elif problems.devices:
        _add_devices(documents, problems, plans, labels, places)
    return documents


def mark_steered(plan: Document, paid: Problems, steered: Problems, home: int, places: int) -> None:
    """The plan was made at steered prices. Its cost must be true at those that the home pays."""
    buy, sell = (
        np.nan_to_num(vars(steered)[name][:, home] - vars(paid)[name][:, home])
        for name in ("buy_czk_kwh", "sell_czk_kwh")
    )
    grid_kw = np.array(plan["grid_kw"])
    plan["cost_czk"] = round(
        plan["cost_czk"] - QUARTER_HOURS * float(grid_kw @ np.where(grid_kw > 0, buy, sell)), places
    )
    plan["signal_czk_kwh"] = buy.round(places).tolist()


def not_planned(name: str, cause: str) -> Document:
    message = f"{name} is left to its own control: {cause}."
    return {"id": name, "kind": "not_planned", "energy_kwh": None, "message": message}


def _explain(problems: Problems, plans: Plans, labels: Sequence[Labels]) -> tuple[list[Reason], Codes]:
    signal_czk_kwh = np.zeros_like(plans.grid_kw)
    for home, of_home in enumerate(labels):
        if of_home.signal_czk_kwh is not None:
            signal_czk_kwh[:, home] = of_home.signal_czk_kwh
    first_quarters, estimated = (
        [one.first_quarter for one in labels],
        [one.estimated_periods for one in labels],
    )
    return explain(problems, plans, first_quarters, estimated, signal_czk_kwh)


def _add_devices(
    documents: list[Document], problems: Problems, plans: Plans, labels: Sequence[Labels], places: int
) -> None:
    slots = list(zip(problems.devices, plans.device_kw, strict=True))
    pays_these_prices = np.array([one.signal_czk_kwh is None for one in labels])
    why = [
        explain_device(one, plans, cheapest_times(one, power_kw, problems.buy_czk_kwh) & pays_these_prices)
        for one, power_kw in slots
    ]
    warmth_c = [temperatures_c(one, power_kw) if isinstance(one, Heater) else None for one, power_kw in slots]
    for home, (document, of_home) in enumerate(zip(documents, labels, strict=True)):
        running: dict[int, list[str]] = {}
        for name, slot in of_home.slots.items():
            power_kw = plans.device_kw[slot][:, home]
            document["devices"][name] = power_kw.round(places).tolist()
            if (series_c := warmth_c[slot]) is not None:
                document["temperatures_c"][name] = series_c[:, home].round(places).tolist()
            for period in np.flatnonzero(power_kw).tolist():
                running.setdefault(period, []).append(f"{name} ({DEVICE_REASONS[why[slot][period, home]]})")
        for period, names in running.items():
            document["reason"][period] += f" On: {', '.join(names)}."


def _words(words: Sequence[str], codes: Codes) -> list[list[str]]:
    return list(np.array(words, dtype=object)[codes.T].tolist())


def _describe(shortfall: Shortfall, labels: Labels) -> Document:
    def time(later: int = 0) -> str:
        start = quarter_start(labels.first_quarter + (shortfall.period or 0) + later)
        return f"{start.astimezone(PRAGUE):%H:%M on %Y-%m-%d}"

    energy_kwh = round(float(shortfall.energy_kwh), 3)
    name = next((name for name, slot in labels.slots.items() if slot == shortfall.slot), "")
    match shortfall.kind:
        case "import_limit":
            name, message = "grid", f"The load needs {energy_kwh:g} kWh over the import limit, from {time()}."
        case "reserve":
            name, message = "battery", f"The backup reserve lacks up to {energy_kwh:g} kWh, from {time()}."
        case "comfort":
            message = f"{name} is up to {shortfall.cold_k:.2f} °C too cold, from {time(1)}."
        case _:
            ending = "" if shortfall.period is None else f" It goes on, and finishes by {time(1)}."
            message = f"{name} lacks {energy_kwh:g} kWh at its deadline.{ending}"
    return {"id": name, "kind": shortfall.kind, "energy_kwh": energy_kwh, "message": message}
