"""From a site's samples to its quarter-hour energies.

For sound sensors the result depends only on which samples exist, never on the order in which they came.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from domain.counter_falls import MAX_COUNTER_GAP_S
from domain.counters import NOISE_KW, Flags, read_counter
from domain.cross_check import WINDOW_QUARTERS, Blame, Evidence, Source, cross_check
from domain.days import QUARTER_S
from domain.sites import Site
from domain.telemetry import Fault, max_believable_kw

Floats = NDArray[np.float64]

MAX_POWER_GAP_S = 20 * 60
# How far back, and how far ahead, one sample can change the result.
REACH_BACK_QUARTERS = MAX_COUNTER_GAP_S // QUARTER_S + 1
REACH_QUARTERS = REACH_BACK_QUARTERS + 2 * (WINDOW_QUARTERS - 1)


class Readings(NamedTuple):
    """Samples as columns, in time order. NaN is a field that was not sent."""

    at_s: Floats
    grid_kw: Floats
    pv_kw: Floats
    battery_kw: Floats
    import_kwh: Floats
    export_kwh: Floats


@dataclass(frozen=True, slots=True)
class QuarterHour:
    quarter: int
    samples: int
    known_s: int
    """The part of the 900 s that `import_kwh` covers. The rest is unknown, not zero."""
    counter_s: int
    """The part of `known_s` that rests on the meter's counter."""
    import_kwh: float | None
    export_kwh: float | None
    load_kw: float | None
    pv_kw: float | None


RECORD = np.dtype(
    [
        ("samples", "<u4"),
        ("known_s", "<u2"),
        ("counter_s", "<u2"),
        *((name, "<f8") for name in ("import_kwh", "export_kwh", "load_kw", "pv_kw")),
    ]
)
"""A `QuarterHour` in an array, as it is stored. NaN is unknown."""
UNKNOWN = np.array((0, 0, 0, *[np.nan] * 4), RECORD)
Records = NDArray[np.void]


class Rolled(NamedTuple):
    records: Records
    """(sites, quarters)"""
    faults: dict[int, list[tuple[int, Fault]]]
    """By each site's position, its faults and their quarters."""
    is_plain: Flags
    """For each site, whether its sources agree so well that earlier samples could change nothing."""


