"""Refused messages: all are counted, and the newest are kept."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, delete, func, insert, select, update

from connectors.database import upserts
from connectors.database.engine import from_unix
from connectors.database.schema import dead_letter_counts, dead_letters

MAX_EAN_CHARS, MAX_REASON_CHARS, MAX_PAYLOAD_CHARS = 40, 500, 2000


@dataclass(frozen=True)
class DeadLetter:
    received_at: datetime
    ean: str
    kind: str
    reason: str
    payload: str


def add(db: Connection, letters: Sequence[DeadLetter], limit: int) -> None:
    if not letters:
        return
    rows = [
        {
            "received_at_s": int(letter.received_at.timestamp()),
            "ean": printable(letter.ean, MAX_EAN_CHARS),
            "kind": letter.kind,
            "reason": printable(letter.reason, MAX_REASON_CHARS),
            "payload": printable(letter.payload, MAX_PAYLOAD_CHARS),
        }
        for letter in letters[-limit:]
    ]
    # Lock the counts first, so that two processes never delete the same old rows at once.
    totals = sorted(Counter(letter.kind for letter in letters).items())
    upserts.add_new(db, dead_letter_counts, [{"kind": kind, "total": 0} for kind, _ in totals])
    db.execute(select(dead_letter_counts).order_by("kind").with_for_update()).all()
    for kind, total in totals:
        counted = update(dead_letter_counts).where(dead_letter_counts.c.kind == kind)
        db.execute(counted.values(total=dead_letter_counts.c.total + total))
    db.execute(insert(dead_letters), rows)
    newest_id = select(func.max(dead_letters.c.id)).scalar_subquery()
    db.execute(delete(dead_letters).where(dead_letters.c.id <= newest_id - limit))


def latest(db: Connection, limit: int, ean: str | None = None) -> list[DeadLetter]:
    query = select(dead_letters).order_by(dead_letters.c.id.desc()).limit(limit)
    rows = db.execute(query if ean is None else query.where(dead_letters.c.ean == ean))
    return [
        DeadLetter(from_unix(row.received_at_s), row.ean, row.kind, row.reason, row.payload) for row in rows
    ]


def senders(db: Connection, kind: str, since: datetime) -> list[str]:
    is_recent = dead_letters.c.received_at_s >= int(since.timestamp())
    return sorted(
        db.scalars(select(dead_letters.c.ean).where(dead_letters.c.kind == kind, is_recent).distinct())
    )


def counts(db: Connection) -> dict[str, int]:
    return {row.kind: row.total for row in db.execute(select(dead_letter_counts).order_by("kind"))}


def printable(text: str, max_chars: int) -> str:
    """Escapes what a database would refuse or a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:max_chars])
