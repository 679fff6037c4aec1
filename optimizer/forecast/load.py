"""Base load ahead."""

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY
from optimizer.forecast.history import mean_of_like_days
from optimizer.model import Floats

_KEPT_PER_DAY, _OTHER_TYPE_WEIGHT = 0.9, 0.4
# The last day's error is weather or guests, and lasts. The last hour's is an oven, and does not.
# (quarters looked back, share that carries on, quarters in which that fades to 1/e)
_CORRECTIONS = ((QUARTERS_PER_PLAIN_DAY, 0.3, 200), (4, 0.5, 3))


def forecast_load_kw(history_kw: Floats, horizon: range, typical_kw: Floats) -> Floats:
    """`history_kw` ends where `horizon` starts. `typical_kw` fills in for times of day that it lacks."""
    past = range(horizon.start - len(history_kw), horizon.start)
    wanted = range(horizon.start - QUARTERS_PER_PLAIN_DAY, horizon.stop)
    usual_kw = mean_of_like_days(history_kw, past, wanted, _KEPT_PER_DAY, _OTHER_TYPE_WEIGHT)
    last_day_kw, load_kw = np.split(usual_kw, [QUARTERS_PER_PLAIN_DAY])
    load_kw = np.where(np.isnan(load_kw), typical_kw, load_kw)
    error_kw = np.nan_to_num(history_kw[-QUARTERS_PER_PLAIN_DAY:] - last_day_kw)
    for quarters, share, fade in _CORRECTIONS:
        load_kw += share * np.outer(
            np.exp(-np.arange(len(horizon)) / fade), error_kw[-quarters:].mean(axis=0)
        )
    return np.maximum(load_kw, 0)
