"""Read one of a meter's running totals, and check it against the power that the same samples give.

Real counters move in steps: some count whole kWh, and some are refreshed only every 15 minutes. So the unit
of work is a *step*: the readings that show one value, and the first that shows another. The rise of a step is
shared out as the power says that it flowed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from domain.telemetry import Fault

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

MAX_COUNTER_GAP_S = 75 * 60
# Less power than this proves nothing against a counter: it may be the sensor's offset.
NOISE_KW = 0.05
# A counter that ignores power for longer is not just waiting for its next refresh.
MAX_REFRESH_S = 20 * 60
# The power must differ from a counter by this factor before we suspect the counter's unit.
WRONG_UNIT_FACTOR = 100
_MAX_FROZEN_KWH, _MAX_FROZEN_WHOLE_KWH = 0.3, 1.2
_NEIGHBOURS = 4
_SLACK_KWH, _SLACK_FACTOR = 0.1, 1.5
# No total in kWh can be as large as so many hours of the highest believable power: five years.
_LIFETIME_HOURS = 5 * 8760


class Counted(NamedTuple):
    """Each array has a value for every span between two samples."""

    raw_kw: Floats
    """What the counter says. NaN where it is absent, falls or jumps."""
    best_kw: Floats
    """The counter where it is believed, else the power. NaN where neither can tell."""
    is_believed: Flags
    is_still: Flags
    """The counter stands still, and the power was used in its place."""
    is_overdue: Flags
    """It stands still for longer than a coarse or slowly refreshed counter would."""
    has_wrong_unit: Flags
    is_irregular: Flags
    """The result depends on more than the span's own two samples."""
    faults: list[tuple[float, Fault]]
    """Each with its time."""


def read_counter(name: str, at_s: Floats, counter_kwh: Floats, power_kw: Floats, most_kw: Floats) -> Counted:
    """`power_kw` is that of the counter's direction, for each span, and NaN where it is unknown."""
    nowhere = np.zeros(len(power_kw), bool)
    present = np.flatnonzero(np.isfinite(counter_kwh))
    if len(present) < 2:
        return Counted(
            np.full(len(power_kw), np.nan), power_kw, nowhere, nowhere, nowhere, nowhere, nowhere, []
        )
    faults = _falls(name, at_s[present], counter_kwh[present])
    fell_at_s = [one for one, _ in faults]
    if faults:
        counter_kwh = counter_kwh.copy()
        counter_kwh[present] = _without_strays(at_s[present], counter_kwh[present], most_kw[present])
        present = np.flatnonzero(np.isfinite(counter_kwh))
        counter_kwh[present] = _untangled(at_s[present], counter_kwh[present])
        present = np.flatnonzero(np.isfinite(counter_kwh))
    steps = _Steps(at_s, present, counter_kwh[present], power_kw, most_kw)
    inside = slice(present[0], present[-1])

    def by_span(values: NDArray[Any], outside: NDArray[Any]) -> NDArray[Any]:
        spans = outside.copy()
        spans[inside] = values
        return spans

    is_irregular = by_span(steps.is_irregular, nowhere)
    is_irregular[np.searchsorted(at_s, fell_at_s) - 1] = True
    return Counted(
        raw_kw=by_span(steps.raw_kw, np.full(len(power_kw), np.nan)),
        best_kw=by_span(steps.best_kw, power_kw),
        is_believed=by_span(steps.is_believed, nowhere),
        is_still=by_span(steps.is_still, nowhere),
        is_overdue=by_span(steps.is_overdue, nowhere),
        has_wrong_unit=by_span(steps.has_wrong_unit, nowhere),
        is_irregular=is_irregular,
        faults=[*faults, *steps.jumps(name), *steps.freezes(name)],
    )


