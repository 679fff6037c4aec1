"""What a plan does not achieve."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.devices.heater import cold_k
from optimizer.devices.turns import unmet_kwh
from optimizer.model import Device, Flags, Floats, Heater, Plans, Problems

_SMALL_KWH = 5e-4
_SMALL_K = 0.01


class Shortfall(NamedTuple):
    home: int
    slot: int | None
    """The device, where it is a device's."""
    kind: str
    energy_kwh: float
    period: int | None
    """The first that is affected. For a deadline, the one in which the device finishes late, if it does."""
    cold_k: float = 0.0


def find_shortfalls(problems: Problems, plans: Plans) -> Iterator[Shortfall]:
    overload_kwh = QUARTER_HOURS * plans.overload_kw.sum(axis=0)
    for home, period in _firsts(plans.overload_kw > 0):
        yield Shortfall(home, None, "import_limit", overload_kwh[home], period)
    lack_kwh = problems.battery.reserve_kwh - plans.battery_kwh
    for home, period in _firsts(lack_kwh > _SMALL_KWH):
        yield Shortfall(home, None, "reserve", lack_kwh[:, home].max(), period)
    for slot, power_kw in enumerate(plans.device_kw):
        device = problems.devices[slot]
        yield from (
            _cold(slot, device, power_kw) if isinstance(device, Heater) else _late(slot, device, power_kw)
        )


def _cold(slot: int, heater: Heater, power_kw: Floats) -> Iterator[Shortfall]:
    under_k = cold_k(heater, power_kw)
    for home, period in _firsts(under_k > _SMALL_K):
        worst = under_k[:, home].argmax()
        energy_kwh = under_k[worst, home] / heater.gain_k[worst, home] * heater.power_kw[home] * QUARTER_HOURS
        yield Shortfall(home, slot, "comfort", energy_kwh, period, under_k[worst, home])


def _late(slot: int, device: Device, power_kw: Floats) -> Iterator[Shortfall]:
    late_kw, never_kwh = power_kw * device.late, unmet_kwh(device, power_kw)
    missing_kwh = never_kwh + QUARTER_HOURS * late_kw.sum(axis=0)
    for home in np.flatnonzero(missing_kwh > _SMALL_KWH).tolist():
        last = None if never_kwh[home] > _SMALL_KWH else int(np.flatnonzero(late_kw[:, home])[-1])
        yield Shortfall(home, slot, "deadline", missing_kwh[home], last)


def _firsts(is_short: Flags) -> Iterator[tuple[int, int]]:
    return ((home, int(is_short[:, home].argmax())) for home in np.flatnonzero(is_short.any(axis=0)).tolist())
