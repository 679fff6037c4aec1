"""Means over the last days. A history is (quarters, homes), oldest first, and NaN where unknown."""

from functools import lru_cache

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY, delivery_day, is_working_day, quarter_start
from optimizer.model import Codes, Floats
from optimizer.profiles import wall_clock_slots

HISTORY_DAYS = 14
HISTORY_QUARTERS = HISTORY_DAYS * QUARTERS_PER_PLAIN_DAY


def fading(quarters: int, kept_per_day: float) -> Floats:
    """Weights for a history, with 1 for its end."""
    return kept_per_day ** (np.arange(quarters)[::-1] / QUARTERS_PER_PLAIN_DAY)


def mean_by_slot(history: Floats, slots: Codes, weights: Floats) -> Floats:
    """(96, homes), NaN for a slot with no value."""
    # A row for each slot, with its quarters padded to one length by a quarter that weighs nothing.
    counts = np.bincount(slots, minlength=QUARTERS_PER_PLAIN_DAY)
    is_real = np.arange(counts.max()) < counts[:, None]
    rows = np.zeros(is_real.shape, dtype=np.intp)
    rows[is_real] = np.argsort(slots, kind="stable")
    values, row_weights = history[rows], weights[rows] * is_real
    is_known = np.isfinite(values)
    total = np.einsum("sd,sdh->sh", row_weights, np.where(is_known, values, 0))
    weight = np.einsum("sd,sdh->sh", row_weights, is_known)
    return np.where(weight > 0, total / np.maximum(weight, 1e-300), np.nan)


def mean_of_like_days(
    history: Floats, past: range, wanted: range, kept_per_day: float, other_type_weight: float
) -> Floats:
    """The mean at the same wall-clock time. Working days are one type of day, and all others the other."""
    weights, slots = fading(len(past), kept_per_day), wall_clock_slots(past)
    by_type = [
        mean_by_slot(history, slots, weights * np.where(_day_types(past) == day_type, 1, other_type_weight))
        for day_type in (0, 1)
    ]
    return np.stack(by_type)[_day_types(wanted), wall_clock_slots(wanted)]


@lru_cache(maxsize=16)
def _day_types(quarters: range) -> Codes:
    return np.array([_day_type(quarter) for quarter in quarters], dtype=np.intp)


@lru_cache(maxsize=4096)
def _day_type(quarter: int) -> int:
    return int(is_working_day(delivery_day(quarter_start(quarter))))
