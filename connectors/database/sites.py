"""Sites. A change is a new version, so that past days keep the facts that held on them."""

import threading
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from pydantic import TypeAdapter
from sqlalchemy import ARRAY, ColumnElement, Connection, String, any_, insert, literal, or_, select, true

from connectors.database import checkpoints, planning_queue
from connectors.database.schema import site_versions
from domain.sites import Site, SiteHistory

FACTS = TypeAdapter(Site)
_NO_HISTORY = SiteHistory(())
ERASURES = "erasures"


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


def add_versions(
    db: Connection, versions: Sequence[tuple[date, Site]], by: str | None = None, at: datetime | None = None
) -> None:
    """Each replaces those of its site that were to start on its day or later."""
    made = {"changed_by": by, "changed_at_s": at and int(at.timestamp())}
    rows = [
        {"ean": site.ean, "from_day": day, "facts": FACTS.dump_json(site).decode(), **made}
        for day, site in versions
    ]
    if rows:
        db.execute(insert(site_versions), rows)
        planning_queue.add_sites(db, list(dict.fromkeys(site.ean for _, site in versions)))


def lock_sites(db: Connection, eans: Collection[str]) -> None:
    """Until the commit, nobody else writes their samples, quarter-hours or tags.

    In one order, against deadlock.
    """
    if db.dialect.name != "sqlite" and eans:
        of_sites = site_versions.c.ean == any_(literal(list(eans), ARRAY(String)))
        db.execute(select(site_versions.c.id).where(of_sites).order_by(site_versions.c.id).with_for_update())


def load_sites(db: Connection, ean: str | None = None) -> dict[str, SiteHistory]:
    sites: dict[str, SiteHistory] = {}
    _read_versions(db, sites, true() if ean is None else site_versions.c.ean == ean)
    return sites


def load_sites_naming(db: Connection, eans: Collection[str]) -> dict[str, SiteHistory]:
    """Those that ever had one of a few `eans`, as their own or as their production EAN."""
    naming = select(site_versions.c.ean).where(or_(*map(site_versions.c.facts.contains, eans)))
    sites: dict[str, SiteHistory] = {}
    _read_versions(db, sites, site_versions.c.ean.in_(naming))
    return sites


class SiteCache:
    """All sites in memory, kept in step with imports that another process makes."""

    def __init__(self) -> None:
        self._sites: dict[str, SiteHistory] = {}
        self._last_id = 0
        self._erasures = 0
        self._lock = threading.Lock()
        self._served: tuple[date, dict[str, Site]] | None = None
        self._contracts: tuple[object, list[Site]] | None = None

    def refresh(self, db: Connection) -> Mapping[str, SiteHistory]:
        with self._lock:
            if (erasures := checkpoints.load(db, ERASURES, 0)) > self._erasures:
                self._sites, self._last_id, self._erasures, self._served = {}, 0, erasures, None
            if erasures < self._erasures:
                return self._sites  # This snapshot still has the erased site.
            last_id, changed = _read_versions(db, self._sites, site_versions.c.id > self._last_id)
            self._last_id = max(self._last_id, last_id)
            if changed and self._served:
                # A copy, since other threads may be going through the old one.
                day, served = self._served[0], dict(self._served[1])
                for ean in changed:
                    served[ean] = self._sites[ean].on(day)
                    if self._sites[ean].is_removed:
                        del served[ean]
                self._served = day, served
            return self._sites

    def served_on(self, db: Connection, day: date) -> Mapping[str, Site]:
        """The facts on `day` of the sites that are not removed."""
        self.refresh(db)
        with self._lock:
            if self._served is None or self._served[0] != day:
                self._served = (
                    day,
                    {ean: one.on(day) for ean, one in self._sites.items() if not one.is_removed},
                )
            return self._served[1]

    def first_own_quarter(self, ean: str, day: date) -> int:
        """That of `SiteHistory`, as of the last refresh."""
        return history.first_own_quarter(day) if (history := self._sites.get(ean)) else 0

    def __len__(self) -> int:
        return len(self._sites)

    def one_of_each_contract(self, db: Connection, day: date) -> list[Site]:
        """One site for each distinct contract that holds on `day` or starts later."""
        served, kept = self.served_on(db, day), self._contracts
        if kept is None or kept[0] is not served:
            sites = (*served.values(), *(history.versions[-1][1] for history in self.histories(db)))
            self._contracts = kept = (
                served,
                list({site.contract: site for site in sites if not site.is_removed}.values()),
            )
        return kept[1]

    def histories(self, db: Connection) -> list[SiteHistory]:
        self.refresh(db)
        with self._lock:
            return list(self._sites.values())


def _read_versions(
    db: Connection, sites: dict[str, SiteHistory], which: ColumnElement[bool]
) -> tuple[int, set[str]]:
    """Returns the last one's id, or 0, and their sites."""
    last_id, eans = 0, set()
    columns = site_versions.c["id", "ean", "from_day", "facts"]
    for number, ean, from_day, facts in db.execute(
        select(*columns).where(which).order_by(site_versions.c.id)
    ):
        sites[ean] = sites.get(ean, _NO_HISTORY).with_version(from_day, FACTS.validate_json(facts))
        last_id = number
        eans.add(ean)
    return last_id, eans
