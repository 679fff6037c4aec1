"""The simulated homes' batteries, meters and running costs."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from domain.days import rfc3339
from domain.sites import Site
from optimizer.control import follow_levels, self_consumption_levels, stored_change_kwh
from optimizer.meter import running_cost_czk, settle_grid_kw
from optimizer.model import CURTAIL_NAMES, Codes, Floats, Levels, take
from service.demo.controller import Controller
from service.site_problems import site_batteries, site_grids

START_SOC_PCT = 30.0


@dataclass(frozen=True)
class Orders:
    levels: Levels
    curtail: Codes


class Houses:
    def __init__(self, sites: list[Site]) -> None:
        count = len(sites)
        self.battery = site_batteries(sites, np.full(count, START_SOC_PCT), np.full((1, count), np.nan))
        self.energy_kwh = self.battery.energy_kwh
        self.cost_czk = np.zeros(count)
        self.import_kwh, self.export_kwh = np.zeros(count), np.zeros(count)
        self._grid = site_grids(sites)

    def self_consumption(self) -> Orders:
        return Orders(
            take(self_consumption_levels(self.battery, 1), 0), np.zeros(len(self.cost_czk), dtype=np.intp)
        )

    def planned(self, controllers: list[Controller], now: datetime) -> Orders:
        orders = self.self_consumption()
        for home, controller in enumerate(controllers):
            if (period := controller.period_of_plan(now)) is not None:
                plan = controller.documents["plan"]
                orders.curtail[home] = CURTAIL_NAMES.index(plan["curtail"][period])
                for name, level_kwh in vars(orders.levels).items():
                    level_kwh[home] = plan["levels"][name][period]
        return orders

    def live(
        self,
        orders: Orders,
        load_kw: Floats,
        pv_kw: Floats,
        prices_czk_kwh: Floats,
        now: datetime,
        hours: float,
    ) -> list[dict[str, Any]]:
        """Run for `hours` from `now`. Returns each home's sample for `now`."""
        battery, grid = self.battery, self._grid
        battery_kw = follow_levels(
            orders.levels, orders.curtail, self.energy_kwh, load_kw, pv_kw, battery, grid, hours
        )
        grid_kw = settle_grid_kw(load_kw + battery_kw, pv_kw, orders.curtail, grid)
        readings = {
            "grid_kw": grid_kw,
            "pv_kw": load_kw + battery_kw - grid_kw,
            "battery_kw": battery_kw,
            "battery_soc_pct": 100 * self.energy_kwh / battery.capacity_kwh,
            "import_kwh": self.import_kwh,
            "export_kwh": self.export_kwh,
        }
        rows = np.stack(list(readings.values()), axis=1).round(3).tolist()
        self.energy_kwh = self.energy_kwh + stored_change_kwh(battery_kw, battery, hours)
        self.import_kwh = self.import_kwh + hours * np.maximum(grid_kw, 0)
        self.export_kwh = self.export_kwh + hours * np.maximum(-grid_kw, 0)
        buy, sell = prices_czk_kwh
        self.cost_czk += running_cost_czk(grid_kw, battery_kw, buy, sell, battery, hours)
        return [{"at": rfc3339(now), **dict(zip(readings, row, strict=True))} for row in rows]
