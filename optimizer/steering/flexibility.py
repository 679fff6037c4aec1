"""How far a fleet can move in a window, and the band that a request asks for."""

from collections.abc import Iterator, Sequence

import numpy as np

from optimizer.steering.choice import Band
from optimizer.steering.search import Trials, take_sample
from optimizer.steering.signal import Homes

LEVELS_CZK_KWH = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 20.0)
# Dearer than the window's, so that a rebound is never the cheaper fault.
_REBOUND_PRICE_FACTOR = 2


def flexibility(
    fleet: Sequence[Homes], window: slice, sign: int, levels_czk_kwh: Sequence[float] = LEVELS_CZK_KWH
) -> Iterator[tuple[float, float, float]]:
    """For one flat signal after another: the signal, the mean change, and its cost.

    `sign` is the change's.
    """
    trials = Trials(fleet)
    signal_czk_kwh = np.zeros(len(trials.baseline.grid_kw))
    for level_czk_kwh in levels_czk_kwh:
        signal_czk_kwh[window] = -sign * level_czk_kwh
        change_kw, extra_czk = trials.add(signal_czk_kwh[:, None].copy())
        yield -sign * level_czk_kwh, float(change_kw[window].mean()), extra_czk


def request_band(
    fleet: Sequence[Homes], window: slice, change_kw: float, rebound: float, most_czk_kwh: float
) -> Band:
    """The rebound is a share of what can be had, where that is less than was asked."""
    sample, share = take_sample(fleet)
    _, most_kw, _ = next(flexibility(sample, window, int(np.sign(change_kw)), [most_czk_kwh]))
    periods, rebound_kw = len(fleet[0].signal_czk_kwh), rebound * min(abs(change_kw), abs(most_kw) / share)
    band = Band(
        lowest_kw=np.full(periods, -rebound_kw if change_kw > 0 else -np.inf),
        highest_kw=np.full(periods, rebound_kw if change_kw < 0 else np.inf),
        most_czk_kwh=np.full(periods, _REBOUND_PRICE_FACTOR * most_czk_kwh),
    )
    band.lowest_kw[window] = band.highest_kw[window] = change_kw
    band.most_czk_kwh[window] = most_czk_kwh
    return band
