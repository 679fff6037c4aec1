"""The hot water that a tank gives, learnt from its heat balance.

What went in during an hour, and neither warmed the tank nor leaked out of it, left with the water.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from domain.days import QUARTER_HOURS, QUARTER_S, QUARTERS_PER_PLAIN_DAY
from optimizer.model import Flags, Floats
from optimizer.profiles import typical_draw_kw, wall_clock_slots

LEARNING_QUARTERS = 7 * QUARTERS_PER_PLAIN_DAY
# The usual draw counts as much as so many measured days.
_USUAL_DAYS = 1
# More warming than this in a tank that we think is off means that its own control ran it.
_UNSEEN_HEAT_KW = 0.3


class Tank(NamedTuple):
    volume_l: float
    capacity_kwh_k: float
    loss_kw_k: float
    room_c: float


def forecast_draw_kw(
    tank: Tank,
    past: range,
    temperatures: Sequence[tuple[float, float]],
    measured_kw: Floats,
    planned_kw: Floats,
) -> Floats:
    """For each wall-clock hour. `temperatures` are (Unix time, °C), one an hour at most, within `past`."""
    usual_kw = typical_draw_kw(tank.volume_l)
    at_s, temperature_c = np.array([one for one in temperatures if 0 < one[1] < 100]).reshape(-1, 2).T
    places = at_s / QUARTER_S - past.start

    def between_readings(by_quarter: Floats | Flags) -> Floats:
        total = np.interp(places, np.arange(len(past) + 1), np.append(0, by_quarter.cumsum()))
        return np.asarray(np.diff(total))

    hours, is_unmeasured = np.diff(at_s) / 3600, np.isnan(measured_kw)
    loss_kw = tank.loss_kw_k * ((temperature_c[1:] + temperature_c[:-1]) / 2 - tank.room_c)
    heat_kwh = QUARTER_HOURS * between_readings(np.nan_to_num(measured_kw))
    draw_kw = (heat_kwh - tank.capacity_kwh_k * np.diff(temperature_c)) / hours - loss_kw
    # A thermostat may overrule a plan, so heat that was only planned teaches nothing.
    is_known = (hours < 1.5) & (between_readings(is_unmeasured & (planned_kw > 0)) == 0)
    is_known &= (between_readings(is_unmeasured) == 0) | (draw_kw > -_UNSEEN_HEAT_KW)

    hour = wall_clock_slots(past)[places[:-1][is_known].astype(np.intp)] // 4
    total_kw = np.bincount(hour, draw_kw[is_known], minlength=24) + _USUAL_DAYS * usual_kw
    mean_kw = total_kw / (np.bincount(hour, minlength=24) + _USUAL_DAYS)
    # A probe lags behind the heater, which makes one hour too high and the next negative. The sum is right.
    positive_kw = np.maximum(mean_kw, 0)
    return np.asarray(positive_kw * max(mean_kw.sum(), 0) / max(positive_kw.sum(), 1e-9))
