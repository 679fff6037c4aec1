"""Load and PV ahead, from each home's own last days."""

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY
from optimizer.model import Codes, Flags, Floats
from optimizer.profiles import typical_pv_kw_per_kwp, wall_clock_slots

HISTORY_DAYS = 8
HISTORY_QUARTERS = HISTORY_DAYS * QUARTERS_PER_PLAIN_DAY


def forecast_load_kw(history_kw: Floats, horizon: range, typical_kw: Floats) -> Floats:
    """The mean of past days at the same wall-clock time, since people live by the clock.

    `history_kw` ends where `horizon` starts, and is NaN where unknown. `typical_kw` fills in for it.
    """
    past = range(horizon.start - len(history_kw), horizon.start)
    mean_kw = _mean_by_slot(history_kw, wall_clock_slots(past))[wall_clock_slots(horizon)]
    return np.where(np.isnan(mean_kw), typical_kw, mean_kw)


def forecast_pv_kw(history_kw: Floats, maybe_curtailed: Flags, horizon: range, pv_kwp: Floats) -> Floats:
    """The mean of past days at the same UTC time, since the sun ignores the clock change.

    A curtailed reading only says that at least so much was there.
    """
    past = range(horizon.start - len(history_kw), horizon.start)
    past_slots, slots = np.array(past) % QUARTERS_PER_PLAIN_DAY, np.array(horizon) % QUARTERS_PER_PLAIN_DAY
    if maybe_curtailed.any():
        free_kw = _mean_by_slot(np.where(maybe_curtailed, np.nan, history_kw), past_slots)[past_slots]
        free_kw = np.where(np.isnan(free_kw), typical_pv_kw_per_kwp(past)[:, None] * pv_kwp, free_kw)
        history_kw = np.where(maybe_curtailed, np.maximum(history_kw, free_kw), history_kw)
    mean_kw = _mean_by_slot(history_kw, past_slots)[slots]
    return np.where(np.isnan(mean_kw), typical_pv_kw_per_kwp(horizon)[:, None] * pv_kwp, mean_kw)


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


def _mean_by_slot(values: Floats, slots: Codes) -> Floats:
    """(96, homes), NaN for a slot with no value."""
    shape = (QUARTERS_PER_PLAIN_DAY, values.shape[1])
    total, count = np.zeros(shape), np.zeros(shape)
    np.add.at(total, slots, np.nan_to_num(values))
    np.add.at(count, slots, np.isfinite(values))
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)
