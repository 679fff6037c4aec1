"""How homes answer a signal that is added to their prices."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from optimizer import planner
from optimizer.meter import cost_czk
from optimizer.model import Flags, Floats, Problems
from optimizer.shortfalls import find_shortfalls


@dataclass(frozen=True)
class Homes:
    """A batch of the homes that take part."""

    problems: Problems
    """At the prices that they pay."""
    signal_czk_kwh: Floats
    """What earlier dispatches add to those."""
    may_sell: Flags

    def __len__(self) -> int:
        return len(self.may_sell)


class Answer(NamedTuple):
    grid_kw: Floats
    cost_czk: Floats
    """At the prices that they pay."""
    short_kwh: Floats
    """What deadlines, comfort and reserves lack."""


def steered(problems: Problems, signal_czk_kwh: Floats, may_sell: Flags) -> Problems:
    """Add the signal to the prices. It never makes export pay for a home with no export contract."""
    return replace(
        problems,
        buy_czk_kwh=problems.buy_czk_kwh + signal_czk_kwh,
        sell_czk_kwh=problems.sell_czk_kwh
        + np.where(may_sell, signal_czk_kwh, np.minimum(signal_czk_kwh, 0)),
    )


def answer(homes: Homes, signal_czk_kwh: Floats | float) -> Answer:
    """The homes' plans under a signal, from the same planner that makes their real plans."""
    plans = planner.plan(steered(homes.problems, homes.signal_czk_kwh + signal_czk_kwh, homes.may_sell))
    short_kwh = np.zeros(len(homes))
    for shortfall in find_shortfalls(homes.problems, plans):
        short_kwh[shortfall.home] += shortfall.energy_kwh
    return Answer(
        plans.grid_kw, cost_czk(homes.problems, plans.grid_kw, plans.battery_kw, plans.battery_kwh), short_kwh
    )


def regroup(fleet: Sequence[Homes]) -> list[Homes]:
    """Join the batches that have the same kinds of device, since a small batch takes as long as a
    full one."""
    alike = defaultdict(list)
    for homes in fleet:
        shapes = tuple((type(one), len(getattr(one, "profile_kw", ()))) for one in homes.problems.devices)
        alike[shapes].append(homes)
    return [_joined(batches) for batches in alike.values()]


def _joined(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts, axis=-1) if first.ndim else first
    if isinstance(first, tuple):
        return tuple(map(_joined, zip(*parts, strict=True)))
    return replace(first, **{name: _joined([vars(part)[name] for part in parts]) for name in vars(first)})
