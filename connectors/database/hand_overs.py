"""The changes of customer that are dated ahead, and wait for the daemon."""

from collections.abc import Iterable
from datetime import date

from sqlalchemy import Connection, select

from connectors.database import checkpoints
from connectors.database.schema import fee_overrides, site_versions

_WAITING, _SEPARATED = "hand_overs_waiting", "customers_separated"


def waiting(db: Connection) -> list[tuple[str, date]]:
    """Each is a site, and its new customer's first day."""
    return [(ean, date.fromisoformat(day)) for ean, day in checkpoints.load(db, _WAITING, [])]


def save_waiting(db: Connection, entries: Iterable[tuple[str, date]]) -> None:
    checkpoints.save(db, _WAITING, sorted([ean, day.isoformat()] for ean, day in entries) or None)


def is_separated(db: Connection) -> bool:
    """Whether the overrides that the first release handed on to a new customer have been dropped."""
    return bool(checkpoints.load(db, _SEPARATED))


def mark_separated(db: Connection) -> None:
    checkpoints.save(db, _SEPARATED, True)


def sites_of_first_release(db: Connection) -> list[str]:
    """Those with an override, and with facts from before it was kept who changed them."""
    old = select(site_versions.c.ean).where(site_versions.c.changed_at_s.is_(None))
    return list(db.scalars(select(fee_overrides.c.ean).where(fee_overrides.c.ean.in_(old)).distinct()))
