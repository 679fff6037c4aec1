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
    known = load_sites(db)
    differing = [
        site for site in sites if site.ean not in known or not known[site.ean].is_from(from_day, site)
    ]
    if differing:
        rows = [
            {"ean": site.ean, "from_day": from_day, "facts": _FACTS.dump_json(site).decode()}
            for site in differing
        ]
        db.execute(insert(site_versions), rows)
    added = sum(site.ean not in known for site in differing)
    return Saved(added, len(differing) - added, len(sites) - len(differing))


def load_sites(db: Connection, ean: str | None = None) -> dict[str, SiteHistory]:
    sites: dict[str, SiteHistory] = {}
    _add_versions(db, sites, true() if ean is None else site_versions.c.ean == ean)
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
            if added := _add_versions(db, self._sites, site_versions.c.id > self._last_id):
                self._last_id = max(added)
                self._changed.update(added.values())
        return self._sites

    def eans(self) -> list[str]:
        with self._lock:
            return sorted(self._sites)

    def take_changed(self) -> set[str]:
        with self._lock:
            changed, self._changed = self._changed, set()
        return changed


def _add_versions(
    db: Connection, sites: dict[str, SiteHistory], which: ColumnElement[bool]
) -> dict[int, str]:
    added = {}
    for row in db.execute(select(site_versions).where(which).order_by(site_versions.c.id)):
        earlier = sites[row.ean].versions if row.ean in sites else ()
        kept = tuple(version for version in earlier if version[0] < row.from_day)
        sites[row.ean] = SiteHistory((*kept, (row.from_day, _FACTS.validate_json(row.facts))))
        added[row.id] = row.ean
    return added
