"""A backtest as one HTML page that loads nothing."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from domain.sites import Site
from optimizer.model import Floats
from service.backtest.costs import STRATEGY_NAMES, Costs
from service.runtime.pages import load_templates

LEFT, RIGHT, TOP, BOTTOM = 70, 790, 24, 270


@dataclass(frozen=True)
class Axis:
    ticks: list[float]

    @classmethod
    def around(cls, values: Floats) -> "Axis":
        lowest, highest = min(values.min(), 0), max(values.max(), 5)
        power = 10 ** math.floor(math.log10((highest - lowest) / 5))
        step = next(power * one for one in (1, 2, 5, 10) if (highest - lowest) / (power * one) <= 6)
        return cls([step * tick for tick in range(math.floor(lowest / step), math.ceil(highest / step) + 1)])

    def y(self, value: float) -> float:
        return round(float(np.interp(value, [self.ticks[0], self.ticks[-1]], [BOTTOM, TOP])), 1)


def render_report(title: str, site: Site, costs: Costs, summary: dict[str, Any], notes: list[str]) -> str:
    template = load_templates(
        __package__, ".", whole=lambda value: "–" if value is None else f"{value:z,.0f}"
    ).get_template("report.html.jinja")
    saved_czk = np.pad(
        (costs.daily_czk[1, :, 0] - costs.daily_czk[2:, :, 0]).cumsum(axis=1), ((0, 0), (1, 0))
    )
    day_x = np.linspace(LEFT, RIGHT, len(costs.days) + 1).round(1).tolist()
    marked = np.unique(np.linspace(0, len(costs.days), 6, endpoint=False, dtype=int))
    monthly_czk = np.array([[month[key] for key in STRATEGY_NAMES] for month in summary["months"]])
    return template.render(
        title=title,
        site=site,
        summary=summary,
        notes=notes,
        strategies=STRATEGY_NAMES,
        left=LEFT,
        right=RIGHT,
        bottom=BOTTOM,
        month_axis=Axis.around(monthly_czk),
        saved_axis=Axis.around(saved_czk),
        saved_lines={
            key: list(zip(day_x, line.tolist(), strict=True))
            for key, line in zip(list(STRATEGY_NAMES)[2:], saved_czk, strict=True)
        },
        day_marks=[(day_x[index], costs.days[index]) for index in marked],
    )
