"""Whose turn it is to be planned. On PostgreSQL, row locks share the sites out among the processes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, Select, bindparam, delete, exists, func, select, update

from connectors.database import marks, upserts
from connectors.database.schema import site_calls, site_turns

_TURN = select(site_turns.c.ean, site_turns.c.weight, site_turns.c.sent)


class Round(NamedTuple):
    number: int
    epoch: int
    """Rises when the broker may have lost what it retained."""


class Turn(NamedTuple):
    ean: str
    weight: int
    """How many plain homes it takes as long to plan as."""
    sent: bytes
    """Digests of what the broker retains for it."""


@dataclass(frozen=True)
class Standing:
    """What its last turn found, for the views of the whole fleet."""

    weight: int = 1
    fault: str | None = None
    fee_czk_mwh: str | None = None
    is_smart: bool = False
    is_fee_at_risk: bool = False


def enlist(db: Connection, eans: Collection[str]) -> None:
    blank = {"round": 0, "sent": b"", **vars(Standing())}
    upserts.add_new(db, site_turns, [{"ean": ean, **blank} for ean in eans])
    call(db, eans)


def call(db: Connection, eans: Collection[str], is_request: bool = False) -> None:
    """Out of turn.

    It is a table of its own, so that a caller never waits for a site that is being planned.
    """
    upserts.add_tuples(db, site_calls, ("ean", "is_request"), [(ean, is_request) for ean in eans])


def current_round(db: Connection) -> Round:
    return Round(*marks.load(db, "round", (0, 0)))


def start_round(db: Connection, resend: bool) -> None:
    number, epoch = current_round(db)
    marks.save(db, "round", (number + 1, epoch + resend))


def is_round_done(db: Connection) -> bool:
    return not db.scalar(select(exists().where(site_turns.c.round < current_round(db).number)))


def has_work(db: Connection) -> bool:
    return bool(db.scalar(select(exists(site_calls.select())))) or not is_round_done(db)


def lock_called(db: Connection, is_request: bool, but: Collection[str], limit: int) -> list[Turn]:
    called = _TURN.join(site_calls, site_calls.c.ean == site_turns.c.ean).where(
        site_calls.c.is_request == is_request
    )
    return _lock(db, but, called.order_by(site_calls.c.id).limit(limit))


def lock_due(db: Connection, round_number: int, but: Collection[str], limit: int) -> list[Turn]:
    """Those who waited longest, so that a round which is cut short starves nobody.

    Slow homes come together.
    """
    order = site_turns.c.round, site_turns.c.weight, site_turns.c.ean
    return _lock(db, but, _TURN.where(site_turns.c.round < round_number).order_by(*order).limit(limit))


def calls_of(db: Connection, eans: Collection[str]) -> list[int]:
    return list(db.scalars(select(site_calls.c.id).where(site_calls.c.ean.in_(eans))))


def finish(
    db: Connection, round_number: int, done: Sequence[tuple[str, Standing, bytes]], calls: Sequence[int]
) -> None:
    """A call that came meanwhile stays."""
    rows = [{"site": ean, "round": round_number, "sent": sent, **vars(one)} for ean, one, sent in done]
    db.execute(update(site_turns).where(site_turns.c.ean == bindparam("site")), rows)
    if calls:
        db.execute(
            delete(site_calls).where(site_calls.c.id == bindparam("call")), [{"call": one} for one in calls]
        )


def faults(db: Connection) -> tuple[int, tuple[str, str] | None]:
    """How many sites have no optimised plan, and the first with its cause."""
    faulty = site_turns.c.fault.is_not(None)
    first = db.execute(
        select(site_turns.c.ean, site_turns.c.fault).where(faulty).order_by("ean").limit(1)
    ).first()
    return (
        (db.scalar(select(func.count()).where(faulty)) or 0, (first.ean, first.fault)) if first else (0, None)
    )


def _lock(db: Connection, but: Collection[str], query: Select[str, int, bytes]) -> list[Turn]:
    return [
        Turn(*row)
        for row in db.execute(
            query.where(site_turns.c.ean.not_in(but)).with_for_update(of=site_turns, skip_locked=True)
        )
    ]
