"""From readings at any times to the mean power of each quarter-hour."""

from dataclasses import dataclass

import numpy as np

from connectors.files.home.sensor import Floats, Sensor
from domain.days import QUARTER_S
from domain.errors import InputError

HOUR_S = 3600
# Hourly rows come a little late at times, and a spreadsheet rounds them.
LONGEST_ROW_S = 1.1 * HOUR_S
_LONGEST_HOLD_S = 3 * HOUR_S
_LONGEST_NIGHT_S = 18 * HOUR_S
# More than this between the first row and the last is a mistyped year.
_MAX_SPAN_DAYS = 3660
_LEAST_COVERED = 0.8


@dataclass(frozen=True)
class Spans:
    """Stretches of time in order, each with an even rate per hour. NaN is a gap."""

    starts_s: Floats
    ends_s: Floats
    rates: Floats
    lines: Floats

    def by_quarter(self) -> tuple[int, Floats]:
        """The first quarter-hour, and the mean of each. One that is not nearly covered is a gap."""
        if self.ends_s[-1] - self.starts_s[0] > _MAX_SPAN_DAYS * 86400:
            raise InputError(f"its first and last rows are over {_MAX_SPAN_DAYS} days apart")
        first, stop = int(self.starts_s[0] // QUARTER_S), int(np.ceil(self.ends_s[-1] / QUARTER_S))
        edges_s = np.arange(first, stop + 1) * QUARTER_S
        knots_s = np.column_stack([self.starts_s, self.ends_s]).ravel()

        def integral(rates: Floats) -> Floats:
            totals = np.cumsum(rates * (self.ends_s - self.starts_s))
            at_edges: Floats = np.interp(edges_s, knots_s, np.append(0, np.repeat(totals, 2)[:-1]))
            return at_edges[1:] - at_edges[:-1]

        covered_s = integral(np.isfinite(self.rates).astype(float))
        covered_s[covered_s < _LEAST_COVERED * QUARTER_S] = np.nan
        return first, np.round(integral(np.nan_to_num(self.rates)) / covered_s, 9)


def usual_step_s(sensor: Sensor) -> float:
    return float(np.quantile(np.diff(sensor.times_s), 0.5, method="lower"))


def is_counter(sensor: Sensor) -> bool:
    """A counter falls about once a day at most. Other values fall about as often as they rise."""
    steps = np.diff(values := sensor.values[np.isfinite(sensor.values)])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if not falls and len(steps) and (sensor.logs_changes or rises >= 5 or values[0] > 20 * steps.max() > 0):
        return True
    days = (sensor.times_s[-1] - sensor.times_s[0]) / 86400
    return rises >= (4 if sensor.logs_changes else 12) and falls <= min(rises / 4, 3 * days + 2)


def row_spans(sensor: Sensor, is_energy: bool, is_end: bool) -> Spans:
    """A row lasts until its neighbour, unless rows are missing between them."""
    apart_s, step_s = np.diff(sensor.times_s), usual_step_s(sensor)
    longest_s = 1.5 * step_s
    if np.mean(np.abs(apart_s - step_s) < 0.1 * step_s) < 0.8:
        longest_s = max(2.5 * step_s, float(np.quantile(apart_s, 0.9, method="lower")))
    if not is_energy:
        longest_s = max(longest_s, QUARTER_S)
    # Three equal distances in a row are another row length, as where older rows are hourly.
    same = np.pad(np.abs(np.diff(apart_s)) < 0.01 * apart_s[1:], 2)
    runs = same[:-1] & same[1:]
    is_run = runs[:-2] | runs[1:-1] | runs[2:]
    is_whole = ((apart_s <= longest_s) | is_run) & (apart_s <= LONGEST_ROW_S)
    lasts_s = np.where(is_whole, apart_s, np.minimum(step_s, apart_s))
    lasts_s = np.append(lasts_s[0], lasts_s) if is_end else np.append(lasts_s, lasts_s[-1])
    starts_s = sensor.times_s - lasts_s * is_end
    rates = sensor.values * HOUR_S / lasts_s if is_energy else sensor.values
    return Spans(starts_s, starts_s + lasts_s, rates, sensor.lines.astype(float))


def held_spans(sensor: Sensor) -> Spans:
    """A power that is logged when it changes. Only zero stays the same for hours."""
    ends_s = np.append(sensor.times_s[1:], sensor.times_s[-1] + min(usual_step_s(sensor), HOUR_S))
    is_stuck = (ends_s - sensor.times_s > _LONGEST_HOLD_S) & (sensor.values != 0)
    return Spans(
        sensor.times_s, ends_s, np.where(is_stuck, np.nan, sensor.values), sensor.lines.astype(float)
    )


def counter_spans(sensor: Sensor) -> tuple[Spans, int]:
    """With the number of times that it started again."""
    kept = _without_dips(sensor)
    if len(kept) < 2:
        raise InputError("it has fewer than two readings")
    times_s, states = sensor.times_s[kept], sensor.values[kept]
    rises, apart_s = np.diff(states), np.diff(times_s)
    is_reset, is_long = rises < 0, apart_s > LONGEST_ROW_S
    is_usual = ~is_long & (rises > 0)
    usual_rises = rises[is_usual] if is_usual.any() else np.zeros(1)
    highest_rate = np.max(rises[is_usual] / np.maximum(apart_s[is_usual], QUARTER_S), initial=0)
    # After a reset it has counted from zero. A new meter starts anywhere, which tells nothing.
    rises[is_reset] = np.where(states[1:] <= usual_rises.max(), states[1:], np.nan)[is_reset]
    # A long silence hides when the energy flowed, unless the counter stood still until its last step.
    step_s = np.clip(np.append(apart_s[1:], HOUR_S), QUARTER_S, HOUR_S)
    was_away = np.diff(kept) > 1
    is_one_step = (rises <= np.median(usual_rises)) | (~was_away & (rises <= 1.01 * highest_rate * step_s))
    woke = is_one_step & sensor.logs_changes
    rises[is_long & ~woke & (rises != 0)] = np.nan
    moves_s = np.where(is_long, times_s[1:] - step_s, times_s[:-1])
    # Each interval is a still part, which may be empty, and then a moving one.
    spans = Spans(
        np.column_stack([times_s[:-1], moves_s]).ravel(),
        np.column_stack([moves_s, times_s[1:]]).ravel(),
        np.column_stack([rises * 0, rises * HOUR_S / (times_s[1:] - moves_s)]).ravel(),
        np.repeat(sensor.lines[kept][1:], 2).astype(float),
    )
    return spans, int(is_reset.sum())


def _without_dips(sensor: Sensor) -> list[int]:
    """A device that restarts shows 0 for a while and then its old state, which is no new energy."""
    known, states = np.flatnonzero(np.isfinite(sensor.values)).tolist(), sensor.values.tolist()
    kept: list[int] = []
    for position, at in enumerate(known):
        if kept and states[at] < (level := states[kept[-1]]):
            later = (states[known[one]] for one in range(position, len(known)))
            following = next((state for state in later if state != states[at]), states[at])
            # A daily counter on a dull day can pass yesterday's state in one step too.
            is_back = level <= following <= 1.5 * level
            if is_back or states[at] > 0.99 * level:
                continue
        kept.append(at)
    return kept


def with_dark_nights(pv_kw: Floats) -> Floats:
    """An inverter sleeps at night: a gap that has next to no yield on both sides is no yield."""
    known = np.flatnonzero(np.isfinite(pv_kw))
    filled = pv_kw.copy()
    dim_kw = 0.1 * pv_kw[known].max(initial=0)
    for at in np.flatnonzero(np.diff(known) > 1):
        before, after = known[at], known[at + 1]
        is_night = 4 * HOUR_S <= (after - before) * QUARTER_S <= _LONGEST_NIGHT_S
        if is_night and max(pv_kw[before], pv_kw[after]) <= dim_kw:
            filled[before + 1 : after] = 0
    return filled
