"""The dashboard's charts, as data. static/dashboard.js draws them."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection

from connectors.database import plans, quarter_hours
from connectors.mqtt.documents import Document
from domain.days import PRAGUE, QUARTER_HOURS, QUARTER_S, quarter_of, quarter_start
from domain.position import Figures
from domain.prices import PricedDay
from service.desk.reports import Flexibility

_LEVELS = {
    "grid_charge_below_kwh": ("Charge from the grid below", "blue"),
    "solar_charge_below_kwh": ("Store solar below", "amber"),
    "discharge_above_kwh": ("Discharge above", "violet"),
    "export_above_kwh": ("Export above", "red"),
}


def price_chart(days: Sequence[PricedDay], quarters: range, now: datetime) -> Document:
    czk_mwh = [price for day in days for price in day.czk_mwh]
    return _over_time(quarters, now, {"Kč/MWh": [_series("Day-ahead price", czk_mwh, "blue", "area")]})


def position_chart(totals: Sequence[Figures], quarters: range, now: datetime) -> Document:
    forecast, planned, measured, deviation, _ = np.array(totals, dtype=float).T / QUARTER_HOURS
    net = [
        _series("Frozen forecast", forecast, "grey", "dashed"),
        _series("Planned", planned, "blue"),
        _series("Measured", measured, "green", "area"),
    ]
    return _over_time(
        quarters,
        now,
        {
            "Net import, kW": net,
            "Deviation, kW": [_series("Measured less forecast", deviation, "red", "area")],
        },
    )


def site_chart(
    db: Connection, ean: str, prices: Document | None, plan: Document | None, quarters: range, now: datetime
) -> Document:
    def placed(start: str, values: Sequence[float | None]) -> list[float | None]:
        offset = quarter_of(datetime.fromisoformat(start)) - quarters.start
        return [*[None] * offset, *values[max(-offset, 0) :]]

    measured = quarter_hours.MEASURED.load(db, [ean], quarters)[0]
    net_kwh = measured["import_kwh"] - np.nan_to_num(measured["export_kwh"])
    panels = {
        "Price, Kč/kWh": [
            _series(name, placed(periods[0]["start"], [one[key] for one in periods]), colour)
            for name, key, colour in (("Buy", "buy_czk_kwh", "ink"), ("Sell", "sell_czk_kwh", "grey"))
            if (periods := prices and prices["periods"])
        ],
        "Power, kW": [
            _series("Grid, measured", net_kwh * 3600 / np.maximum(measured["known_s"], 1), "green", "area"),
            _series("Grid, planned", plans.GRID_KW.load(db, [ean], quarters)[0], "blue"),
            _series("Solar, measured", measured["pv_kw"] if np.nansum(measured["pv_kw"]) else [], "amber"),
        ],
    }
    if plan:
        panels["Power, kW"] += [
            _series(name, placed(plan["start"], kw), "violet", "dashed")
            for name, kw in plan["devices"].items()
        ]
    if plan and any(plan["levels"]["export_above_kwh"]):
        # Without PV that level has no effect, so it is not drawn.
        solar = zip(plan["levels"]["solar_charge_below_kwh"], plan["pv_kw"], strict=True)
        levels = plan["levels"] | {"solar_charge_below_kwh": [kwh if pv_kw else None for kwh, pv_kw in solar]}
        panels["Battery, kWh"] = [
            _series("Stored, planned", placed(plan["start"], plan["battery_kwh"]), "teal", "area"),
            *(
                _series(name, placed(plan["start"], levels[key]), colour, "dotted")
                for key, (name, colour) in _LEVELS.items()
            ),
        ]
    return _over_time(quarters, now, panels)


def error_chart(errors: Sequence[Document]) -> Document:
    series = _series("Forecast error", [one["error_pct"] for one in errors], "red", "bars")
    return {
        "x": {"title": "Delivery day", "names": [one["date"] for one in errors]},
        "panels": [{"unit": "Error, %", "series": [series]}],
    }


def flexibility_chart(curve: Flexibility) -> Document:
    series = [
        _series(name, [0, *(step.cost_czk for step in steps)], colour, "points")
        | {"x": [0, *(step.change_kw for step in steps)]}
        for name, steps, colour in (("Less", curve.less, "green"), ("More", curve.more, "blue"))
    ]
    return {
        "x": {"title": "Change of net import, kW"},
        "panels": [{"unit": "Cost to customers, Kč", "series": series}],
    }


def _over_time(quarters: range, now: datetime, panels: dict[str, list[Document]]) -> Document:
    """The axis counts quarter-hours and we name them, so it is right on the days when the clocks change."""
    labels = [
        f"{quarter_start(quarter).astimezone(PRAGUE):%a %H:%M}"
        for quarter in range(quarters.start, quarters.stop + 1)
    ]
    known = {
        unit: [one for one in series if any(value is not None for value in one["y"])]
        for unit, series in panels.items()
    }
    return {
        "x": {
            "title": "Prague time",
            "labels": labels,
            "now": round(now.timestamp() / QUARTER_S - quarters.start, 1),
        },
        "panels": [{"unit": unit, "series": series} for unit, series in known.items() if series],
    }


def _series(name: str, values: Any, colour: str, style: str = "line") -> Document:
    rounded = np.array(values, dtype=float).round(3).tolist()
    return {
        "name": name,
        "colour": colour,
        "style": style,
        "y": [None if one != one else one for one in rounded],
    }
