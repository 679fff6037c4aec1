"""Prices past the last known one."""

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY
from optimizer.forecast.history import mean_of_like_days
from optimizer.model import Floats

_LOOK_BACK_QUARTERS = 7 * QUARTERS_PER_PLAIN_DAY
_KEPT_PER_DAY, _OTHER_TYPE_WEIGHT = 0.8, 0.2


def estimate_czk_kwh(known_czk_kwh: Floats, wanted: range) -> Floats:
    """`known_czk_kwh` ends where `wanted` starts. NaN for a time of day that it lacks."""
    recent = known_czk_kwh[-_LOOK_BACK_QUARTERS:]
    past = range(wanted.start - len(recent), wanted.start)
    return mean_of_like_days(recent, past, wanted, _KEPT_PER_DAY, _OTHER_TYPE_WEIGHT)


def end_value_czk_kwh(buy_czk_kwh: Floats, wear_czk_kwh: Floats, efficiency: Floats) -> Floats:
    """What a kWh left at the horizon will save: its use in a cheap hour of a day like the last one.

    Lower, and the battery is dumped before midnight. Higher, and it is held while the home buys.
    """
    last_day = buy_czk_kwh[-QUARTERS_PER_PLAIN_DAY:]
    # NaN sorts last, so the lower quartile of the known prices is found by their count.
    known = np.isfinite(last_day).sum(axis=0)
    cheap_czk_kwh = np.take_along_axis(np.sort(last_day, axis=0), known[None] // 4, axis=0)[0]
    value_czk_kwh: Floats = np.fmax((cheap_czk_kwh - wear_czk_kwh) * efficiency, 0)
    return value_czk_kwh
