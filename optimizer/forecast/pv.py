"""PV ahead: what the sky is expected to give, times how this roof has answered it."""

from typing import NamedTuple

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY
from optimizer.forecast.history import fading, mean_by_slot
from optimizer.model import Flags, Floats
from optimizer.profiles import clear_sky_pv_kw_per_kwp

_KEPT_PER_DAY = 0.85
# Keeps a ratio of two yields near 1 at dawn and dusk.
_TWILIGHT_KW_PER_KWP = 0.01
# The last hours' error carries on in part, since weather lasts.
_ERROR_SHARE, _ERROR_MEMORY_QUARTERS, _ERROR_FADE_QUARTERS = 0.6, 32, 100


class PvForecast(NamedTuple):
    mean_kw: Floats
    spread_kw: Floats
    """The standard deviation."""


def forecast_pv(
    history_kw: Floats, maybe_curtailed: Flags, horizon: range, pv_kwp: Floats, sky_kw_per_kwp: Floats
) -> PvForecast:
    """`sky_kw_per_kwp` covers the history and the horizon: a weather service's figures, or the season's.

    The roof's answer is learnt by UTC time of day, which takes in its direction and its shade.
    """
    now = len(history_kw)
    quarters = range(horizon.start - now, horizon.stop)
    slots, weights = np.array(quarters) % QUARTERS_PER_PLAIN_DAY, fading(now, _KEPT_PER_DAY)
    history_kw = _uncurtailed_kw(history_kw, maybe_curtailed, pv_kwp, sky_kw_per_kwp[:now])

    def usual(values: Floats) -> Floats:
        known = np.where(np.isnan(history_kw), np.nan, values)
        return np.asarray(mean_by_slot(known, slots[:now], weights)[slots])

    def against_usual(kw_per_kwp: Floats) -> Floats:
        return (kw_per_kwp + _TWILIGHT_KW_PER_KWP) / (usual(kw_per_kwp[:now]) + _TWILIGHT_KW_PER_KWP)

    mean_kw = usual(history_kw) * against_usual(sky_kw_per_kwp)
    error_kw = history_kw - mean_kw[:now]
    spread_kw = np.sqrt(usual(error_kw**2)) * against_usual(clear_sky_pv_kw_per_kwp(quarters)[:, None])
    mean_kw, spread_kw = (
        np.where(np.isnan(mean_kw), sky_kw_per_kwp * pv_kwp, mean_kw),
        np.nan_to_num(spread_kw),
    )

    memory = np.exp(-np.arange(now)[::-1, None] / _ERROR_MEMORY_QUARTERS)
    surprise = np.nansum(memory * error_kw, axis=0) / ((memory * spread_kw[:now]).sum(axis=0) + 1e-9)
    carried = _ERROR_SHARE * np.exp(-np.arange(len(horizon))[:, None] / _ERROR_FADE_QUARTERS)
    most_kw = np.maximum(pv_kwp, np.nan_to_num(history_kw).max(axis=0))
    return PvForecast(
        np.clip(mean_kw[now:] + carried * surprise * spread_kw[now:], 0, most_kw),
        spread_kw[now:] * np.sqrt(1 - carried**2),
    )


def _uncurtailed_kw(history_kw: Floats, maybe_curtailed: Flags, pv_kwp: Floats, sky: Floats) -> Floats:
    """A curtailed reading says only that at least so much was there. The free ones around it say more."""
    if not maybe_curtailed.any():
        return history_kw
    is_free = ~maybe_curtailed & ~np.isnan(history_kw)

    def in_12_hours_around(values: Floats) -> Floats:
        total: Floats = np.pad(np.where(is_free, values, 0), ((25, 24), (0, 0))).cumsum(axis=0)
        return total[49:] - total[:-49]

    # The rated size counts as much as one quarter-hour of full sun.
    effective_kwp = (in_12_hours_around(history_kw) + pv_kwp) / (in_12_hours_around(sky) + 1)
    return np.where(maybe_curtailed, np.maximum(history_kw, effective_kwp * sky), history_kw)
