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
# Beside a curtailed day's free readings, the rated size counts as so many quarter-hours of full sun.
_RATED_QUARTERS = 0.1


class PvForecast(NamedTuple):
    mean_kw: Floats
    spread_kw: Floats
    """The standard deviation."""


def forecast_pv(
    history_kw: Floats, maybe_curtailed: Flags, horizon: range, pv_kwp: Floats, sky_kw_per_kwp: Floats
) -> PvForecast:
    """`sky_kw_per_kwp` covers the history and the horizon: a weather service's figures, or the season's.

    The roof's yield is learnt by UTC time of day, which takes in its direction and its shade.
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
    if not (homes := np.flatnonzero(maybe_curtailed.any(axis=0))).size:
        return history_kw
    read_kw, is_cut, rated_kwp = history_kw[:, homes], maybe_curtailed[:, homes], pv_kwp[homes]
    sky, is_known = np.broadcast_to(sky, history_kw.shape)[:, homes], ~np.isnan(read_kw)

    def effective_kwp(counts: Flags) -> Floats:
        """By the readings that count, in the 12 hours around each quarter."""
        total = np.pad(np.where(counts & is_known, [read_kw, sky], 0), ((0, 0), (25, 24), (0, 0))).cumsum(
            axis=1
        )
        around_kw, around_sky = total[:, 49:] - total[:, :-49]
        return np.asarray((around_kw + _RATED_QUARTERS * rated_kwp) / (around_sky + _RATED_QUARTERS))

    # Under an export limit the free readings are the cloudy ones. Those at a cut's two ends are nearer to it.
    is_edge = (is_cut != np.roll(is_cut, 1, axis=0)) | (is_cut != np.roll(is_cut, -1, axis=0))
    filled_kw = np.minimum(np.maximum(effective_kwp(~is_cut), effective_kwp(is_edge)) * sky, rated_kwp)
    result_kw = history_kw.copy()
    result_kw[:, homes] = np.where(is_cut, np.maximum(read_kw, filled_kw), read_kw)
    return result_kw
