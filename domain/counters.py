"""Read one of a meter's running totals, and check it against the power that the same samples give.

Real counters move in steps: some count whole kWh, and some are refreshed only every 15 minutes. So the unit
of work is a *step*: the readings that show one value, and the first that shows another. The rise of a step is
shared out as the power says that it flowed. A *span* is the time from one sample to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from domain.counter_falls import MAX_COUNTER_GAP_S, find_falls, without_false_falls
from domain.telemetry import Fault

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

# Less power than this proves nothing against a counter: it may be the sensor's offset.
NOISE_KW = 0.05
# A counter that ignores power for longer is not just waiting for its next refresh.
MAX_REFRESH_S = 20 * 60
# The power must differ from a counter by this factor before we suspect the counter's unit.
WRONG_UNIT_FACTOR = 100
_MAX_FROZEN_KWH, _MAX_FROZEN_WHOLE_KWH = 0.3, 1.2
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
    present = np.flatnonzero(np.isfinite(counter_kwh))
    never, unknown_kw = np.zeros(len(power_kw), bool), np.full(len(power_kw), np.nan)
    no_counter = Counted(unknown_kw, power_kw, never, never, never, never, never, [])
    if len(present) < 2:
        return no_counter
    if falls := find_falls(name, at_s[present], counter_kwh[present]):
        counter_kwh = without_false_falls(at_s, counter_kwh, most_kw)
        present = np.flatnonzero(np.isfinite(counter_kwh))
    steps = _Steps(at_s, present, counter_kwh[present], power_kw, most_kw)
    *inside, faults = _book(name, steps)
    # Before the first reading and after the last there is only the power.
    arrays = [
        np.concatenate([outside[: present[0]], between, outside[present[-1] :]])
        for outside, between in zip(no_counter[:-1], inside, strict=True)
    ]
    counted = Counted._make([*arrays, falls + faults])
    counted.is_irregular[np.searchsorted(at_s, [fell_s for fell_s, _ in falls]) - 1] = True
    return counted


class _Steps:
    """The measurements. Those that start with `span_` have a value for each span, the rest for each step."""

    def __init__(
        self, at_s: Floats, present: Positions, reading_kwh: Floats, power_kw: Floats, most_kw: Floats
    ) -> None:
        # A pair is two readings in a row. It covers several spans if samples between them lack the counter.
        gap_s, change_kwh = np.diff(at_s[present]), np.diff(reading_kwh)
        is_near = gap_s <= MAX_COUNTER_GAP_S
        ends_step = (change_kwh != 0) | ~is_near
        ends_step[-1] = True
        last_pair = np.flatnonzero(ends_step)
        first_pair = np.append(0, last_pair[:-1] + 1)
        end = present[last_pair + 1]

        self.end_s, self.last_gap_s, self.limit_kw = at_s[end], gap_s[last_pair], most_kw[end]
        self.lasted_s = self.end_s - at_s[present[first_pair]]
        self.before_kwh, self.after_kwh = reading_kwh[last_pair], reading_kwh[last_pair + 1]
        self.rise_kwh = np.where(is_near[last_pair], change_kwh[last_pair], 0)
        self.is_one_pair = first_pair == last_pair
        self.is_long = self.lasted_s > MAX_COUNTER_GAP_S
        self.is_whole = (self.before_kwh % 1 == 0) & (self.after_kwh % 1 == 0)
        running_kwh = np.append(0, np.cumsum(np.nan_to_num(power_kw) * np.diff(at_s) / 3600))
        self.lately_kwh = running_kwh[end] - np.interp(self.end_s - MAX_COUNTER_GAP_S, at_s, running_kwh)
        """What the power gives for the 75 minutes before the step's end, earlier steps included."""

        inside, pair = slice(present[0], present[-1]), np.repeat(np.arange(len(gap_s)), np.diff(present))
        self.span_step = (np.cumsum(ends_step) - ends_step)[pair]
        self.span_s, self.span_kw = np.diff(at_s)[inside], power_kw[inside]
        self.span_kwh = np.nan_to_num(self.span_kw) * self.span_s / 3600
        self.span_is_near, self.span_moves = is_near[pair], (change_kwh != 0)[pair]
        self.span_is_ignored = ~self.span_moves & (self.span_kw >= NOISE_KW)
        """Power flows, and the counter stands still."""
        self.span_is_recent = at_s[inside] >= self.end_s[self.span_step] - MAX_COUNTER_GAP_S
        """Only these can share in the step's rise."""
        self.flowed_kwh = self.total(self.span_kwh * self.span_is_recent)

    def total(self, of_spans: Floats | Flags) -> Floats:
        return np.bincount(self.span_step, of_spans, len(self.end_s)).astype(float)


def _is_stalled(steps: _Steps) -> Flags:
    """The counter missed power that flowed, so the power is booked in its place."""
    ignored_s = steps.total(steps.span_s * (steps.span_is_recent & steps.span_is_ignored))
    misses_power = (ignored_s > MAX_REFRESH_S) & (steps.is_long | (steps.rise_kwh < steps.flowed_kwh / 2))
    # The power was booked for the early part of a long step, so its rise would book that again.
    # One snapshot alone does not show that.
    early_kwh = steps.span_kwh * ~steps.span_is_recent
    return np.asarray(
        misses_power | ((steps.total(early_kwh) > _SLACK_KWH) & (steps.total(early_kwh > 0) > 1))
    )


