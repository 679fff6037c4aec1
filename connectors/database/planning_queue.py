"""The queue of sites to plan. On PostgreSQL, row locks share them out among the processes.

Every site is due once in each round. A replan request puts it ahead of the others.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, Select, bindparam, delete, exists, func, select, update

from connectors.database import checkpoints, upserts
from connectors.database.schema import site_calls, site_turns

_ENTRY = select(site_turns.c.ean, site_turns.c.weight, site_turns.c.sent)


class Round(NamedTuple):
    number: int
    epoch: int
    """Rises when the broker may have lost its retained messages, so that all are sent again."""


class QueueEntry(NamedTuple):
    ean: str
    weight: int
    """Its planning time, where a home with only a battery counts 1."""
    sent: bytes
    """Hashes of the site's retained messages, so that an unchanged one is not sent again."""


@dataclass(frozen=True)
class SiteStatus:
    """What was found when the site was last planned, for the views of the whole fleet."""

    weight: int = 1
    fault: str | None = None
    fee_czk_mwh: str | None = None
    is_smart: bool = False
    is_fee_at_risk: bool = False


def add_sites(db: Connection, eans: Collection[str]) -> None:
    blank = {"round": 0, "sent": b"", **vars(SiteStatus())}
    upserts.add_new(db, site_turns, [{"ean": ean, **blank} for ean in eans])
    request_replan(db, eans)


def request_replan(db: Connection, eans: Collection[str], is_request: bool = False) -> None:
    """Have the sites planned now, ahead of the round.

    The requests have a table of their own, so that the caller never waits for a site that is being planned.
    """
    upserts.add_tuples(db, site_calls, ("ean", "is_request"), [(ean, is_request) for ean in eans])


def current_round(db: Connection) -> Round:
    return Round(*checkpoints.load(db, "round", (0, 0)))


def start_round(db: Connection, resend: bool) -> None:
    number, epoch = current_round(db)
    checkpoints.save(db, "round", (number + 1, epoch + resend))


def is_round_done(db: Connection) -> bool:
    return not db.scalar(select(exists().where(site_turns.c.round < current_round(db).number)))


def has_work(db: Connection) -> bool:
    return bool(db.scalar(select(exists(site_calls.select())))) or not is_round_done(db)


def lock_requested(db: Connection, is_request: bool, but: Collection[str], limit: int) -> list[QueueEntry]:
    requested = _ENTRY.join(site_calls, site_calls.c.ean == site_turns.c.ean).where(
        site_calls.c.is_request == is_request
    )
    return _lock(db, but, requested.order_by(site_calls.c.id).limit(limit))


def lock_due(db: Connection, round_number: int, but: Collection[str], limit: int) -> list[QueueEntry]:
    """The sites that have waited longest, so that a round which is cut short skips none for ever.

    Homes that are slow to plan go into the same batches.
    """
    order = site_turns.c.round, site_turns.c.weight, site_turns.c.ean
    return _lock(db, but, _ENTRY.where(site_turns.c.round < round_number).order_by(*order).limit(limit))


def replan_requests_of(db: Connection, eans: Collection[str]) -> list[int]:
    return list(db.scalars(select(site_calls.c.id).where(site_calls.c.ean.in_(eans))))


def finish(
    db: Connection,
    round_number: int,
    done: Sequence[tuple[str, SiteStatus, bytes]],
    replan_requests: Sequence[int],
) -> None:
    """A replan request that came meanwhile stays in the queue."""
    rows = [{"site": ean, "round": round_number, "sent": sent, **vars(one)} for ean, one, sent in done]
    db.execute(update(site_turns).where(site_turns.c.ean == bindparam("site")), rows)
    if replan_requests:
        db.execute(
            delete(site_calls).where(site_calls.c.id == bindparam("request")),
            [{"request": one} for one in replan_requests],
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


def _lock(db: Connection, but: Collection[str], query: Select[str, int, bytes]) -> list[QueueEntry]:
    return [
        QueueEntry(*row)
        for row in db.execute(
            query.where(site_turns.c.ean.not_in(but)).with_for_update(of=site_turns, skip_locked=True)
        )
    ]
