"""Raw samples, and what each site last said."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import Connection, bindparam, select
from sqlalchemy.dialects.sqlite import insert

from connectors.database.engine import from_unix
from connectors.database.schema import pending_rollups, samples, site_states
from domain.days import QUARTER_S
from domain.rollup import Floats, Readings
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
_READINGS = (
    select(samples.c.devices, samples.c.at_ms, *(samples.c[name] for name in Readings._fields[1:]))
    .where(samples.c.quarter.in_(bindparam("quarters")), samples.c.ean == bindparam("ean"))
    .order_by(samples.c.quarter, samples.c.at_ms)
)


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
    db.execute(insert(samples).on_conflict_do_nothing(), rows)
    touched = {(row["ean"], row["quarter"]) for row in rows}
    db.execute(
        insert(pending_rollups).on_conflict_do_nothing(),
        [{"ean": ean, "quarter": quarter} for ean, quarter in touched],
    )
    before = load_states(db, by_site.keys())
    states = [_state_row(ean, before.get(ean), of_site) for ean, of_site in by_site.items()]
    statement = insert(site_states)
    db.execute(statement.on_conflict_do_update(["ean"], set_=dict(statement.excluded)), states)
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


def load_readings(db: Connection, ean: str, quarters: range) -> tuple[Readings, dict[str, Floats]]:
    """With each device's power at the same times, NaN where it was not sent."""
    rows = db.execute(_READINGS, {"ean": ean, "quarters": list(quarters)}).all()
    at_ms, *measures = np.array([row[1:] for row in rows], dtype=float).T
    device_kw: dict[str, Floats] = defaultdict(lambda: np.full(len(rows), np.nan))
    for position, row in enumerate(rows):
        for name, reading in (row[0] or {}).items():
            device_kw[name][position] = reading.get("power_kw", np.nan)
    return Readings(at_ms / 1000, *measures), dict(device_kw)


def load_samples(db: Connection, ean: str, quarters: range) -> list[Sample]:
    query = select(samples).where(samples.c.quarter.in_(quarters), samples.c.ean == ean)
    return [
        Sample(from_unix(row.at_ms / 1000), **{name: getattr(row, name) for name in _MEASURES})
        for row in db.execute(query.order_by(samples.c.quarter, samples.c.at_ms))
    ]


def last_temperature_c(
    db: Connection, ean: str, device: str, quarters: range
) -> tuple[datetime, float] | None:
    for row in reversed(db.execute(_READINGS, {"ean": ean, "quarters": list(quarters)}).all()):
        if (temperature_c := (row.devices or {}).get(device, {}).get("temperature_c")) is not None:
            return from_unix(row.at_ms / 1000), temperature_c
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
