"""A production EAN belongs to one site at a time, or one export would be paid for twice."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from datetime import date
from itertools import pairwise

from domain.errors import InputError, list_faults
from domain.sites import SiteHistory


def check_export_eans(sites: Mapping[str, SiteHistory], changed: Collection[str]) -> None:
    uses = defaultdict(list)
    for history in sites.values():
        for export_ean, first, end in _uses(history):
            uses[export_ean].append((history.ean, first, end))
    faults = {}
    for export_ean, of_sites in uses.items():
        for ean, _, _ in of_sites:
            if export_ean in sites and not sites[export_ean].is_removed:
                faults[ean, export_ean] = f"{export_ean} is a site, so it is not the export_ean of {ean}"
        # If any two overlap, then so do two that follow each other.
        for (ean, _, end), (other, day, _) in pairwise(sorted(of_sites, key=lambda use: use[1])):
            if day < end:
                faults[ean, other] = f"{export_ean} is the export_ean of both {ean} and {other} on {day}"
    if new := [fault for eans, fault in faults.items() if any(ean in changed for ean in eans)]:
        raise InputError(list_faults(new))


def _uses(history: SiteHistory) -> Iterator[tuple[str, date, date]]:
    """Each production EAN, its first day, and the day after its last."""
    ends = [since for since, _ in history.versions[1:]]
    for (since, site), end in zip(history.versions, [*ends, date.max], strict=True):
        if site.export_ean and not site.is_removed:
            yield site.export_ean, since, end
