"""From a site's samples to its quarter-hour energies.

The result depends only on which samples exist, never on the order in which they came.
"""

from dataclasses import dataclass
from typing import NamedTuple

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


def roll_up(
    readings: Readings, site: Site, quarters: range
) -> tuple[list[QuarterHour], list[tuple[int, Fault]]]:
    """The `quarters` of which anything is known, and the counter faults in them.

    `readings` must reach `REACH_QUARTERS` beyond both ends.
    """
    slices = _Slices(readings.at_s, quarters)
    counted_import_kw, import_faults = _counted_kw(readings.at_s, readings.import_kwh, "import_kwh", site)
    counted_export_kw, export_faults = _counted_kw(readings.at_s, readings.export_kwh, "export_kwh", site)

    def held(power_kw: Floats) -> Floats:
        return _held_kw(readings.at_s, power_kw)

    def counted_or_held(counted_kw: Floats, power_kw: Floats) -> Floats:
        return np.where(np.isnan(counted_kw), held(np.maximum(power_kw, 0)), counted_kw)

    # Equipment that a site does not have need not be reported.
    pv_kw = np.maximum(readings.pv_kw if site.pv_kwp else np.nan_to_num(readings.pv_kw), 0)
    battery_kw = readings.battery_kw if site.battery_kwh else np.nan_to_num(readings.battery_kw)
    import_kw = counted_or_held(counted_import_kw, readings.grid_kw)
    columns = zip(
        quarters,
        np.diff(np.searchsorted(readings.at_s, slices.boundaries_s)).tolist(),
        np.rint(slices.known_s(import_kw)).astype(int).tolist(),
        np.rint(slices.known_s(counted_import_kw)).astype(int).tolist(),
        _stored(slices.energy_kwh(import_kw)),
        _stored(slices.energy_kwh(counted_or_held(counted_export_kw, -readings.grid_kw))),
        _stored(slices.mean_kw(held(np.maximum(readings.grid_kw + pv_kw - battery_kw, 0)))),
        _stored(slices.mean_kw(held(pv_kw))),
        strict=True,
    )
    rows = [QuarterHour(*values) for values in columns]
    faults = [(quarter, fault) for quarter, fault in import_faults + export_faults if quarter in quarters]
    return [row for row in rows if row.samples or row.known_s or row.export_kwh is not None], faults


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
    at_s: Floats, counter_kwh: Floats, name: str, site: Site
) -> tuple[Floats, list[tuple[int, Fault]]]:
    """Mean power in each span by the counter; NaN where the counter is absent or not believed."""
    span_kw = np.full(len(at_s) - 1, np.nan)
    present = np.flatnonzero(np.isfinite(counter_kwh))
    if len(present) < 2:
        return span_kw, []
    gap_s, rise_kwh = np.diff(at_s[present]), np.diff(counter_kwh[present])
    is_near = gap_s <= MAX_COUNTER_GAP_S
    is_sound = (rise_kwh >= 0) & (rise_kwh <= max_believable_kw(site) * gap_s / 3600 + COUNTER_STEP_KWH)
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
