"""When intake worked, so that our own outages never count against a site."""

from datetime import datetime, timedelta

from sqlalchemy import Connection, func, insert, select, update

from connectors.database.schema import uptime
from domain.days import QUARTER_S

BEAT_INTERVAL = timedelta(seconds=30)
# A longer silence on one connection means that the process or its machine stood still.
MAX_BEAT_GAP_S = 600
_SILENCE_S = 3 * BEAT_INTERVAL.total_seconds()


def beat(db: Connection, span_id: int | None, now: datetime) -> int:
    """Extend the span `span_id` to `now`, or start one. Returns the span's id."""
    now_s = int(now.timestamp())
    unbroken = update(uptime).where(
        uptime.c.id == span_id, uptime.c.until_s.between(now_s - MAX_BEAT_GAP_S, now_s)
    )
    if span_id is not None and db.execute(unbroken.values(until_s=now_s)).rowcount:
        return span_id
    new_id: int = db.execute(
        insert(uptime).values(from_s=now_s, until_s=now_s).returning(uptime.c.id)
    ).scalar_one()
    return new_id


def was_up_after(db: Connection, at: datetime) -> bool:
    return (db.scalar(select(func.max(uptime.c.until_s))) or 0) > at.timestamp()


def is_up(db: Connection, now: datetime) -> bool:
    return was_up_after(db, now - timedelta(seconds=_SILENCE_S))


def outage_quarters(db: Connection, since_quarter: int, now: datetime) -> set[int]:
    """Quarters that an outage touched."""
    return {
        quarter
        for from_s, until_s in _outages_s(db, since_quarter * QUARTER_S, now)
        for quarter in range(from_s // QUARTER_S, (until_s - 1) // QUARTER_S + 1)
    }


def recent_outage_s(db: Connection, since: datetime, now: datetime) -> int:
    """The whole length of the outages that ended after `since`, or still go on."""
    since_s = int(since.timestamp())
    last_up_s = db.scalar(select(func.max(uptime.c.until_s)).where(uptime.c.from_s <= since_s)) or since_s
    return sum(until_s - from_s for from_s, until_s in _outages_s(db, min(last_up_s, since_s), now))


def _outages_s(db: Connection, since_s: int, now: datetime) -> list[tuple[int, int]]:
    """The time before our very first start is no outage."""
    first_s = db.scalar(select(func.min(uptime.c.from_s)))
    if first_s is None:
        return []
    up_until_s = max(first_s, since_s)
    recent = select(uptime.c.from_s, uptime.c.until_s).where(uptime.c.until_s >= up_until_s)
    gaps_s = []
    for from_s, until_s in db.execute(recent.order_by(uptime.c.from_s)):
        gaps_s.append((up_until_s, from_s))
        up_until_s = max(up_until_s, until_s)
    now_s = int(now.timestamp())
    if now_s - up_until_s > _SILENCE_S:
        gaps_s.append((up_until_s, now_s))
    return [(from_s, until_s) for from_s, until_s in gaps_s if until_s > from_s]
