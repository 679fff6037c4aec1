"""Fee tags and overrides. They are appended, and the newest row of a day holds."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import Connection, delete, func, insert, select, true

from connectors.database import planning_queue
from connectors.database.engine import from_unix
from connectors.database.schema import fee_overrides, fee_tags
from domain.fee import FeeTag, Override
from domain.sites import Supply


@dataclass(frozen=True)
class OverrideRecord:
    day: date
    eligible: bool | None
    reason: str
    author: str
    made_at: datetime


def add_tags(db: Connection, tags: Sequence[FeeTag]) -> None:
    rows = [
        {
            "ean": tag.ean,
            "day": tag.day,
            "eligible": tag.eligible,
            "trade_fee_czk_mwh": str(tag.trade_fee_czk_mwh),
            "provisional": tag.provisional,
            "reasons": tag.reasons,
            "reason_codes": tag.reason_codes,
            "override_reason": tag.override.reason if tag.override else None,
            "override_author": tag.override.author if tag.override else None,
            "tagged_at_s": int(tag.tagged_at.timestamp()),
        }
        for tag in tags
    ]
    if rows:
        db.execute(insert(fee_tags), rows)


def tag_history(db: Connection, eans: Collection[str], first: date, last: date) -> list[FeeTag]:
    query = select(fee_tags).where(fee_tags.c.ean.in_(eans), fee_tags.c.day.between(first, last))
    return [
        FeeTag(
            ean=row.ean,
            day=row.day,
            eligible=row.eligible,
            trade_fee_czk_mwh=Decimal(row.trade_fee_czk_mwh),
            provisional=row.provisional,
            reasons=tuple(row.reasons),
            reason_codes=tuple(row.reason_codes),
            override=Override(row.eligible, row.override_reason, row.override_author)
            if row.override_reason
            else None,
            tagged_at=from_unix(row.tagged_at_s),
        )
        for row in db.execute(query.order_by(fee_tags.c.ean, fee_tags.c.day, fee_tags.c.id))
    ]


def current_tags(
    db: Connection, eans: Collection[str], first: date, last: date
) -> dict[tuple[str, date], FeeTag]:
    return {(tag.ean, tag.day): tag for tag in tag_history(db, eans, first, last)}


def verdicts(db: Connection, ean: str, first: date, last: date) -> dict[date, tuple[bool, bool]]:
    """For each tagged day, whether it has the lower fee, and whether the day is closed."""
    query = select(fee_tags.c.day, fee_tags.c.eligible, fee_tags.c.provisional)
    rows = db.execute(
        query.where(fee_tags.c.ean == ean, fee_tags.c.day.between(first, last)).order_by(fee_tags.c.id)
    )
    return {day: (eligible, not provisional) for day, eligible, provisional in rows}


def last_tagged_days(db: Connection, eans: Collection[str]) -> dict[str, date]:
    query = select(fee_tags.c.ean, func.max(fee_tags.c.day)).where(fee_tags.c.ean.in_(eans))
    return dict(db.execute(query.group_by(fee_tags.c.ean)).all())


def add_overrides(db: Connection, ean: str, records: Iterable[OverrideRecord]) -> None:
    rows = [
        {
            "ean": ean,
            "day": record.day,
            "eligible": record.eligible,
            "reason": record.reason,
            "author": record.author,
            "made_at_s": int(record.made_at.timestamp()),
        }
        for record in records
    ]
    db.execute(insert(fee_overrides), rows)
    planning_queue.request_replan(db, [ean])


def drop_overrides(db: Connection, supply: Supply, made_before: datetime | None) -> bool:
    """Delete overrides on the supply's days, and the tags that quote them. Whether there were any."""
    is_old = fee_overrides.c.made_at_s < int(made_before.timestamp()) if made_before else true()
    days = supply.first_day, supply.last_day or date.max
    dropped = delete(fee_overrides).where(
        fee_overrides.c.ean == supply.ean, fee_overrides.c.day.between(*days), is_old
    )
    reasons = set(db.scalars(dropped.returning(fee_overrides.c.reason)))
    if reasons:
        quoting = fee_tags.c.day.between(*days), fee_tags.c.override_reason.in_(reasons)
        db.execute(delete(fee_tags).where(fee_tags.c.ean == supply.ean, *quoting))
    return bool(reasons)


def override_history(
    db: Connection, eans: Collection[str], first: date, last: date
) -> list[tuple[str, OverrideRecord]]:
    query = select(fee_overrides).where(
        fee_overrides.c.ean.in_(eans), fee_overrides.c.day.between(first, last)
    )
    return [
        (row.ean, OverrideRecord(row.day, row.eligible, row.reason, row.author, from_unix(row.made_at_s)))
        for row in db.execute(query.order_by(fee_overrides.c.id))
    ]


def current_overrides(
    db: Connection, eans: Collection[str], first: date, last: date
) -> dict[tuple[str, date], Override | None]:
    return {
        (ean, record.day): None
        if record.eligible is None
        else Override(record.eligible, record.reason, record.author)
        for ean, record in override_history(db, eans, first, last)
    }
