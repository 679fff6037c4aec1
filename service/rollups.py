"""Bring sites' quarter-hours up to date with their samples."""

from collections.abc import Iterator, Mapping
from datetime import date

from sqlalchemy import Connection

from connectors.database import device_quarters, quarter_hours, samples
from domain.days import QUARTERS_PER_PLAIN_DAY, delivery_day, quarter_start
from domain.rollup import REACH_QUARTERS, mean_kw_by_quarter, roll_up
from domain.sites import SiteHistory


def roll_up_pending(db: Connection, sites: Mapping[str, SiteHistory]) -> dict[str, date]:
    """Returns, for each site with new samples, the day of the earliest."""
    pending = quarter_hours.take_pending(db, sites.keys())
    for ean, quarters in pending.items():
        for run in _runs(quarters):
            readings, device_kw = samples.load_readings(db, ean, _widened(run, 2 * REACH_QUARTERS))
            site = sites[ean].on(delivery_day(quarter_start(run.start)))
            touched = _widened(run, REACH_QUARTERS)
            quarter_hours.save(db, ean, *roll_up(readings, site, touched))
            for name, power_kw in device_kw.items():
                device_quarters.save_measured(
                    db, ean, name, mean_kw_by_quarter(readings.at_s, power_kw, touched)
                )
    return {ean: delivery_day(quarter_start(quarters[0])) for ean, quarters in pending.items()}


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
