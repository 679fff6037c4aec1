"""The whole fleet at a glance, from the status that each site got when it was last planned."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from connectors.database import planning_queue, site_faults
from connectors.database.engine import from_unix
from connectors.database.schema import counter_faults, site_states, site_turns
from domain.telemetry import OFFLINE_AFTER

State = Literal["online", "silent", "never", "smart", "standard", "at_risk", "refused", "doubted"]
_SITES = site_turns.outerjoin(site_states, site_states.c.ean == site_turns.c.ean)
_LONG_GONE = timedelta(days=7)


@dataclass(frozen=True)
class Counts:
    online: int
    newly_silent: int
    """Heard in the last week, but not now."""
    at_risk: int
    due: int
    """Yet to be planned in this round."""
    by_fee_czk_mwh: dict[str, int]


class Row(NamedTuple):
    fee_czk_mwh: str | None
    is_fee_at_risk: bool
    fault: str | None
    last_at: datetime | None


def counts(db: Connection, now: datetime) -> Counts:
    is_recent = site_states.c.last_at_ms >= _ms(now - _LONG_GONE)
    conditions = (
        _is("online", now),
        _is("silent", now) & is_recent,
        _is("at_risk", now),
        site_turns.c.round < planning_queue.current_round(db).number,
    )
    query = select(site_turns.c.fee_czk_mwh, func.count(), *(func.count().filter(one) for one in conditions))
    rows = db.execute(query.select_from(_SITES).group_by(site_turns.c.fee_czk_mwh)).all()
    # A removed site has no fee.
    tagged = sorted(tuple(row) for row in rows if row[0] is not None)
    online, silent, at_risk = (sum(row[column] for row in tagged) for column in (2, 3, 4))
    return Counts(online, silent, at_risk, sum(row[5] for row in rows), {row[0]: row[1] for row in tagged})


def eans_that_are(db: Connection, state: State, now: datetime, limit: int | None = None) -> list[str]:
    query = select(site_turns.c.ean).select_from(_SITES).where(_is(state, now))
    return list(db.scalars(query.order_by(site_turns.c.ean).limit(limit)))


def load(db: Connection, eans: Collection[str]) -> dict[str, Row]:
    columns = site_turns.c.ean, site_turns.c.fee_czk_mwh, site_turns.c.is_fee_at_risk, site_turns.c.fault
    rows = db.execute(
        select(*columns, site_states.c.last_at_ms).select_from(_SITES).where(site_turns.c.ean.in_(eans))
    )
    return {
        ean: Row(fee, is_at_risk, fault, None if at_ms is None else from_unix(at_ms / 1000))
        for ean, fee, is_at_risk, fault, at_ms in rows
    }


def _is(state: State, now: datetime) -> ColumnElement[bool]:
    last_ms, since_ms = site_states.c.last_at_ms, _ms(now - OFFLINE_AFTER)
    conditions: dict[State, ColumnElement[bool]] = {
        "online": last_ms >= since_ms,
        "silent": last_ms < since_ms,
        "never": last_ms.is_(None),
        "smart": site_turns.c.is_smart,
        "standard": ~site_turns.c.is_smart,
        "at_risk": site_turns.c.is_fee_at_risk,
        "refused": site_turns.c.fault.is_not(None),
        "doubted": site_turns.c.ean.in_(select(counter_faults.c.ean).where(site_faults.is_lasting(now))),
    }
    return conditions[state]


def _ms(at: datetime) -> int:
    return round(at.timestamp() * 1000)
