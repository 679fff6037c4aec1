"""Raw samples, and what each site last said."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, exists, select, tuple_, update

from connectors.database import checkpoints, upserts
from connectors.database.engine import from_unix
from connectors.database.fetching import rows_of_sites
from connectors.database.schema import pending_rollups, samples, site_states
from domain.days import QUARTER_S
from domain.rollup import REACH_QUARTERS, Floats, Readings
from domain.telemetry import Sample

_MEASURES = Sample._fields[1:]
_QUARTER_MS, _NEVER_MS = QUARTER_S * 1000, 2**62
_READINGS = ", ".join(("ean", "CAST(devices AS text)", "at_ms", *Readings._fields[1:]))
MAX_DEVICE_NAMES = 32
_PRUNED = "samples_pruned_until"


class SiteState(NamedTuple):
    first_at_ms: int
    last_at_ms: int
    battery_soc_pct: float | None
    battery_at_ms: int | None

    @property
    def first_at(self) -> datetime:
        return from_unix(self.first_at_ms / 1000)

    @property
    def last_at(self) -> datetime:
        return from_unix(self.last_at_ms / 1000)

    @property
    def battery_at(self) -> datetime | None:
        return None if self.battery_at_ms is None else from_unix(self.battery_at_ms / 1000)


def add_samples(db: Connection, by_site: Mapping[str, Sequence[Sample]]) -> dict[str, SiteState]:
    """Store the samples; of two with one site and time the first stays. Returns the sites' earlier states."""
    before = load_states(db, by_site.keys()) if by_site else {}
    rows, states, touched = [], [], {}
    for ean in sorted(by_site):
        first_ms, last_ms, soc_pct, soc_ms = before.get(ean) or (_NEVER_MS, 0, None, None)
        for sample in by_site[ean]:
            at_ms = round(sample.at.timestamp() * 1000)
            quarter = at_ms // _QUARTER_MS
            rows.append((quarter, ean, at_ms, *sample[1:]))
            touched[ean, quarter] = True
            if at_ms < first_ms:
                first_ms = at_ms
            if at_ms > last_ms:
                last_ms = at_ms
            if sample.battery_soc_pct is not None and at_ms > (soc_ms or 0):
                soc_pct, soc_ms = sample.battery_soc_pct, at_ms
        states.append((ean, first_ms, last_ms, soc_pct, soc_ms))
    upserts.add_tuples(db, samples, *_without_empty_columns(("quarter", "ean", "at_ms", *_MEASURES), rows))
    upserts.add_tuples(db, pending_rollups, ("ean", "quarter"), sorted(touched))
    upserts.put_tuples(db, site_states, ("ean", *SiteState._fields), states)
    return before


def _without_empty_columns(names: Sequence[str], rows: upserts.Tuples) -> tuple[list[str], upserts.Tuples]:
    """SQLite's driver takes longer over one None than over five numbers."""
    used = [place for place in range(len(names)) if any(row[place] is not None for row in rows)]
    return [names[place] for place in used], list(map(itemgetter(*used), rows)) if rows else []


def load_states(db: Connection, eans: Collection[str] | None = None) -> dict[str, SiteState]:
    rows = db.execute(select(site_states)).all() if eans is None else rows_of_sites(db, site_states, eans)
    return {row[0]: SiteState._make(row[1:]) for row in rows}


def forget_battery(db: Connection, ean: str) -> None:
    of_site = update(site_states).where(site_states.c.ean == ean)
    db.execute(of_site.values(battery_soc_pct=None, battery_at_ms=None))


def load_readings(
    db: Connection, eans: Sequence[str], quarters: range, since_s: int = 0
) -> dict[str, tuple[Readings, dict[str, Floats]]]:
    """For the sites that have any. With each device's power at the same times, NaN where it was not sent."""
    if not (rows := rows_of_sites(db, samples, eans, _READINGS, quarters, f"at_ms >= {since_s * 1000:d}")):
        return {}
    of_rows, devices, *columns = zip(*rows, strict=True)
    positions = {ean: position for position, ean in enumerate(eans)}
    sites, figures = np.array([positions[ean] for ean in of_rows]), np.array(columns, dtype=float)
    order = np.lexsort((figures[0], sites))
    figures = figures[:, order]
    figures[0] /= 1000
    ends = np.searchsorted(sites[order], np.arange(len(eans) + 1)).tolist()
    has_devices = any(devices)
    return {
        ean: (
            Readings(*figures[:, first:end]),
            _device_kw([devices[row] for row in order[first:end]]) if has_devices else {},
        )
        for ean, first, end in zip(eans, ends, ends[1:], strict=False)
        if end > first
    }


def _device_kw(texts: Sequence[str | None]) -> dict[str, Floats]:
    device_kw: dict[str, Floats] = defaultdict(lambda: np.full(len(texts), np.nan))
    for position, text in enumerate(texts):
        for name, reading in (json.loads(text) if text else {}).items():
            # Each name takes a whole column, and a sender can make up new ones for ever.
            if name in device_kw or len(device_kw) < MAX_DEVICE_NAMES:
                device_kw[name][position] = reading.get("power_kw", np.nan)
    return dict(device_kw)


def pruned_until(db: Connection) -> int:
    """Samples of earlier quarters may have been deleted."""
    return int(checkpoints.load(db, _PRUNED, 0))


def prune(db: Connection, until_quarter: int, limit: int) -> bool:
    """Delete some of the oldest. Whether there were any. A site with samples yet to roll up keeps its own."""
    checkpoints.save(db, _PRUNED, max(until_quarter, pruned_until(db)))
    is_waiting = exists().where(
        pending_rollups.c.ean == samples.c.ean, pending_rollups.c.quarter < until_quarter + 2 * REACH_QUARTERS
    )
    key = list(samples.primary_key)
    oldest = select(*key).where(samples.c.quarter < until_quarter, ~is_waiting).order_by(*key).limit(limit)
    return bool(db.execute(delete(samples).where(tuple_(*key).in_(oldest.correlate(None)))).rowcount)


def load_samples(db: Connection, ean: str, quarters: range) -> list[Sample]:
    query = select(samples).where(samples.c.quarter.in_(quarters), samples.c.ean == ean)
    return [
        Sample(from_unix(row.at_ms / 1000), **{name: getattr(row, name) for name in _MEASURES})
        for row in db.execute(query.order_by(samples.c.quarter, samples.c.at_ms))
    ]


def last_temperature_c(
    db: Connection, ean: str, device: str, quarters: range
) -> tuple[datetime, float] | None:
    for sample in reversed(load_samples(db, ean, quarters)):
        if (temperature_c := (sample.devices or {}).get(device, {}).get("temperature_c")) is not None:
            return sample.at, temperature_c
    return None
