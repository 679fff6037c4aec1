"""Trouble with each site's data. One row for a kind and day, so a broken sensor cannot fill the table."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, select, update

from connectors.database import upserts
from connectors.database.engine import from_unix
from connectors.database.schema import counter_faults
from domain.days import ONE_DAY, delivery_day
from domain.telemetry import Fault

# A fault that comes again within this time is the same trouble going on.
MAX_PAUSE = timedelta(minutes=20)
# It counts as present for longer, since counters are judged only once a quarter-hour, after it has ended.
PRESENT_FOR = timedelta(minutes=40)
# One that has gone on for so long is no single bad message.
LASTING_AFTER = timedelta(minutes=10)

_COLUMNS = counter_faults.c


class SiteFault(NamedTuple):
    ean: str
    day: date
    kind: str
    reason: str
    since: datetime | None
    last: datetime | None
    """The two are None in rows from before database format 0006, and after `end_all`."""

    def goes_on(self, now: datetime) -> bool:
        return self.last is not None and now - self.last <= PRESENT_FOR


def note(db: Connection, seen: Sequence[tuple[str, datetime, Fault]]) -> list[tuple[str, Fault]]:
    """Each is a site, a time and a fault. Returns those that are the first of their kind on their day."""
    if not seen:
        return []
    days = [delivery_day(at) for _, at, _ in seen]
    of_days = (
        _COLUMNS.ean.in_({ean for ean, _, _ in seen}),
        _COLUMNS.day.between(min(days) - ONE_DAY, max(days)),
    )
    rows = {(one.ean, one.day, one.kind): one for one in _load(db, *of_days)}
    changed, new = {}, []
    for (ean, at, fault), day in sorted(zip(seen, days, strict=True), key=lambda one: one[0][1]):
        key = ean, day, fault.kind
        if key not in rows:
            new.append((ean, fault))
        old = rows.get(key) or rows.get((ean, day - ONE_DAY, fault.kind))
        if old and old.last and old.last >= at and key in rows:
            continue
        since = old.since if old and old.last and at - old.last <= MAX_PAUSE else at
        rows[key] = changed[key] = SiteFault(ean, day, fault.kind, fault.reason, since, at)
    upserts.put_tuples(
        db,
        counter_faults,
        ("ean", "day", "kind", "reason", "since_at_s", "last_at_s"),
        [(*one[:4], _unix_s(one.since), _unix_s(one.last)) for _, one in sorted(changed.items())],
    )
    return new


def end_all(db: Connection, ean: str, now: datetime) -> None:
    """They stay on record, but no longer count as going on."""
    present = _COLUMNS.ean == ean, _COLUMNS.last_at_s >= _unix_s(now - PRESENT_FOR)
    db.execute(update(counter_faults).where(*present).values(since_at_s=None, last_at_s=None))


def latest(db: Connection, ean: str, limit: int) -> list[SiteFault]:
    return _load(db, _COLUMNS.ean == ean, limit=limit)


def going_on(db: Connection, eans: Collection[str], now: datetime) -> dict[str, list[Fault]]:
    """By site, the latest fault of each kind."""
    by_site: dict[str, dict[str, Fault]] = defaultdict(dict)
    for one in _load(db, _COLUMNS.ean.in_(eans), _COLUMNS.last_at_s >= _unix_s(now - PRESENT_FOR)):
        by_site[one.ean].setdefault(one.kind, Fault(one.kind, one.reason))
    return {ean: list(faults.values()) for ean, faults in by_site.items()}


def last_kinds(
    db: Connection, eans: Collection[str], kinds: Collection[str], first: date, last: date
) -> dict[str, str]:
    """By site, which of `kinds` was seen last on those days."""
    found = _load(db, _COLUMNS.ean.in_(eans), _COLUMNS.kind.in_(kinds), _COLUMNS.day.between(first, last))
    return {one.ean: one.kind for one in reversed(found)}


def lasting(db: Connection, now: datetime) -> list[SiteFault]:
    return _load(db, is_lasting(now))


def is_lasting(now: datetime) -> ColumnElement[bool]:
    return (_COLUMNS.last_at_s >= _unix_s(now - PRESENT_FOR)) & (
        _COLUMNS.last_at_s - _COLUMNS.since_at_s >= int(LASTING_AFTER.total_seconds())
    )


def _load(db: Connection, *conditions: ColumnElement[bool], limit: int | None = None) -> list[SiteFault]:
    order = _COLUMNS.day.desc(), _COLUMNS.last_at_s.desc().nulls_last(), _COLUMNS.ean, _COLUMNS.kind
    return [
        SiteFault(*row[:4], *(at_s and from_unix(at_s) for at_s in row[4:]))
        for row in db.execute(select(counter_faults).where(*conditions).order_by(*order).limit(limit))
    ]


def _unix_s(at: datetime | None) -> int | None:
    return None if at is None else int(at.timestamp())
