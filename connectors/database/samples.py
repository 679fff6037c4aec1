"""Raw samples, and what each site last said."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import Connection, Text, bindparam, cast, delete, exists, select, tuple_

from connectors.database import marks, upserts
from connectors.database.engine import from_unix
from connectors.database.schema import pending_rollups, samples, site_states
from domain.days import QUARTER_S
from domain.rollup import REACH_QUARTERS, Floats, Readings
from domain.telemetry import Sample

_MEASURES = (
    "seq",
    "grid_kw",
    "pv_kw",
    "battery_kw",
    "battery_soc_pct",
    "import_kwh",
    "export_kwh",
    "devices",
    "load_kw",
)
_READINGS = select(
    samples.c.ean,
    cast(samples.c.devices, Text),
    samples.c.at_ms,
    *(samples.c[name] for name in Readings._fields[1:]),
).where(samples.c.quarter.in_(bindparam("quarters")), samples.c.ean.in_(bindparam("eans")))
_PRUNED = "samples_pruned_until"


@dataclass(frozen=True)
class SiteState:
    first_at: datetime
    last_at: datetime
    battery_soc_pct: float | None
    battery_at: datetime | None


def add_samples(db: Connection, by_site: Mapping[str, Sequence[Sample]]) -> dict[str, SiteState]:
    """Store the samples; of two with one site and time the first stays. Returns the sites' earlier states."""
    if not by_site:
        return {}
    rows = [
        {"quarter": at_ms // (QUARTER_S * 1000), "ean": ean, "at_ms": at_ms}
        | {name: getattr(sample, name) for name in _MEASURES}
        for ean, of_site in by_site.items()
        for sample in of_site
        for at_ms in [_unix_ms(sample.at)]
    ]
    upserts.add_new(db, samples, rows)
    touched = {(row["ean"], row["quarter"]) for row in rows}
    upserts.add_new(db, pending_rollups, [{"ean": ean, "quarter": quarter} for ean, quarter in touched])
    before = load_states(db, by_site.keys())
    upserts.put(db, site_states, [_state_row(ean, before.get(ean), new) for ean, new in by_site.items()])
    return before


def load_states(db: Connection, eans: Collection[str] | None = None) -> dict[str, SiteState]:
    query = select(site_states) if eans is None else select(site_states).where(site_states.c.ean.in_(eans))
    return {
        row.ean: SiteState(
            from_unix(row.first_at_ms / 1000),
            from_unix(row.last_at_ms / 1000),
            row.battery_soc_pct,
            None if row.battery_at_ms is None else from_unix(row.battery_at_ms / 1000),
        )
        for row in db.execute(query)
    }


def load_readings(
    db: Connection, eans: Sequence[str], quarters: range
) -> dict[str, tuple[Readings, dict[str, Floats]]]:
    """For the sites that have any. With each device's power at the same times, NaN where it was not sent."""
    if not (rows := db.execute(_READINGS, {"eans": list(eans), "quarters": list(quarters)}).all()):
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
            device_kw[name][position] = reading.get("power_kw", np.nan)
    return dict(device_kw)


def pruned_until(db: Connection) -> int:
    """Samples of earlier quarters may have been deleted."""
    return int(marks.load(db, _PRUNED, 0))


def prune(db: Connection, until_quarter: int, limit: int) -> bool:
    """Delete some of the oldest. Whether there were any. A site with samples yet to roll up keeps its own."""
    marks.save(db, _PRUNED, max(until_quarter, pruned_until(db)))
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


def _state_row(ean: str, before: SiteState | None, new: Sequence[Sample]) -> dict[str, object]:
    times = [sample.at for sample in new] + ([before.first_at, before.last_at] if before else [])
    charges = [(before.battery_at, before.battery_soc_pct)] if before and before.battery_at else []
    charges += [(sample.at, sample.battery_soc_pct) for sample in new if sample.battery_soc_pct is not None]
    latest = max(charges, key=lambda charge: charge[0], default=None)
    return {
        "ean": ean,
        "first_at_ms": _unix_ms(min(times)),
        "last_at_ms": _unix_ms(max(times)),
        "battery_at_ms": _unix_ms(latest[0]) if latest else None,
        "battery_soc_pct": latest[1] if latest else None,
    }


def _unix_ms(at: datetime) -> int:
    return round(at.timestamp() * 1000)
