"""`spotpilot plan`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from domain.days import QUARTER_HOURS, quarter_of, quarter_start, rfc3339
from domain.errors import InputError
from service.cli.common import AsJson
from service.runtime.terminal import console, note, print_json, print_table, progress


def plan(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A JSON list of planning problems.")],
    as_json: AsJson = False,
) -> None:
    """Plan the homes of a file, as the daemon would."""
    from connectors.files.problems import read_problems
    from service.planning.file_problems import plan_specs

    specs = read_problems(file)
    with progress("Planning", len(specs)) as advance:
        outcomes = plan_specs(specs, advance)
    plans = []
    for spec, outcome in zip(specs, outcomes, strict=True):
        if outcome.plan is None:
            raise InputError(f"{file}: no plan for {spec.id!r} passed the checker: {outcome.fault}")
        if outcome.fault is not None:
            note(f"{spec.id!r} gets self-consumption, since its plan was refused: {outcome.fault}")
        plans.append({"id": spec.id} | outcome.plan)
    if as_json:
        print_json(plans)
        return
    if len(plans) == 1:
        _show_periods(plans[0], quarter_of(specs[0].start))
    _show_totals(plans)


def _show_periods(plan: dict[str, Any], first_quarter: int) -> None:
    numbers = ["Grid kW", "PV kW", "Battery kW", "Stored kWh", *(f"{name} kW" for name in plan["devices"])]
    series = [plan[name] for name in ("grid_kw", "pv_kw", "battery_kw", "battery_kwh")]
    series += plan["devices"].values()
    rows = (
        [rfc3339(quarter_start(first_quarter + t)), *(f"{values[t]:z.2f}" for values in series), reason]
        for t, reason in enumerate(plan["reason"])
    )
    print_table(["Start", *numbers, "Why"], rows, numbers)
    console().print()


def _show_totals(plans: list[dict[str, Any]]) -> None:
    def energy_kwh(powers_kw: list[float], sign: int) -> str:
        return f"{sum(max(sign * power_kw, 0) for power_kw in powers_kw) * QUARTER_HOURS:.1f}"

    header = ("Home", "Cost Kč", "Import kWh", "Export kWh", "Discharged kWh", "Shortfalls")
    rows = (
        [
            plan["id"],
            f"{plan['cost_czk']:z.2f}",
            energy_kwh(plan["grid_kw"], 1),
            energy_kwh(plan["grid_kw"], -1),
            energy_kwh(plan["battery_kw"], -1),
            " ".join(shortfall["message"] for shortfall in plan["shortfalls"]) or None,
        ]
        for plan in plans
    )
    print_table(header, rows, numbers=header[1:-1])
