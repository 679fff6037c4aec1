"""What more power would cost one device in each period, while the rest of the home makes way.

Sources are drawn on cheapest first. To export less or to charge less is a source too. The battery
takes part at the worth of its stored energy, which hides its limits: an offer is a hope, and only
scheduling the battery again shows the true cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.model import Device, Floats, Problems
from optimizer.pieces import filled

# Higher than any real price, so a goal is missed only where there is no other way.
UNMET_CZK_KWH = 1e4
# Between real prices and a missed goal. It rises with time, so a late device runs as soon as it can.
_LATE_CZK_KWH, _LATER_CZK_KWH = 2100, 10


class Source(NamedTuple):
    most_kw: Floats
    price_czk_kwh: Floats
    is_forgone: bool
    """A flexible load. It counts in full as demand, and acts as a source when it draws less."""


class MeritOrder(NamedTuple):
    """The power at which each source starts and runs out, measured from the load, and its price."""

    from_kw: Floats
    until_kw: Floats
    price_czk_kwh: Floats

    @property
    def load_czk_h(self) -> Floats:
        """What the sources under zero cost, which serve the load itself."""
        used_kw = np.minimum(self.until_kw, 0) - np.minimum(self.from_kw, 0)
        return np.asarray((used_kw * self.price_czk_kwh).sum(axis=0))


@dataclass(frozen=True)
class Offer:
    from_kw: Floats
    """(sources, periods, homes): the device's own power at which each source sets in."""
    until_kw: Floats
    price_czk_kwh: Floats
    headroom_kw: Floats
    """The most that the main breaker leaves."""
    anchor_kw: Floats
    pull_czk_kwh: Floats
    """The price of straying from `anchor_kw`, which holds a device to its previous plan."""

    def cost_czk(self, power_kw: Floats) -> Floats:
        used_kw = np.minimum(np.maximum(power_kw, self.from_kw), self.until_kw) - self.from_kw
        return np.asarray(QUARTER_HOURS * np.einsum("sth,sth->th", used_kw, self.price_czk_kwh))

    def pulled_cost_czk(self, power_kw: Floats) -> Floats:
        strays_kw = np.abs(power_kw - self.anchor_kw) - self.anchor_kw
        return self.cost_czk(power_kw) + QUARTER_HOURS * self.pull_czk_kwh * strays_kw

    def on_cost_czk(self, device: Device, power_kw: Floats) -> Floats:
        """Infinite where the device cannot run at that power."""
        can_run = device.allowed & (power_kw <= np.maximum(self.headroom_kw, 0) + 1e-9)
        return np.where(can_run, self.pulled_cost_czk(power_kw), np.inf)


def home_sources(problems: Problems, worth_czk_kwh: Floats) -> list[Source]:
    """Prices are put in order where they would have the home buy and sell, or charge and discharge."""
    grid, battery = problems.grid, problems.battery
    buy = filled(problems.buy_czk_kwh)
    sell = np.minimum(filled(problems.sell_czk_kwh), buy)
    discharge = worth_czk_kwh / battery.discharge_efficiency + battery.wear_czk_kwh
    charge = np.minimum(worth_czk_kwh * battery.charge_efficiency, discharge)
    return [
        Source(problems.pv_kw, np.zeros_like(buy), False),
        Source(grid.export_limit_kw, sell, True),
        Source(battery.charge_kw, np.where(battery.grid_charging, charge, np.minimum(charge, buy)), True),
        Source(grid.import_limit_kw, buy, False),
        Source(battery.discharge_kw, np.where(battery.export, discharge, np.maximum(discharge, sell)), False),
    ]


def merit_order(sources: Sequence[Source], load_kw: Floats) -> MeritOrder:
    demand_kw = load_kw + sum(source.most_kw for source in sources if source.is_forgone)
    from_kw = np.repeat(-demand_kw[None], len(sources), axis=0)
    for later, source in enumerate(sources):
        for earlier, other in enumerate(sources[:later]):
            goes_first = other.price_czk_kwh <= source.price_czk_kwh
            from_kw[later] += goes_first * other.most_kw
            from_kw[earlier] += ~goes_first * source.most_kw
    until_kw = np.stack(
        [first_kw + source.most_kw for first_kw, source in zip(from_kw, sources, strict=True)]
    )
    price_czk_kwh = np.stack([source.price_czk_kwh for source in sources])
    return MeritOrder(from_kw, until_kw, price_czk_kwh)


def late_czk_kwh(device: Device) -> Floats:
    return np.asarray(device.late * (_LATE_CZK_KWH + _LATER_CZK_KWH * np.arange(len(device.late))[:, None]))
