"""Bring sites' quarter-hours up to date with their samples."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
from sqlalchemy import Connection

from connectors.database import device_quarters, quarter_hours, samples, site_faults
from connectors.database.samples import SiteState
from domain.cross_check import BLAME_OF_KIND, Blame
from domain.days import ONE_DAY, QUARTER_S, QUARTERS_PER_PLAIN_DAY, day_of_quarter, quarter_start
from domain.rollup import (
    REACH_BACK_QUARTERS,
    REACH_QUARTERS,
    Floats,
    Readings,
    keep_fuller,
    mean_kw_by_quarter,
    roll_up,
)
from domain.sites import SiteHistory

# A steady site has a sample in so long before a quarter-hour starts.
_ANCHOR_S = 310
_Loaded = dict[str, tuple[Readings, dict[str, Floats]]]


def roll_up_pending(
    db: Connection, sites: Mapping[str, SiteHistory], states: Mapping[str, SiteState]
) -> dict[str, date]:
    """Returns, for each site with new samples, the day of the earliest."""
    pending = quarter_hours.take_pending(db, sites.keys())
    by_run = defaultdict(list)
    for ean, quarters in pending.items():
        for run in _runs(quarters):
            by_run[run].append(ean)
    for run, eans in by_run.items():
        # Most sites send steadily, and then new samples reach one quarter back, not six.
        near = samples.load_readings(db, eans, _widened(run, 2), (run.start - 1) * QUARTER_S - _ANCHOR_S)
        steady = {ean: loaded for ean, loaded in near.items() if _is_steady(*loaded, run, states[ean])}
        done = _save(db, sites, steady, _widened(run, 1), only_plain=True)
        if others := [ean for ean in eans if ean not in done]:
            loaded = samples.load_readings(db, others, _widened(run, REACH_BACK_QUARTERS + REACH_QUARTERS))
            _save(db, sites, loaded, range(run.start - REACH_BACK_QUARTERS, run.stop + REACH_QUARTERS))
    return {ean: day_of_quarter(quarters[0]) for ean, quarters in pending.items()}


def _is_steady(readings: Readings, device_kw: Mapping[str, Floats], run: range, state: SiteState) -> bool:
    """The run has its newest samples, both quarters before it have some, and all have the same fields."""
    earlier, before = readings.at_s.searchsorted(((run.start - 1) * QUARTER_S, run.start * QUARTER_S))
    is_anchored = 0 < earlier < before or state.first_at_ms >= 1000 * run.start * QUARTER_S
    if not is_anchored or state.last_at_ms >= 1000 * run.stop * QUARTER_S:
        return False
    fields = (readings.import_kwh, readings.export_kwh, *device_kw.values())
    return all(np.count_nonzero(np.isnan(one)) in (0, len(one)) for one in fields)


def _save(
    db: Connection,
    sites: Mapping[str, SiteHistory],
    loaded: _Loaded,
    touched: range,
    only_plain: bool = False,
) -> set[str]:
    """Returns the sites that were saved. `only_plain` leaves out those whose earlier samples must be read."""
    if not loaded:
        return set()
    eans, day = list(loaded), day_of_quarter(touched.start + len(touched) // 2)
    found = site_faults.last_kinds(db, eans, BLAME_OF_KIND, day - ONE_DAY, day)
    blames = [BLAME_OF_KIND[found[ean]] if ean in found else Blame.NONE for ean in eans]
    rolled, faults, is_plain = roll_up(
        [(loaded[ean][0], sites[ean].on(day)) for ean in eans], touched, blames
    )
    if (pruned := samples.pruned_until(db) + REACH_QUARTERS - touched.start) > 0:
        rolled[:, :pruned] = keep_fuller(quarter_hours.MEASURED.load(db, eans, touched), rolled)[:, :pruned]
    saved = {ean: rolled[place] for place, ean in enumerate(eans) if is_plain[place] or not only_plain}
    quarter_hours.MEASURED.save(db, touched.start, saved)
    site_faults.note(
        db,
        [
            (eans[place], quarter_start(quarter), fault)
            for place, of_site in faults.items()
            for quarter, fault in of_site
            if eans[place] in saved
        ],
    )
    for ean in saved:
        readings, device_kw = loaded[ean]
        for name, power_kw in device_kw.items():
            device_quarters.save_measured(db, ean, name, mean_kw_by_quarter(readings.at_s, power_kw, touched))
    return set(saved)


def _runs(quarters: list[int]) -> Iterator[range]:
    """A day at the most in each, so that a long backfill is never in memory at once."""
    first = last = quarters[0]
    for quarter in quarters:
        if quarter - first >= QUARTERS_PER_PLAIN_DAY:
            yield range(first, last + 1)
            first = quarter
        last = quarter
    yield range(first, last + 1)


def _widened(quarters: range, by: int) -> range:
    return range(quarters.start - by, quarters.stop + by)
