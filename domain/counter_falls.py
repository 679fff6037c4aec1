"""A counter never falls, so each fall is a reset, a stray reading, or samples that are out of order."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from domain.telemetry import Fault

Floats = NDArray[np.float64]

MAX_COUNTER_GAP_S = 75 * 60
"""Two readings that are further apart say nothing about the time between them."""
_NEIGHBOURS = 4


def without_false_falls(at_s: Floats, counter_kwh: Floats, most_kw: Floats) -> Floats:
    """Only real resets are left. A reading that is absent or left out is NaN."""
    counter_kwh = counter_kwh.copy()
    present = np.isfinite(counter_kwh)
    counter_kwh[present] = _without_strays(at_s[present], counter_kwh[present], most_kw[present])
    present = np.isfinite(counter_kwh)
    counter_kwh[present] = _untangled(at_s[present], counter_kwh[present])
    return counter_kwh


def find_falls(name: str, at_s: Floats, reading_kwh: Floats) -> list[tuple[float, Fault]]:
    return [
        (
            float(at_s[one + 1]),
            Fault(
                "counter_reset",
                f"{name} fell from {reading_kwh[one]:.10g} to {reading_kwh[one + 1]:.10g} "
                f"in {at_s[one + 1] - at_s[one]:g} s, and the fall was not booked",
            ),
        )
        for one in _falling(at_s, reading_kwh)
    ]


def _falling(at_s: Floats, reading_kwh: Floats) -> list[int]:
    falls = (np.diff(reading_kwh) < 0) & (np.diff(at_s) <= MAX_COUNTER_GAP_S)
    return [int(one) for one in np.flatnonzero(falls)]


def _without_strays(at_s: Floats, reading_kwh: Floats, most_kw: Floats) -> Floats:
    """A reading far from those on both sides of it, such as a sensor's 0 or 65535, becomes NaN."""
    breaks = np.flatnonzero(np.diff(at_s) > MAX_COUNTER_GAP_S) + 1
    usual_kwh = np.concatenate(
        [
            np.median(sliding_window_view(np.pad(run, _NEIGHBOURS, "edge"), 2 * _NEIGHBOURS + 1), axis=1)
            if (np.diff(run) < 0).any()
            else run
            for run in np.split(reading_kwh, breaks)
        ]
    )
    return np.where(abs(reading_kwh - usual_kwh) > most_kw * MAX_COUNTER_GAP_S / 3600, np.nan, reading_kwh)


def _untangled(at_s: Floats, reading_kwh: Floats) -> Floats:
    """Mend the falls from which a counter comes back. A reading that is left out becomes NaN.

    After a clock is set back, two hours of readings share one hour and alternate. Put in order, they keep the
    meter's total. A reading under the one before the trouble, such as a stray 0, is left out.
    """
    tangles: list[list[int]] = []
    mended = reading_kwh.copy()
    for top in _falling(at_s, reading_kwh):
        ahead = reading_kwh[top + 1 : at_s.searchsorted(at_s[top] + MAX_COUNTER_GAP_S, "right")]
        if (back := np.flatnonzero(ahead >= reading_kwh[top])).size:
            end = top + 2 + int(back[0])
            if tangles and top < tangles[-1][1]:
                tangles[-1][1] = max(tangles[-1][1], end)
            else:
                tangles.append([top, end])
        elif top and reading_kwh[top - 1] <= ahead[0] and at_s[top + 1] - at_s[top - 1] <= MAX_COUNTER_GAP_S:
            mended[top] = np.nan  # One stray high reading.
    for first, end in tangles:
        has_before = first > 0 and at_s[first] - at_s[first - 1] <= MAX_COUNTER_GAP_S
        floor_kwh = min(reading_kwh[first - has_before], reading_kwh[first])
        kept = first + np.flatnonzero(mended[first:end] >= floor_kwh)
        ordered = np.sort(mended[kept])
        mended[first:end] = np.nan
        mended[kept] = ordered
    return mended