def roll_up(sites: Sequence[tuple[Readings, Site]], quarters: range, blames: Sequence[Blame] = ()) -> Rolled:
    """The readings must reach `REACH_QUARTERS` before `quarters` and `REACH_BACK_QUARTERS` after them.

    `blames` has, for each site, what was found on the day before the readings.
    """
    counts = [len(readings.at_s) for readings, _ in sites]
    joined = Readings(*np.concatenate([np.array(readings) for readings, _ in sites], axis=1))
    # The sites follow each other on one time axis, too far apart for any span to join them.
    first = min(quarters.start, int(joined.at_s.min() // QUARTER_S))
    stride = max(quarters.stop, int(joined.at_s.max() // QUARTER_S) + 1) - first + REACH_BACK_QUARTERS
    at_s = joined.at_s - first * QUARTER_S + np.repeat(np.arange(len(sites)) * stride * QUARTER_S, counts)
    facts = np.array([(site.pv_kwp, site.battery_kwh, max_believable_kw(site)) for _, site in sites])
    has_pv, has_battery, most_kw = np.repeat(facts, counts, axis=0).T
    # Equipment that a site does not have need not be reported.
    pv_kw = np.maximum(np.where(has_pv, joined.pv_kw, np.nan_to_num(joined.pv_kw)), 0)
    battery_kw = np.where(has_battery, joined.battery_kw, np.nan_to_num(joined.battery_kw))

    slices = _Slices(at_s, range(len(sites) * stride))
    samples = np.diff(np.searchsorted(at_s, slices.boundaries_s))
    power_kw = [_held_kw(at_s, np.maximum(sign * joined.grid_kw, 0)) for sign in (1, -1)]
    counted = [
        read_counter(name, at_s, getattr(joined, name), kw, most_kw)
        for name, kw in zip(("import_kwh", "export_kwh"), power_kw, strict=True)
    ]
    both = [(one, kw, np.isfinite(one.raw_kw + kw)) for one, kw in zip(counted, power_kw, strict=True)]
    unsettled_s = np.array([slices.seconds(np.isnan(one.best_kw) & np.isfinite(kw)) for one, kw, _ in both])
    verdict = cross_check(
        Evidence(
            counter_kwh=np.array([slices.sum_kwh(one.raw_kw, is_known) for one, _, is_known in both]),
            power_kwh=np.array([slices.sum_kwh(kw, is_known) for _, kw, is_known in both]),
            still_kwh=np.array([slices.sum_kwh(kw, one.is_still & is_known) for one, kw, is_known in both]),
            overdue_s=slices.seconds(counted[0].is_overdue | counted[1].is_overdue),
            changing_s=slices.seconds(abs(np.diff(joined.grid_kw)) > 0),
            wrong_unit_s=np.array([slices.seconds(one.has_wrong_unit) for one in counted]),
            unsettled_s=unsettled_s,
            supply_kwh=slices.energy_kwh(_held_kw(at_s, np.maximum(pv_kw - battery_kw, 0))),
            flowing_s=slices.seconds(power_kw[0] + power_kw[1] >= NOISE_KW),
            stuck_power_s=slices.seconds(_is_stuck(at_s, joined.grid_kw, pv_kw - battery_kw)),
            samples=samples,
            most_kw=np.repeat(facts[:, 2], stride),
            earlier_blame=np.array(blames or [Blame.NONE] * len(sites)),
        )
    )

    def chosen(way: int, measure: Callable[[Floats], Floats], if_unknown: float) -> Floats:
        options_kw = counted[way].best_kw, counted[way].raw_kw, power_kw[way]
        if not verdict.source[way].any():
            return measure(options_kw[Source.BEST_OF_EACH_SPAN])
        return np.asarray(np.choose(verdict.source[way], [*map(measure, options_kw), if_unknown]))

    records = np.empty(len(sites) * stride, RECORD)
    records["samples"] = samples
    records["import_kwh"] = chosen(0, slices.energy_kwh, np.nan).round(6)
    records["export_kwh"] = chosen(1, slices.energy_kwh, np.nan).round(6)
    # An export that was measured and cannot be settled makes the quarter-hour incomplete too.
    known_s = np.maximum(chosen(0, slices.known_s, 0) - unsettled_s[1] * (verdict.source[1] == 0), 0)
    records["known_s"] = np.rint(known_s)
    counter_s = np.choose(verdict.source[0], [slices.seconds(counted[0].is_believed), known_s, 0, 0])
    records["counter_s"] = np.rint(np.minimum(counter_s, known_s))
    load_kw = slices.mean_kw(_held_kw(at_s, np.maximum(joined.grid_kw + pv_kw - battery_kw, 0)))
    records["load_kw"] = np.where(verdict.is_power_doubted, np.nan, load_kw).round(6)
    records["pv_kw"] = slices.mean_kw(_held_kw(at_s, pv_kw)).round(6)

    faults = defaultdict(list)
    # A counter that only seems frozen, beside a swap or a wrong power, is not to blame.
    is_overruled = verdict.source.any(axis=0) | np.roll(verdict.source.any(axis=0), 1)
    of_counters = [
        (place, fault)
        for fault_s, fault in counted[0].faults + counted[1].faults
        if not is_overruled[place := int(fault_s // QUARTER_S)] or fault.kind != "counter_frozen"
    ]
    for place, fault in of_counters + verdict.faults:
        if (quarter := first + place % stride) in quarters:
            faults[place // stride].append((quarter, fault))
    is_tricky = verdict.is_disputed | (slices.seconds(counted[0].is_irregular | counted[1].is_irregular) > 0)
    return Rolled(
        records.reshape(len(sites), stride)[:, quarters.start - first : quarters.stop - first],
        faults,
        is_tricky.reshape(len(sites), stride).sum(axis=1) == 0,
    )


def keep_fuller(stored: Records, new: Records) -> Records:
    """For quarters whose first samples are deleted: late ones may add to them, but take nothing away."""
    kept = np.where(new["known_s"] > stored["known_s"], new, stored)
    kept["samples"] = np.maximum(new["samples"], stored["samples"])
    return kept


def as_rows(records: Records, quarters: range) -> list[QuarterHour]:
    """The quarter-hours of which anything is known."""
    is_known = (records["samples"] > 0) | (records["known_s"] > 0) | ~np.isnan(records["export_kwh"])
    rows = []
    for position in np.flatnonzero(is_known).tolist():
        values: list[Any] = [None if one != one else one for one in records[position].item()]
        rows.append(QuarterHour(quarters[position], *values))
    return rows


def mean_kw_by_quarter(at_s: Floats, power_kw: Floats, quarters: range) -> dict[int, float]:
    """For one device. A sample that leaves it out does not end its last reading."""
    was_sent = np.isfinite(power_kw)
    if was_sent.sum() < 2:
        return {}
    at_s, power_kw = at_s[was_sent], np.maximum(power_kw[was_sent], 0)
    means_kw = _stored(_Slices(at_s, quarters).mean_kw(_held_kw(at_s, power_kw)))
    return {quarter: kw for quarter, kw in zip(quarters, means_kw, strict=True) if kw is not None}


def _held_kw(at_s: Floats, power_kw: Floats) -> Floats:
    return np.where(np.diff(at_s) <= MAX_POWER_GAP_S, power_kw[:-1], np.nan)


def _is_stuck(at_s: Floats, grid_kw: Floats, supply_kw: Floats) -> Flags:
    """The spans in which the grid power repeats itself for a quarter-hour, while the PV or battery moves."""
    repeats = (np.diff(grid_kw) == 0) & (np.diff(at_s) <= MAX_POWER_GAP_S)
    run = np.cumsum(~repeats)
    lasts_s = np.bincount(run, np.diff(at_s) * repeats)
    moves = np.bincount(run, (abs(np.diff(supply_kw)) > 0) & repeats)
    return np.asarray(((lasts_s >= QUARTER_S) & (moves > 0))[run] & repeats)


class _Slices:
    """The spans between samples, cut at the quarter-hours. Powers are given per span."""

    def __init__(self, at_s: Floats, quarters: range) -> None:
        self.boundaries_s = np.arange(quarters.start, quarters.stop + 1) * float(QUARTER_S)
        cuts_s = np.union1d(at_s, self.boundaries_s)
        first_s, last_s = max(at_s[0], self.boundaries_s[0]), min(at_s[-1], self.boundaries_s[-1])
        cuts_s = cuts_s[(cuts_s >= first_s) & (cuts_s <= last_s)]
        self._length_s = np.diff(cuts_s)
        self._span = np.searchsorted(at_s, cuts_s[:-1], side="right") - 1
        self._position = (cuts_s[:-1] // QUARTER_S).astype(int) - quarters.start
        self._count = len(quarters)

    def known_s(self, span_kw: Floats) -> Floats:
        return self.seconds(np.isfinite(span_kw))

    def seconds(self, holds: Flags) -> Floats:
        return self._integral(holds.astype(float))

    def sum_kwh(self, span_kw: Floats, counts: Flags) -> Floats:
        return self._integral(np.where(counts, span_kw, 0)) / 3600

    def energy_kwh(self, span_kw: Floats) -> Floats:
        energy_kwh = self._integral(np.where(np.isnan(span_kw), 0, span_kw)) / 3600
        return np.where(self.known_s(span_kw) > 0, energy_kwh, np.nan)

    def mean_kw(self, span_kw: Floats) -> Floats:
        return self.energy_kwh(span_kw) * 3600 / np.maximum(self.known_s(span_kw), 1e-9)

    def _integral(self, per_span: Floats) -> Floats:
        return np.bincount(self._position, per_span[self._span] * self._length_s, self._count).astype(float)


def _stored(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.round(6).tolist()]
