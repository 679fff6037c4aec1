"""Work out what a sites file changes, before anything is stored."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from connectors.files.sites import SiteRow, whole_site
from domain.errors import InputError, list_faults, located
from domain.sites import DEFAULTS, NEW_CUSTOMER, Site, SiteHistory, are_two_customers
from service.sites.changes import Change, check_customers, check_return
from service.sites.site_views import describe_facts, describe_history

_NAMED_SITES = 3
_Entries = list[dict[str, Any]]


@dataclass
class Report:
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    reset: _Entries = field(default_factory=list)
    """Facts that go back to their default."""
    dropped: _Entries = field(default_factory=list)
    """Changes that were dated later."""
    enrolled_again: list[str] = field(default_factory=list)
    new_customers: _Entries = field(default_factory=list)


def plan_import(
    known: Mapping[str, SiteHistory],
    rows: Sequence[SiteRow],
    from_day: date,
    today: date,
    merge: bool,
    check_site: Callable[[Site, date], None],
) -> tuple[list[Change], Report]:
    """Or an error that lists every bad row."""
    changes, report, faults = [], Report(), []
    for row in rows:
        before = known.get(row.ean)
        try:
            with located(f"line {row.line}"):
                versions = _merged(before, row, from_day) if merge else _replaced(before, row, from_day)
                if not versions:
                    report.unchanged += 1
                    continue
                for day, site in versions if merge else ():
                    check_site(site, day)
                change = Change(before, versions)
                check_return(change, today)
                check_customers(change, today)
        except InputError as error:
            faults.append(str(error))
            continue
        changes.append(change)
        _count(report, change, merge)
    if faults:
        raise InputError(f"nothing was imported\n  {list_faults(faults)}")
    return changes, report


def _replaced(before: SiteHistory | None, row: SiteRow, day: date) -> list[tuple[date, Site]]:
    site = whole_site(row.facts)
    if before is None:
        return [(day, site)]
    supply = before.supply_on(max(day, before.enrolled_on))
    if supply and not are_two_customers(supply.customer_id, site.customer_id):
        # A file that does not say who the customer is leaves them as they are.
        name = site.customer_name or before.on(day).customer_name
        site = replace(site, customer_id=site.customer_id or supply.customer_id, customer_name=name)
    return [] if before.is_from(day, site) else [(day, site)]


def _merged(before: SiteHistory | None, row: SiteRow, day: date) -> list[tuple[date, Site]]:
    if before is None:
        with located(f"{row.ean} is not enrolled yet"):
            return [(day, whole_site(row.facts))]
    if before.is_removed and day > (before.last_day or day):
        return [(day, replace(before.on(day), **NEW_CUSTOMER | row.facts, is_removed=False))]
    if not before.is_supplied(day):
        raise InputError(f"{row.ean} is not supplied on {day}; choose another --from")
    versions = before.amended(day, row.facts)
    return [] if versions[0][1] == before.on(day) else versions


def _count(report: Report, change: Change, merge: bool) -> None:
    before, (day, site) = change.before, change.versions[0]
    if before is None:
        report.added += 1
        return
    ean = before.ean
    if before.is_removed and not change.after.is_removed:
        report.added += 1
        report.enrolled_again.append(ean)
    else:
        report.changed += 1
    old = before.on(day)
    if lost := [name for name, default in DEFAULTS.items() if vars(site)[name] == default != vars(old)[name]]:
        was = describe_facts(old)
        report.reset += [{"ean": ean, "fact": name, "was": was[name]} for name in lost if name in was]
    if not merge and before.versions[-1][0] > max(day, before.enrolled_on):
        later = [one for one in describe_history(before)[1:] if one["from"] > day.isoformat()]
        report.dropped += [{"ean": ean, **one} for one in later if one["changes"]]
    report.new_customers += [
        {"ean": ean, "from": one.first_day.isoformat(), "customer_id": one.customer_id}
        for one in change.new_supplies
    ]


def summarise(report: Report) -> Iterator[str]:
    """A line for each kind of change, with its first few sites, however large the fleet."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for one in report.reset:
        kinds[f"Reset {one['fact']}"].append(f"{one['ean']} (was {one['was']})")
    for one in report.dropped:
        for name, value in one["changes"].items():
            what = f"change of {name}" if name != "is_removed" else "removal" if value else "return"
            kinds[f"Dropped a later {what}"].append(f"{one['ean']} (from {one['from']})")
    for ean in report.enrolled_again:
        kinds["Enrolled again"].append(ean)
    for one in report.new_customers:
        kinds["New customer"].append(f"{one['ean']} ({one['customer_id'] or 'no id'})")
    for kind, sites in kinds.items():
        more = len(sites) - _NAMED_SITES
        yield f"{kind}: {', '.join(sites[:_NAMED_SITES])}{f' and {more} more' if more > 0 else ''}"
    if any(len(sites) > _NAMED_SITES for sites in kinds.values()):
        yield "With --json, every site is named."
