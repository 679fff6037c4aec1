"""A change of one site's facts, and what it does to the site's customers."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from domain.errors import InputError
from domain.sites import Site, SiteHistory, Supply
from service.sites.export_eans import check_export_eans


@dataclass(frozen=True)
class Change:
    """New versions of one site's facts, oldest first."""

    before: SiteHistory | None
    versions: Sequence[tuple[date, Site]]

    @cached_property
    def after(self) -> SiteHistory:
        history = self.before or SiteHistory(())
        for day, site in self.versions:
            history = history.with_version(day, site)
        return history

    @property
    def new_supplies(self) -> list[Supply]:
        """Those that it starts after another."""
        if self.before is None:
            return []
        known = {self.after.enrolled_on, *(one.first_day for one in self.before.supplies)}
        return [one for one in self.after.supplies if one.first_day not in known]


def check_return(change: Change, today: date) -> None:
    day, site = change.versions[0]
    if change.before and day > today and change.before.on(day).is_removed:
        raise InputError(f"{site.ean} was removed; enrol it again on the day that it returns, not before")


def check_customers(change: Change, today: date) -> None:
    """Refuses what would give one customer's days to another, or end a customer by accident."""
    day, site = change.versions[0]
    for supply in change.before.supplies if change.before else ():
        old_id, new = supply.customer_id, change.after.supply_on(max(day, supply.first_day))
        if not (old_id and new and new.customer_id and old_id != new.customer_id):
            continue
        if supply.covers(day) and old_id.lstrip("0").casefold() == new.customer_id.lstrip("0").casefold():
            raise InputError(
                f"customer_id {new.customer_id} differs from {old_id} only in leading zeros or capitals; "
                f"`spotpilot sites update {site.ean} --customer-id ID --same-customer` corrects an id"
            )
        if day < supply.first_day <= today:
            raise InputError(
                f"{site.ean} supplies {supply}, and those days would go to {new.customer_id}; "
                "give a later --from"
            )


def check_together(known: Mapping[str, SiteHistory], changes: Sequence[Change]) -> None:
    changed = {change.after.ean: change.after for change in changes}
    check_export_eans({**known, **changed}, changed.keys())


def customer_notes(changes: Sequence[Change]) -> Iterator[str]:
    """Where it may surprise the user who the customer now is."""
    eans_of = defaultdict(list)
    for change in changes:
        for text in _customer_notes(change):
            eans_of[text].append(change.after.ean)
    for text, eans in eans_of.items():
        yield f"{text}: {len(eans)}, the first {eans[0]}"


def _customer_notes(change: Change) -> Iterator[str]:
    day, site = change.versions[0]
    if (before := change.before) is None:
        return
    old, new = before.supply_on(day), change.after.supply_on(day)
    if new in change.new_supplies:
        if old:
            yield (
                "sites with a new customer; if the id was only mistyped, `spotpilot sites update` with the "
                "old --customer-id and the same --from undoes that, and --same-customer corrects it"
            )
        if site.steering:
            yield "sites whose new customer is steered, which needs their own consent"
    elif old and new:
        if new.first_day < old.first_day and before.handed_over_on(day):
            yield "sites whose change of customer is undone"
        elif before.is_removed and not change.after.is_removed:
            yield "sites whose removal is undone, so the same customer goes on"
        elif old.customer_id and old.customer_id != new.customer_id:
            yield "sites whose customer_id is corrected, since --from is that customer's first day"
        elif old.customer_id != new.customer_id:
            yield "sites whose customer had no id, and stays the same customer with one"
