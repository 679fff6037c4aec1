"""Simulated homes that obey their plans, each beside a twin that runs plain self-consumption."""

import asyncio
import copy
from datetime import datetime
from itertools import chain

import numpy as np

from domain.days import QUARTER_HOURS, QUARTERS_PER_PLAIN_DAY, quarter_of, quarter_start
from domain.sites import Site
from optimizer.forecast.prices import end_value_czk_kwh
from optimizer.model import Floats
from service.controller.reference import Controller
from service.demo import synthetic
from service.demo.houses import Houses
from service.demo.untidy import Box, Readings, fleet_faults

BACKFILL_DAYS = 3
# One home in this many had a bad link before the demo, and so misses the lower fee.
BAD_LINK_EVERY = 17


class Fleet:
    def __init__(
        self, sites: list[Site], controllers: list[Controller], quarters: range, untidy_pct: int
    ) -> None:
        self.sites = sites
        self.controllers = controllers
        start, end = quarter_start(quarters.start), quarter_start(quarters.stop)
        self.boxes = [
            Box(faults, home, start, end) for home, faults in enumerate(fleet_faults(len(sites), untidy_pct))
        ]
        self.houses = Houses(sites)
        self.twins = Houses(sites)
        self.samples_sent = 0
        self._past = range(quarters.start - BACKFILL_DAYS * QUARTERS_PER_PLAIN_DAY, quarters.start)
        self._load_kw, self._pv_kw = synthetic.load_and_pv_kw(sites, range(self._past.start, quarters.stop))
        self._paid_czk_kwh: list[Floats] = []

    async def backfill(self) -> None:
        """Live the days before the demo with no plan, and send them as one list a home."""
        houses, no_prices = self.houses, np.full((2, len(self.sites)), np.nan)
        by_quarter = [
            self._through_boxes(at, houses.live(None, *self._weather(at), no_prices, at, QUARTER_HOURS))
            for at in map(quarter_start, self._past)
        ]
        houses.cost_czk[:] = 0
        self.twins = copy.deepcopy(houses)
        await self._send(
            [
                list(chain(*sent[:: 3 if home % BAD_LINK_EVERY == BAD_LINK_EVERY - 1 else 1]))
                for home, sent in enumerate(zip(*by_quarter, strict=True))
            ]
        )

    async def live(self, now: datetime, hours: float) -> float:
        """Returns the fleet's battery power in kW."""
        prices_czk_kwh = np.array([_prices_czk_kwh(one, now) for one in self.controllers], dtype=float).T
        self._paid_czk_kwh.append(prices_czk_kwh[0])
        step = (*self._weather(now), prices_czk_kwh, now, hours)
        self.twins.live(None, *step)
        readings = self.houses.live(list(zip(self.controllers, self.boxes, strict=True)), *step)
        await self._send(self._through_boxes(now, readings))
        return float(sum(true["battery_kw"] for true in readings))

    @property
    def has_plans_from_own_data(self) -> bool:
        plans = [controller.link.documents["plan"] for controller in self.controllers]
        return all(plan and not plan["battery_charge_assumed"] for plan in plans)

    def has_plans_from(self, now: datetime) -> bool:
        return all(controller.period_of_plan(now) == 0 for controller in self.controllers)

    def costs_czk(self) -> tuple[Floats, Floats]:
        """Of the twins and of the planned homes. A fuller battery at the end counts for its holder."""
        battery = self.houses.battery
        value_czk_kwh = end_value_czk_kwh(
            np.array(self._paid_czk_kwh), battery.wear_czk_kwh, battery.discharge_efficiency
        )
        extra_kwh = self.houses.energy_kwh - self.twins.energy_kwh
        return self.twins.cost_czk, self.houses.cost_czk - value_czk_kwh * extra_kwh

    def _weather(self, at: datetime) -> tuple[Floats, Floats]:
        position = quarter_of(at) - self._past.start
        return self._load_kw[position], self._pv_kw[position]

    def _through_boxes(self, at: datetime, readings: list[Readings]) -> list[list[Readings]]:
        return [box.send(at, true) for box, true in zip(self.boxes, readings, strict=True)]

    async def _send(self, by_home: list[list[Readings]]) -> None:
        homes = zip(self.controllers, by_home, strict=True)
        await asyncio.gather(*(one.link.record(*samples) for one, samples in homes if samples))
        self.samples_sent += sum(map(len, by_home))


def _prices_czk_kwh(controller: Controller, now: datetime) -> tuple[float | None, float | None]:
    if periods := (controller.link.documents["prices"] or {}).get("periods"):
        position = quarter_of(now) - quarter_of(datetime.fromisoformat(periods[0]["start"]))
        if 0 <= position < len(periods):
            return periods[position]["buy_czk_kwh"], periods[position]["sell_czk_kwh"]
    return None, None