class _Steps:
    """Judges each step, and gives the verdicts for each span from the first reading to the last."""

    def __init__(
        self, at_s: Floats, present: Positions, reading_kwh: Floats, power_kw: Floats, most_kw: Floats
    ) -> None:
        gap_s, change_kwh = np.diff(at_s[present]), np.diff(reading_kwh)
        is_near = gap_s <= MAX_COUNTER_GAP_S
        is_last = (change_kwh != 0) | ~is_near
        is_last[-1] = True
        last = np.flatnonzero(is_last)
        first = np.append(0, last[:-1] + 1)
        start_s, end_s = at_s[present[first]], at_s[present[last + 1]]
        self._end_s, self._gap_s = end_s, gap_s[last]
        self._before_kwh, self._after_kwh = reading_kwh[last], reading_kwh[last + 1]
        rise_kwh = np.where(is_near[last], change_kwh[last], 0)

        pair = np.repeat(np.arange(len(gap_s)), np.diff(present))
        step = (np.cumsum(is_last) - is_last)[pair]
        from_s, span_s = at_s[present[0] : present[-1]], np.diff(at_s)[present[0] : present[-1]]
        span_kw = power_kw[present[0] : present[-1]]
        span_kwh = np.nan_to_num(span_kw) * span_s / 3600
        is_closing = (change_kwh != 0)[pair]
        is_recent = from_s >= end_s[step] - MAX_COUNTER_GAP_S

        def total(of_spans: Floats) -> Floats:
            return np.bincount(step, of_spans, len(last)).astype(float)

        flowed_kwh = total(span_kwh * is_recent)
        ignored_s = total(span_s * (is_recent & ~is_closing & (span_kw >= NOISE_KW)))
        is_long = end_s - start_s > MAX_COUNTER_GAP_S
        is_stalled = (ignored_s > MAX_REFRESH_S) & (is_long | (rise_kwh < flowed_kwh / 2))
        # The power was booked for the earlier part of a long step, so its rise would book that again.
        # One snapshot alone does not show that.
        is_stalled |= (total(span_kwh * ~is_recent) > _SLACK_KWH) & (
            total(~is_recent * (span_kwh > 0) * 1.0) > 1
        )

        # A rise may be more than the power gives: a Czech meter counts each phase apart, and the power is
        # their sum. So the bound is the breaker, or what flowed lately, for a counter that reports late.
        running_kwh = np.append(0, np.cumsum(np.nan_to_num(power_kw) * np.diff(at_s) / 3600))
        lately_kwh = running_kwh[present[last + 1]] - np.interp(end_s - MAX_COUNTER_GAP_S, at_s, running_kwh)
        limit_kw = most_kw[present[last + 1]]
        # A counter that moves after a long rest may be catching up, so it gets less benefit of the doubt.
        unseen_s = total(span_s * (is_recent & (is_closing | np.isnan(span_kw))))
        possible_kwh = limit_kw * np.where(is_long, unseen_s / 2, end_s - start_s) / 3600
        is_whole = (self._before_kwh % 1 == 0) & (self._after_kwh % 1 == 0)
        is_power_known = total(np.isnan(span_kw) * is_recent * 1.0) == 0
        dwarfs_power = is_power_known & (rise_kwh > WRONG_UNIT_FACTOR * flowed_kwh)
        is_thousandfold = dwarfs_power & (rise_kwh < 100 * WRONG_UNIT_FACTOR * flowed_kwh)
        is_whole_tick = is_whole & (rise_kwh == 1) & (~dwarfs_power | (end_s - start_s > MAX_REFRESH_S))
        is_too_high = self._after_kwh > limit_kw * _LIFETIME_HOURS
        is_too_much = rise_kwh > _SLACK_FACTOR * lately_kwh + possible_kwh + _SLACK_KWH
        is_jump = (rise_kwh > 0) & (
            is_too_high | (~is_whole_tick & (is_too_much | (is_whole & dwarfs_power)))
        )
        is_wrong_unit = is_jump & (is_too_high | is_thousandfold)
        self._is_jump = is_jump & ~is_stalled
        # The meter may really have counted so much, in time that the samples leave out.
        is_unsettled = (
            self._is_jump & ~is_wrong_unit & ~is_long & (rise_kwh < limit_kw * MAX_COUNTER_GAP_S / 3600)
        )
        is_sound = (rise_kwh > 0) & ~is_jump
        self._flowed_kwh, self._lasted_s = flowed_kwh, end_s - start_s
        self._ignored_kwh = total(span_kwh * (~is_closing & (span_kw >= NOISE_KW))) * is_stalled
        # A counter that is refreshed every hour, or counts whole kWh, is not frozen.
        self._is_frozen = is_long & (
            self._ignored_kwh > np.where(is_whole, _MAX_FROZEN_WHOLE_KWH, _MAX_FROZEN_KWH)
        )

        explained_kwh = np.minimum(rise_kwh, flowed_kwh)
        shared_kw = np.nan_to_num(span_kw) * is_recent * (explained_kwh / np.maximum(flowed_kwh, 1e-12))[step]
        shared_kw += is_closing * ((rise_kwh - explained_kwh) * 3600 / gap_s[last])[step]
        is_counted = (is_sound & ~is_stalled)[step] & is_recent
        stands = is_near[pair] & ~is_closing & ~is_counted
        # Across a gap in the samples, the power before it is the only witness against a counter at rest.
        is_quiet = ~(span_kw >= NOISE_KW) & ~(np.append(np.nan, span_kw[:-1]) * np.isnan(span_kw) >= NOISE_KW)
        is_zero = stands & is_quiet & ~(span_kw > 0)
        self.is_believed = is_counted | is_zero
        self.is_still = stands & ~is_zero
        self.is_overdue = self.is_still & (self._is_frozen | (is_stalled & ~is_long & (rise_kwh > 0)))[step]
        self.raw_kw = np.where(is_sound[step] & is_near[pair], shared_kw, np.where(stands, 0, np.nan))
        self.best_kw = np.where(is_counted, shared_kw, np.where(is_zero, 0, span_kw))
        self.best_kw[is_unsettled[step] & is_closing] = np.nan
        self.has_wrong_unit = is_wrong_unit[step] & is_closing
        is_plain_tick = is_counted & (first == last)[step]
        is_at_rest = stands & is_quiet & (rise_kwh == 0)[step]
        self.is_irregular = is_near[pair] & ~is_plain_tick & ~is_at_rest

    def jumps(self, name: str) -> list[tuple[float, Fault]]:
        faults = []
        for one in np.flatnonzero(self._is_jump):
            before, after, flowed = self._before_kwh[one], self._after_kwh[one], self._flowed_kwh[one]
            hint = "; is it in Wh?" if 300 * flowed < after - before < 3000 * flowed else ""
            reason = (
                f"{name} jumped from {before:.10g} to {after:.10g} in {self._gap_s[one]:g} s, "
                f"while grid_kw gives {flowed:.3g} kWh, so the rise was not booked{hint}"
            )
            faults.append((float(self._end_s[one]), Fault("counter_jump", reason)))
        return faults

    def freezes(self, name: str) -> list[tuple[float, Fault]]:
        faults = []
        for one in np.flatnonzero(self._is_frozen):
            reason = (
                f"{name} stood at {self._before_kwh[one]:.10g} for {self._lasted_s[one] / 60:.0f} minutes "
                f"or more, while grid_kw gives {self._ignored_kwh[one]:.3g} kWh; grid_kw was used instead"
            )
            faults.append((float(self._end_s[one]), Fault("counter_frozen", reason)))
        return faults


def _falls(name: str, at_s: Floats, reading_kwh: Floats) -> list[tuple[float, Fault]]:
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