def _find_jumps(steps: _Steps) -> tuple[Flags, Flags]:
    """The rises that cannot be true, and those of them that look like the wrong unit."""
    rise_kwh, is_blind = steps.rise_kwh, steps.span_is_recent & np.isnan(steps.span_kw)
    # A rise may be more than the power gives: a Czech meter counts each phase apart, and the power is their
    # sum. So the bound is the breaker. After a long rest a counter may be catching up, and gets less slack.
    unseen_s = steps.total(steps.span_s * (is_blind | (steps.span_is_recent & steps.span_moves)))
    possible_kwh = steps.limit_kw * np.where(steps.is_long, unseen_s / 2, steps.lasted_s) / 3600
    is_too_much = rise_kwh > _SLACK_FACTOR * steps.lately_kwh + possible_kwh + _SLACK_KWH
    is_too_high = steps.after_kwh > steps.limit_kw * _LIFETIME_HOURS
    # Whole numbers that dwarf the power are Wh, unless they are the single tick of a whole-kWh counter.
    dwarfs_power = (steps.total(is_blind) == 0) & (rise_kwh > WRONG_UNIT_FACTOR * steps.flowed_kwh)
    is_one_tick = steps.is_whole & (rise_kwh == 1) & (~dwarfs_power | (steps.lasted_s > MAX_REFRESH_S))
    is_jump = (rise_kwh > 0) & (
        is_too_high | (~is_one_tick & (is_too_much | (steps.is_whole & dwarfs_power)))
    )
    is_thousandfold = dwarfs_power & (rise_kwh < 100 * WRONG_UNIT_FACTOR * steps.flowed_kwh)
    return is_jump, is_jump & (is_too_high | is_thousandfold)


def _shared_kw(steps: _Steps) -> Floats:
    """Each rise, shared as the power flowed. What the power does not explain goes where the counter moved."""
    explained_kwh = np.minimum(steps.rise_kwh, steps.flowed_kwh)
    scale = explained_kwh / np.maximum(steps.flowed_kwh, 1e-12)
    rest_kw = (steps.rise_kwh - explained_kwh) * 3600 / steps.last_gap_s
    by_power_kw = np.nan_to_num(steps.span_kw) * steps.span_is_recent * scale[steps.span_step]
    return np.asarray(by_power_kw + steps.span_moves * rest_kw[steps.span_step])


def _book(name: str, steps: _Steps) -> Counted:
    """For the spans from the first reading to the last."""
    is_stalled, (is_jump, is_wrong_unit) = _is_stalled(steps), _find_jumps(steps)
    is_sound = (steps.rise_kwh > 0) & ~is_jump
    is_jump &= ~is_stalled
    # The meter may really have counted so much, in time that the samples leave out.
    could_be_real = steps.rise_kwh < steps.limit_kw * MAX_COUNTER_GAP_S / 3600
    is_unsettled = is_jump & ~is_wrong_unit & ~steps.is_long & could_be_real
    # A counter that is refreshed every hour, or counts whole kWh, is not frozen.
    ignored_kwh = steps.total(steps.span_kwh * steps.span_is_ignored) * is_stalled
    is_frozen = steps.is_long & (
        ignored_kwh > np.where(steps.is_whole, _MAX_FROZEN_WHOLE_KWH, _MAX_FROZEN_KWH)
    )
    is_overdue = is_frozen | (is_stalled & ~steps.is_long & (steps.rise_kwh > 0))

    step, span_kw, shared_kw = steps.span_step, steps.span_kw, _shared_kw(steps)
    is_counted = (is_sound & ~is_stalled)[step] & steps.span_is_recent
    stands = steps.span_is_near & ~steps.span_moves & ~is_counted
    # Across a gap in the samples, the power before it is the only witness against a counter at rest.
    is_quiet = ~(np.where(np.isnan(span_kw), np.append(np.nan, span_kw[:-1]), span_kw) >= NOISE_KW)
    is_zero = stands & is_quiet & ~(span_kw > 0)
    best_kw = np.where(is_counted, shared_kw, np.where(is_zero, 0, span_kw))
    is_regular = (is_counted & steps.is_one_pair[step]) | (stands & is_quiet & (steps.rise_kwh == 0)[step])
    return Counted(
        raw_kw=np.where(is_sound[step] & steps.span_is_near, shared_kw, np.where(stands, 0, np.nan)),
        best_kw=np.where(is_unsettled[step] & steps.span_moves, np.nan, best_kw),
        is_believed=is_counted | is_zero,
        is_still=stands & ~is_zero,
        is_overdue=stands & ~is_zero & is_overdue[step],
        has_wrong_unit=is_wrong_unit[step] & steps.span_moves,
        is_irregular=steps.span_is_near & ~is_regular,
        faults=[
            *(_jump(name, steps, one) for one in np.flatnonzero(is_jump)),
            *(_freeze(name, steps, one, ignored_kwh[one]) for one in np.flatnonzero(is_frozen)),
        ],
    )


def _jump(name: str, steps: _Steps, one: np.intp) -> tuple[float, Fault]:
    before_kwh, after_kwh, flowed_kwh = steps.before_kwh[one], steps.after_kwh[one], steps.flowed_kwh[one]
    hint = "; is it in Wh?" if 300 * flowed_kwh < after_kwh - before_kwh < 3000 * flowed_kwh else ""
    reason = (
        f"{name} jumped from {before_kwh:.10g} to {after_kwh:.10g} in {steps.last_gap_s[one]:g} s, "
        f"while grid_kw gives {flowed_kwh:.3g} kWh, so the rise was not booked{hint}"
    )
    return float(steps.end_s[one]), Fault("counter_jump", reason)


def _freeze(name: str, steps: _Steps, one: np.intp, ignored_kwh: float) -> tuple[float, Fault]:
    reason = (
        f"{name} stood at {steps.before_kwh[one]:.10g} for {steps.lasted_s[one] / 60:.0f} minutes "
        f"or more, while grid_kw gives {ignored_kwh:.3g} kWh; grid_kw was used instead"
    )
    return float(steps.end_s[one]), Fault("counter_frozen", reason)
