"""From a site's samples to its quarter-hour energies.

The result depends only on which samples exist, never on the order in which they came.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from domain.days import QUARTER_S
from domain.sites import Site
from domain.telemetry import Fault, max_believable_kw

Floats = NDArray[np.float64]

MAX_POWER_GAP_S = 20 * 60
MAX_COUNTER_GAP_S = 75 * 60
# How far to each side one sample can change the result.
REACH_QUARTERS = MAX_COUNTER_GAP_S // QUARTER_S
# Some meters count in whole kWh.
COUNTER_STEP_KWH = 1.0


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


def roll_up(
    sites: Sequence[tuple[Readings, Site]], quarters: range
) -> tuple[Records, dict[int, list[tuple[int, Fault]]]]:
    """(sites, quarters), and by each site's position the counter faults in those quarters.

    The readings must reach as far beyond both ends as a neighbour can lie, up to `REACH_QUARTERS`.
    """
    counts = [len(readings.at_s) for readings, _ in sites]
    joined = Readings(*np.concatenate([np.array(readings) for readings, _ in sites], axis=1))
    # The sites follow each other on one time axis, too far apart for any span to join them.
    first = min(quarters.start, int(joined.at_s.min() // QUARTER_S))
    stride = max(quarters.stop, int(joined.at_s.max() // QUARTER_S) + 1) - first + REACH_QUARTERS + 1
    at_s = joined.at_s - first * QUARTER_S + np.repeat(np.arange(len(sites)) * stride * QUARTER_S, counts)
    has_pv, has_battery, most_kw = np.repeat(
        [(site.pv_kwp, site.battery_kwh, max_believable_kw(site)) for _, site in sites], counts, axis=0
    ).T
    slices = _Slices(at_s, range(len(sites) * stride))
    counted_import_kw, import_faults = _counted_kw(at_s, joined.import_kwh, "import_kwh", most_kw)
    counted_export_kw, export_faults = _counted_kw(at_s, joined.export_kwh, "export_kwh", most_kw)

    def counted_or_held(counted_kw: Floats, power_kw: Floats) -> Floats:
        return np.where(np.isnan(counted_kw), _held_kw(at_s, np.maximum(power_kw, 0)), counted_kw)

    # Equipment that a site does not have need not be reported.
    pv_kw = np.maximum(np.where(has_pv, joined.pv_kw, np.nan_to_num(joined.pv_kw)), 0)
    battery_kw = np.where(has_battery, joined.battery_kw, np.nan_to_num(joined.battery_kw))
    import_kw = counted_or_held(counted_import_kw, joined.grid_kw)
    records = np.empty(len(sites) * stride, RECORD)
    records["samples"] = np.diff(np.searchsorted(at_s, slices.boundaries_s))
    records["known_s"] = np.rint(slices.known_s(import_kw))
    records["counter_s"] = np.rint(slices.known_s(counted_import_kw))
    records["import_kwh"] = slices.energy_kwh(import_kw).round(6)
    records["export_kwh"] = slices.energy_kwh(counted_or_held(counted_export_kw, -joined.grid_kw)).round(6)
    records["load_kw"] = slices.mean_kw(
        _held_kw(at_s, np.maximum(joined.grid_kw + pv_kw - battery_kw, 0))
    ).round(6)
    records["pv_kw"] = slices.mean_kw(_held_kw(at_s, pv_kw)).round(6)
    faults = defaultdict(list)
    for place, fault in import_faults + export_faults:
        if (quarter := first + place % stride) in quarters:
            faults[place // stride].append((quarter, fault))
    return records.reshape(len(sites), stride)[:, quarters.start - first : quarters.stop - first], faults


def keep_fuller(stored: Records, new: Records) -> Records:
    """For quarters whose first samples are deleted: late ones may add to them, but take nothing away."""
    kept = np.where(new["known_s"] > stored["known_s"], new, stored)
    kept["samples"] = np.maximum(new["samples"], stored["samples"])
    return kept


def as_rows(records: Records, quarters: range) -> list[QuarterHour]:
    """Those of which anything is known."""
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
        return self._integral(np.isfinite(span_kw).astype(float))

    def energy_kwh(self, span_kw: Floats) -> Floats:
        energy_kwh = self._integral(np.where(np.isnan(span_kw), 0, span_kw)) / 3600
        return np.where(self.known_s(span_kw) > 0, energy_kwh, np.nan)

    def mean_kw(self, span_kw: Floats) -> Floats:
        return self.energy_kwh(span_kw) * 3600 / np.maximum(self.known_s(span_kw), 1e-9)

    def _integral(self, per_span: Floats) -> Floats:
        return np.bincount(self._position, per_span[self._span] * self._length_s, self._count).astype(float)


def _counted_kw(
    at_s: Floats, counter_kwh: Floats, name: str, most_kw: Floats
) -> tuple[Floats, list[tuple[int, Fault]]]:
    """Mean power in each span by the counter; NaN where the counter is absent or not believed."""
    span_kw = np.full(len(at_s) - 1, np.nan)
    present = np.flatnonzero(np.isfinite(counter_kwh))
    if len(present) < 2:
        return span_kw, []
    gap_s, rise_kwh = np.diff(at_s[present]), np.diff(counter_kwh[present])
    is_near = gap_s <= MAX_COUNTER_GAP_S
    is_sound = (rise_kwh >= 0) & (rise_kwh <= most_kw[present[1:]] * gap_s / 3600 + COUNTER_STEP_KWH)
    pair_kw = np.where(is_near & is_sound, rise_kwh * 3600 / gap_s, np.nan)
    span_kw[present[0] : present[-1]] = np.repeat(pair_kw, np.diff(present))
    faults = []
    for pair in np.flatnonzero(is_near & ~is_sound):
        before, after = counter_kwh[present[pair : pair + 2]]
        kind, verb = ("counter_reset", "fell") if after < before else ("counter_jump", "jumped")
        reason = (
            f"{name} {verb} from {before:.10g} to {after:.10g} in {gap_s[pair]:g} s; grid_kw was used instead"
        )
        faults.append((int(at_s[present[pair + 1]] // QUARTER_S), Fault(kind, reason)))
    return span_kw, faults


def _stored(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.round(6).tolist()]
