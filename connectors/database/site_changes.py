"""Every version of a site's facts that was ever stored, replaced ones included, and whose each is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

from sqlalchemy import Connection, delete, select, update

from connectors.database.engine import from_unix
from connectors.database.schema import site_versions
from connectors.database.sites import FACTS
from domain.days import ONE_DAY
from domain.sites import NEW_CUSTOMER, Site, SiteHistory, Supply


@dataclass(frozen=True)
class StoredVersion:
    id: int
    from_day: date
    site: Site
    changed_by: str | None
    changed_at: datetime | None
    """The two are None in rows from before database format 0007."""
    is_replaced: bool = False


def load(db: Connection, ean: str) -> list[StoredVersion]:
    """In the order in which they were stored."""
    stored, history = [], SiteHistory(())
    for row in db.execute(select(site_versions).where(site_versions.c.ean == ean).order_by("id")):
        site, at = FACTS.validate_json(row.facts), row.changed_at_s and from_unix(row.changed_at_s)
        stored.append(StoredVersion(row.id, row.from_day, site, row.changed_by, at))
        history = history.with_version(row.from_day, site)
    holding = {id(site) for _, site in history.versions}
    return [replace(one, is_replaced=id(one.site) not in holding) for one in stored]


def of_supply(db: Connection, history: SiteHistory, supply: Supply) -> list[StoredVersion]:
    return [one for one in load(db, history.ean) if _supply_of(one, history) == supply]


def erase(db: Connection, history: SiteHistory, supply: Supply) -> int:
    """One version stays, to say that nobody is supplied on those days. The site must have another supply."""
    versions = of_supply(db, history, supply)
    other = next(one for one in reversed(history.supplies) if one != supply)
    blank = replace(history.on(other.first_day), **NEW_CUSTOMER, export_ean=None, is_removed=True)
    # The last one, since a version replaces only those that were stored before it.
    kept = max(one.id for one in versions if not one.is_replaced)
    db.execute(delete(site_versions).where(site_versions.c.id.in_({one.id for one in versions} - {kept})))
    db.execute(
        update(site_versions)
        .where(site_versions.c.id == kept)
        .values(
            from_day=supply.first_day,
            facts=FACTS.dump_json(blank).decode(),
            changed_by=None,
            changed_at_s=None,
        )
    )
    return len(versions)


def _supply_of(version: StoredVersion, history: SiteHistory) -> Supply | None:
    """A replaced version may be dated in another customer's days, so whom it names comes first."""
    site, supplies = version.site, history.supplies
    day = version.from_day - ONE_DAY * site.is_removed
    named: Sequence[Supply] = ()
    if version.is_replaced:
        named = [one for one in supplies if site.customer_id and one.customer_id == site.customer_id] or [
            one
            for one in supplies
            for since, held in history.versions
            if site.customer_name and held.customer_name == site.customer_name and one.covers(since)
        ]
    candidates = named or supplies
    return next((one for one in reversed(candidates) if one.first_day <= day), next(iter(named), None))
