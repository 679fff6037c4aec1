"""The reference controller. It knows its own battery and breaker, and the rest from MQTT."""

from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from connectors.controllers.link import Link
from connectors.controllers.outbox import Outbox
from connectors.mqtt.broker import BrokerAddress
from domain.days import quarter_of
from domain.sites import Site
from optimizer.control import follow_levels, self_consumption_levels
from optimizer.model import CURTAIL_NAMES, CURTAIL_NONE, Grid, Levels, take
from service.planning.site_problems import site_batteries, site_grids


class Command(NamedTuple):
    battery_kw: float
    curtail: int


class Controller:
    """Keep `link.run()` running. In each step obey `command`, and give `link.record` what was measured."""

    def __init__(self, site: Site, address: BrokerAddress, outbox: Outbox) -> None:
        self.link = Link(site.ean, address, outbox, leaves=("plan", "prices", "fee"))
        self._battery = site_batteries([site], np.zeros(1), np.full((1, 1), np.nan))
        self._grid = site_grids([site])

    def period_of_plan(self, now: datetime) -> int | None:
        """None without a valid plan."""
        plan = self.link.documents["plan"]
        if plan is None or now >= datetime.fromisoformat(plan["valid_until"]):
            return None
        period = quarter_of(now) - quarter_of(datetime.fromisoformat(plan["start"]))
        return period if period >= 0 else None

    def command(
        self, now: datetime, hours: float, energy_kwh: float, load_kw: float, pv_kw: float
    ) -> Command:
        """For the next `hours`, given the stored energy, the load, and what the PV could give."""
        grid = self._grid
        if (period := self.period_of_plan(now)) is None:
            levels, curtail = take(self_consumption_levels(self._battery, 1), 0), CURTAIL_NONE
        else:
            plan = self.link.documents["plan"]
            levels = Levels(
                **{name: np.array([plan["levels"][name][period]]) for name in Levels.__annotations__}
            )
            curtail = CURTAIL_NAMES.index(plan["curtail"][period])
            grid = _within_plan(grid, plan, period)
        energy, load, pv = np.array([[energy_kwh], [load_kw], [pv_kw]])
        battery_kw = follow_levels(levels, np.array([curtail]), energy, load, pv, self._battery, grid, hours)
        return Command(float(battery_kw[0]), curtail)


def _within_plan(grid: Grid, plan: dict[str, Any], period: int) -> Grid:
    """A plan can lower the site's limits, but not raise them. Older plans have none."""
    names = [name for name in ("import_limit_kw", "export_limit_kw") if name in plan]
    return replace(grid, **{name: np.minimum(getattr(grid, name), plan[name][period]) for name in names})
