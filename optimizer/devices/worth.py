"""What one more stored kWh is worth in each period: the dual of the battery's schedule."""

import numpy as np

from optimizer.model import Floats, Problems
from optimizer.schedule import Schedule

_TOLERANCE_KWH = 1e-7


def stored_worth_czk_kwh(problems: Problems, schedule: Schedule) -> Floats:
    """It lies between the dearest piece used and the cheapest one left.

    From one period to the next it can fall only at an empty battery, and rise only at a full one.
    """
    battery, pieces, energy_kwh = problems.battery, schedule.pieces, schedule.battery_kwh
    change_kwh = np.diff(energy_kwh, axis=0, prepend=battery.energy_kwh[None])
    is_choice = (pieces.length_kwh > _TOLERANCE_KWH) & ~np.isnan(problems.buy_czk_kwh)
    price = pieces.price_czk_kwh
    lowest = np.where(is_choice & (change_kwh > pieces.edges_kwh[:-1] + _TOLERANCE_KWH), price, -np.inf).max(
        0
    )
    highest = np.where(is_choice & (change_kwh < pieces.edges_kwh[1:] - _TOLERANCE_KWH), price, np.inf).min(0)
    cannot_fall = energy_kwh > battery.min_kwh + _TOLERANCE_KWH
    cannot_rise = energy_kwh < battery.capacity_kwh - _TOLERANCE_KWH
    for t in range(1, len(energy_kwh)):
        np.maximum(lowest[t], lowest[t - 1], out=lowest[t], where=cannot_fall[t - 1])
        np.minimum(highest[t], highest[t - 1], out=highest[t], where=cannot_rise[t - 1])
    worth_czk_kwh, later_czk_kwh = np.empty_like(energy_kwh), battery.end_value_czk_kwh
    for t in reversed(range(len(energy_kwh))):
        worth_czk_kwh[t] = later_czk_kwh = np.minimum(np.maximum(later_czk_kwh, lowest[t]), highest[t])
    return worth_czk_kwh
