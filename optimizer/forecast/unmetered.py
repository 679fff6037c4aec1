"""Take a newly planned device out of the load that was measured before it was known apart.

Its energy is taken off the top of that load, since that is where a large device shows.
"""

from typing import NamedTuple

import numpy as np

from domain.days import QUARTER_HOURS, QUARTERS_PER_PLAIN_DAY
from optimizer.model import Floats, Heater

# A fridge and what stands by. It stays even if the device is new, and was never in the load.
_LEAST_BASE_KW = 0.15
# A car, a boiler or an appliance can have run only where the load reached this share of its power.
_RUNNING_SHARE = 0.7
# A heater's use follows the weather, so so many days without it are worth more than an estimate.
_ENOUGH_QUARTERS = 3 * QUARTERS_PER_PLAIN_DAY
_LEVELS = 48


class UnmeteredUse(NamedTuple):
    known_quarters: int
    """For how long, up to now, its power has been measured or planned."""
    power_kw: float
    daily_kwh: float
    is_heater: bool = False


def heater_daily_kwh(heater: Heater) -> float:
    """What holds one home's heater at the bottom of its band."""
    share_on = ((1 - heater.keep) * heater.min_c - heater.drift_k) / heater.gain_k
    return float(24 * heater.power_kw * np.clip(share_on.mean(), 0, 1))


def take_out(history_kw: Floats, use: UnmeteredUse) -> Floats:
    """One home's history, which ends now."""
    before_kw, since_kw = np.split(history_kw, [len(history_kw) - use.known_quarters])
    if use.is_heater and np.isfinite(since_kw).sum() >= _ENOUGH_QUARTERS:
        return np.append(np.full_like(before_kw, np.nan), since_kw)
    could_run = before_kw > max(_LEAST_BASE_KW, 0 if use.is_heater else _RUNNING_SHARE * use.power_kw)
    if not could_run.any():
        return history_kw

    def over(level_kw: Floats) -> Floats:
        return np.clip(before_kw[could_run] - level_kw, 0, use.power_kw)

    levels_kw = np.geomspace(before_kw[could_run].max(), _LEAST_BASE_KW, _LEVELS)
    energy_kwh = use.daily_kwh * np.isfinite(before_kw).sum() / QUARTERS_PER_PLAIN_DAY
    level_kw = np.interp(energy_kwh, QUARTER_HOURS * over(levels_kw[:, None]).sum(axis=1), levels_kw)
    base_kw = before_kw.copy()
    base_kw[could_run] -= over(np.asarray(level_kw))
    return np.append(base_kw, since_kw)
