"""Sites. A change is a new version, so that past days keep the facts that held on them."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, insert, select, true

from connectors.database.schema import site_versions
from domain.sites import Site, SiteHistory

_FACTS = TypeAdapter(Site)


@dataclass(frozen=True)
class Saved:
    added: int
    changed: int
    unchanged: int


def save_sites(db: Connection, sites: Sequence[Site], from_day: date) -> Saved:
    """The facts hold from `from_day` on, in place of any that were to start later."""
    known = load_sites(db, sites[0].ean if len(sites) == 1 else None)
    differing = [
        site for site in sites if site.ean not in known or not known[site.ean].is_from(from_day, site)
    ]
    add_versions(db, [(from_day, site) for site in differing])
    added = sum(site.ean not in known or known[site.ean].is_removed for site in differing)
    return Saved(added, len(differing) - added, len(sites) - len(differing))


def add_versions(db: Connection, versions: Sequence[tuple[date, Site]]) -> None:
    """Each replaces those of its site that were to start on its day or later."""
    rows = [
        {"ean": site.ean, "from_day": day, "facts": _FACTS.dump_json(site).decode()} for day, site in versions
    ]
    if rows:
        db.execute(insert(site_versions), rows)


def load_sites(db: Connection, ean: str | None = None) -> dict[str, SiteHistory]:
    sites: dict[str, SiteHistory] = {}
    _read_versions(db, sites, true() if ean is None else site_versions.c.ean == ean)
    return sites


class SiteCache:
    """All sites in memory, kept in step with imports that another process makes."""

    def __init__(self) -> None:
        self._sites: dict[str, SiteHistory] = {}
        self._last_id = 0
        self._changed: set[str] = set()
        self._lock = threading.Lock()

    def refresh(self, db: Connection) -> Mapping[str, SiteHistory]:
        with self._lock:
            if added := _read_versions(db, self._sites, site_versions.c.id > self._last_id):
                self._last_id = max(added)
                self._changed.update(added.values())
        return self._sites

    def eans(self) -> list[str]:
        with self._lock:
            return sorted(self._sites)

    def served_on(self, day: date) -> list[Site]:
        with self._lock:
            return [history.on(day) for history in self._sites.values() if not history.is_removed]

    def take_changed(self) -> set[str]:
        with self._lock:
            changed, self._changed = self._changed, set()
        return changed


def _read_versions(
    db: Connection, sites: dict[str, SiteHistory], which: ColumnElement[bool]
) -> dict[int, str]:
    added = {}
    for row in db.execute(select(site_versions).where(which).order_by(site_versions.c.id)):
        site = _FACTS.validate_json(row.facts)
        sites[row.ean] = sites.get(row.ean, SiteHistory(())).with_version(row.from_day, site)
        added[row.id] = row.ean
    return added
