"""Decide, for each quarter-hour, between the two counters and the power where they contradict each other.

`counters.py` judges one counter alone. That cannot tell swapped counters from a power with the wrong sign,
or a frozen counter from a frozen power. Here the other counter, the PV and the battery are the witnesses.
Where they cannot tell either, the energy is unknown.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from domain.counters import NOISE_KW, WRONG_UNIT_FACTOR, Flags, Floats
from domain.days import QUARTER_HOURS, QUARTER_S
from domain.telemetry import Fault

# A sample or two can catch a kettle, so with few samples a verdict needs so many quarter-hours in a row.
WINDOW_QUARTERS = 3
_MANY_SAMPLES = 5
_WRONG_SCALE = 6
_TRACE_KWH, _CLEAR_KWH, _LARGE_KWH = 0.005, 0.03, 0.1


class Source(IntEnum):
    BEST_OF_EACH_SPAN = 0
    COUNTER = 1
    POWER = 2
    NEITHER = 3


class Blame(IntEnum):
    """For mirrored readings. The night settles it, and the day cannot, so it is remembered."""

    NONE = 0
    POWER = 1
    COUNTERS = 2


BLAME_OF_KIND = {"grid_sign": Blame.POWER, "counters_swapped": Blame.COUNTERS}


class Evidence(NamedTuple):
    """By quarter-hour. The first five are (2, quarters): import and export."""

    counter_kwh: Floats
    power_kwh: Floats
    """Both over the time for which both are known."""
    still_kwh: Floats
    """What the power gives while the counter stands still."""
    wrong_unit_s: Floats
    unsettled_s: Floats
    """The time of jumps that could be real."""
    supply_kwh: Floats
    """What the PV and the battery could have exported. NaN if unknown."""
    flowing_s: Floats
    """For how long the power is over the noise."""
    changing_s: Floats
    """For how long the power differs from one sample to the next."""
    stuck_power_s: Floats
    overdue_s: Floats
    samples: Floats
    most_kw: Floats
    earlier_blame: NDArray[np.int64]
    """For each site, not each quarter-hour: the `Blame` of the last day."""


class Verdict(NamedTuple):
    source: NDArray[np.int64]
    """(2, quarters)"""
    is_power_doubted: Flags
    is_disputed: Flags
    """The quarter-hours before it may have had a say."""
    faults: list[tuple[int, Fault]]


_REASONS = {
    "grid_sign": "grid_kw has the wrong sign, so the counters were used alone",
    "counters_swapped": "import_kwh and export_kwh are swapped; grid_kw was used instead",
    "power_frozen": "grid_kw stands still, so the counters were used alone",
    "power_doubted": "grid_kw is far from what the counters give; they were believed",
    "energy_unknown": "grid_kw and the counters contradict each other; nothing was booked",
    "counter_unit": "a counter rises far too slowly; is it in MWh? grid_kw was used",
    "counter_jump": "a counter rises far too fast; is it in Wh? grid_kw was used",
}


def cross_check(evidence: Evidence) -> Verdict:
    counter_kwh, power_kwh = evidence.counter_kwh, evidence.power_kwh
    is_apart = abs(counter_kwh - power_kwh) > 0.6 * np.maximum(counter_kwh, power_kwh) + _TRACE_KWH
    is_any_mirrored = _mirrored_kwh(counter_kwh, power_kwh) > _TRACE_KWH

    # A power may rightly stand still, as at the export limit, so a counter must speak against it.
    still_kwh = evidence.still_kwh.sum(axis=0)
    is_stuck = (evidence.stuck_power_s > 0) & ((evidence.overdue_s > 0) | ((still_kwh > 0) & is_any_mirrored))

    # Swapped counters, or a power with the wrong sign. One that stands still is mirrored only by chance.
    is_mirrored = _is_mirrored(evidence)
    proven = (is_mirrored & ~is_stuck) * _blame_if_mirrored(evidence)
    blame = _remembered(proven, evidence.earlier_blame)
    fits_mirrored = abs(counter_kwh[::-1] - power_kwh).sum(axis=0) < abs(counter_kwh - power_kwh).sum(axis=0)
    is_mirrored |= (blame != Blame.NONE) & fits_mirrored
    has_wrong_sign, is_swapped = is_mirrored & (blame == Blame.POWER), is_mirrored & (blame == Blame.COUNTERS)

    # A counter that moves proves the power frozen. If none moves, the counters may be the frozen ones.
    is_power_frozen = is_stuck & ~is_swapped & (counter_kwh.sum(axis=0) > 0)
    is_stuck &= is_power_frozen | (still_kwh > NOISE_KW * QUARTER_HOURS)
    is_undecided = (is_mirrored | is_stuck) & ~(has_wrong_sign | is_swapped | is_power_frozen)

    # A counter in Wh or MWh. Wh can pass for kWh while little flows, so the last quarter-hours count too.
    is_too_large, is_too_small = _is_off_by_a_unit(evidence)
    is_tiny = _in_a_row(is_too_small) | (is_too_small & (evidence.samples >= _MANY_SAMPLES))
    was_huge = _lately((is_too_large | (evidence.wrong_unit_s > 0)).sum(axis=0)) > 0
    is_huge = was_huge & (is_apart | (evidence.wrong_unit_s + evidence.unsettled_s > 0))
    has_wrong_unit = (is_huge | is_tiny) & ~is_mirrored

    # In any other lasting disagreement, the meter's counters win.
    net_gap_kwh = abs(np.diff(counter_kwh - power_kwh + evidence.still_kwh, axis=0)[0])
    is_power_off = _in_a_row(is_apart.any(axis=0) & (net_gap_kwh > _LARGE_KWH) & (evidence.samples >= 3))
    is_power_off &= ~has_wrong_unit.any(axis=0) & ~is_mirrored & ~is_stuck
    is_undecided |= is_power_off & _may_have_wrong_scale(evidence)

    found = {
        "grid_sign": proven == Blame.POWER,
        "counters_swapped": proven == Blame.COUNTERS,
        "power_frozen": is_power_frozen,
        "power_doubted": is_power_off & ~is_undecided,
        "energy_unknown": is_undecided,
        "counter_unit": is_tiny.any(axis=0),
        "counter_jump": is_too_large.any(axis=0),
    }
    return Verdict(
        source=np.select(
            [has_wrong_unit | is_swapped, has_wrong_sign | is_power_frozen, is_undecided],
            [Source.POWER, Source.COUNTER, Source.NEITHER],
            Source.BEST_OF_EACH_SPAN,
        ),
        is_power_doubted=has_wrong_sign | is_power_frozen | is_undecided | is_power_off,
        is_disputed=(is_apart | is_too_small).any(axis=0) | is_any_mirrored,
        faults=[
            (int(at), Fault(kind, _REASONS[kind])) for kind in found for at in np.flatnonzero(found[kind])
        ],
    )


def _blame_if_mirrored(evidence: Evidence) -> NDArray[np.int64]:
    """A flow of more than the PV and the battery gave was import, so whichever calls it export is wrong."""
    flow_kwh = evidence.power_kwh.max(axis=0)
    is_import = flow_kwh > 1.2 * evidence.supply_kwh + _CLEAR_KWH / 2
    # A few snapshots can all fall under clouds, so they prove it only when there is next to no supply.
    is_import &= (evidence.samples >= _MANY_SAMPLES) | (_lately(evidence.supply_kwh) < _lately(flow_kwh) / 10)
    power_says_export = evidence.power_kwh[1] > evidence.power_kwh[0]
    return np.asarray(is_import * np.where(power_says_export, Blame.POWER, Blame.COUNTERS))


def _is_off_by_a_unit(evidence: Evidence) -> tuple[Flags, Flags]:
    """Whether each counter rises far too much, and far too little."""
    counter_kwh, power_kwh = evidence.counter_kwh, evidence.power_kwh
    return (
        counter_kwh > np.maximum(evidence.most_kw * QUARTER_HOURS, WRONG_UNIT_FACTOR * power_kwh),
        (counter_kwh > 0) & (power_kwh > 3 * WRONG_UNIT_FACTOR * counter_kwh) & (evidence.stuck_power_s == 0),
    )


def _may_have_wrong_scale(evidence: Evidence) -> Flags:
    """The power sensor is plainly working, and the two differ by a large factor. Either could be wrong."""
    lately_kwh = _lately(np.array([evidence.counter_kwh.sum(axis=0), evidence.power_kwh.sum(axis=0)]))
    is_lively = np.minimum(evidence.changing_s, evidence.flowing_s) > QUARTER_S / 2
    is_working = _in_a_row(is_lively & (evidence.samples >= _MANY_SAMPLES))
    return np.asarray(is_working & (lately_kwh.max(axis=0) > _WRONG_SCALE * lately_kwh.min(axis=0)))


def _is_mirrored(evidence: Evidence) -> Flags:
    """The power flows one way, and the counter of the other way rises."""
    counter_kwh, power_kwh = evidence.counter_kwh, evidence.power_kwh
    mirrored_kwh = _mirrored_kwh(counter_kwh, power_kwh)
    smaller_kwh = np.minimum(counter_kwh.sum(axis=0), power_kwh.sum(axis=0))
    is_flowing = evidence.flowing_s >= QUARTER_S / 2
    is_clear_alone = (
        (evidence.samples >= _MANY_SAMPLES) & is_flowing & (mirrored_kwh > smaller_kwh / 3 + _CLEAR_KWH / 2)
    )
    # With fewer samples, it takes nearly the same amount both ways. One snapshot may have caught a cloud,
    # so it counts only if the counter of its own direction did not move.
    larger_kwh = np.maximum(counter_kwh.sum(axis=0), power_kwh.sum(axis=0))
    has_witness = (evidence.samples >= 3) | (evidence.still_kwh.sum(axis=0) > 0)
    is_clear_alone |= has_witness & (mirrored_kwh > np.maximum(0.6 * larger_kwh, _LARGE_KWH))
    lacks_kwh = np.maximum(power_kwh - counter_kwh, 0).sum(axis=0)
    is_clear_lately = _in_a_row(is_flowing & (lacks_kwh > _TRACE_KWH)) & (
        _mirrored_kwh(_lately(counter_kwh), _lately(power_kwh)) > 0.6 * _lately(larger_kwh) + _CLEAR_KWH / 2
    )
    is_clear = is_clear_alone | is_clear_lately
    return np.asarray(is_clear | ((_lately(is_clear) > 0) & (mirrored_kwh > _TRACE_KWH)))


def _remembered(proven: NDArray[np.int64], earlier: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each quarter-hour, its site's latest blame."""
    by_site = np.column_stack([earlier, proven.reshape(len(earlier), -1)])
    latest = np.maximum.accumulate(np.arange(by_site.shape[1]) * (by_site != Blame.NONE), axis=1)
    return np.take_along_axis(by_site, latest, axis=1)[:, 1:].ravel()


def _mirrored_kwh(counter_kwh: Floats, power_kwh: Floats) -> Floats:
    lacking_kwh, extra_kwh = np.maximum(power_kwh - counter_kwh, 0), np.maximum(counter_kwh - power_kwh, 0)
    return np.asarray(np.minimum(lacking_kwh, extra_kwh[::-1]).sum(axis=0))


def _lately(values: Floats | Flags) -> Floats:
    """Each quarter-hour's value, plus those of the window before it."""
    total = values.astype(float)
    for back in range(1, WINDOW_QUARTERS):
        total[..., back:] += values[..., :-back]
    return total


def _in_a_row(holds: Flags) -> Flags:
    return _lately(holds) >= WINDOW_QUARTERS
