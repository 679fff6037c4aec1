"""The simulated homes' batteries, meters and running costs."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from domain.sites import Site
from optimizer.control import follow_levels, self_consumption_levels, stored_change_kwh
from optimizer.meter import running_cost_czk, settle_grid_kw
from optimizer.model import Floats, take
from service.controller.reference import Controller
from service.demo.untidy import Box
from service.planning.site_problems import site_batteries, site_grids

START_SOC_PCT = 30.0


class Houses:
    def __init__(self, sites: list[Site]) -> None:
        count = len(sites)
        self.battery = site_batteries(sites, np.full(count, START_SOC_PCT), np.full((1, count), np.nan))
        self.energy_kwh = self.battery.energy_kwh
        self.cost_czk = np.zeros(count)
        self.import_kwh, self.export_kwh = np.zeros(count), np.zeros(count)
        self._grid = site_grids(sites)

    def live(
        self,
        controllers: Sequence[tuple[Controller, Box]] | None,
        load_kw: Floats,
        pv_kw: Floats,
        prices_czk_kwh: Floats,
        now: datetime,
        hours: float,
    ) -> list[dict[str, Any]]:
        """Run for `hours` from `now`. Returns each home's true readings at `now`.

        A controller knows the charge only as its box reads it. With no controllers,
        the homes run plain self-consumption.
        """
        battery, grid = self.battery, self._grid
        if controllers is None:
            levels, curtail = (
                take(self_consumption_levels(battery, 1), 0),
                np.zeros(len(load_kw), dtype=np.intp),
            )
            battery_kw = follow_levels(levels, curtail, self.energy_kwh, load_kw, pv_kw, battery, grid, hours)
        else:
            homes = zip(controllers, self.energy_kwh, battery.capacity_kwh, load_kw, pv_kw, strict=True)
            commands = [
                controller.command(now, hours, box.charge_pct(100 * kwh / full_kwh) * full_kwh / 100, *powers)
                for (controller, box), kwh, full_kwh, *powers in homes
            ]
            battery_kw, curtail = map(np.array, zip(*commands, strict=True))
            # The battery itself stops when it is full or empty, whatever was read.
            battery_kw = np.clip(
                battery_kw,
                -self.energy_kwh * battery.discharge_efficiency / hours,
                (battery.capacity_kwh - self.energy_kwh) / battery.charge_efficiency / hours,
            )
        grid_kw = settle_grid_kw(load_kw + battery_kw, pv_kw, curtail, grid)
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
        return [dict(zip(readings, row, strict=True)) for row in rows]
