"""Issued statements: whose each one is, and which days are still to be billed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby

from domain.days import days_through
from domain.sites import SiteHistory, Supply

Span = tuple[date, date]
"""The first day and the last."""


@dataclass(frozen=True)
class Scope:
    """What a statement and its corrections answer for: one customer's days within a period."""

    customer_id: str | None
    supply_from: date
    """When the supply began. It tells apart the customers who have no id."""
    period: Span
    billed: Span | None
    """None for a correction to nothing."""

    @property
    def billed_days(self) -> set[date]:
        return set(days_through(*self.billed)) if self.billed else set()

    def supply_in(self, history: SiteHistory) -> Supply | None:
        """Its customer's supply as the facts stand now, if there still is one."""
        if self.customer_id is None:
            return history.supply_on(self.supply_from)
        own = [supply for supply in history.supplies if supply.customer_id == self.customer_id]
        days = self.billed_days or set(days_through(*self.period))
        return max(own, key=lambda supply: sum(map(supply.covers, days)), default=None)


def share_out(history: SiteHistory, issued: Sequence[Scope], asked: Span) -> tuple[list[Scope], list[Scope]]:
    """What each of `issued` should bill now, and new scopes for the rest of `asked`. No day is in two.

    Days that a statement touching `asked` gives up count as asked for, so that they are not left unbilled.
    """
    taken: set[date] = set()
    revised = []
    for old in issued:
        supply, had = old.supply_in(history), old.billed_days
        runs = _free_runs(supply, old.period, taken) if supply else []
        billed = max(runs, key=lambda run: len(had.intersection(days_through(*run))), default=None)
        if supply and billed:
            revised.append(Scope(supply.customer_id, supply.first_day, old.period, billed))
        else:
            revised.append(Scope(old.customer_id, old.supply_from, old.period, None))
        taken |= revised[-1].billed_days
    wanted = set(days_through(*asked)).union(
        *(old.billed_days for old in issued if overlaps(old.period, asked))
    )
    free = sorted(wanted - taken)
    new = [
        Scope(supply.customer_id, supply.first_day, _period_of(run, supply, asked), run)
        for supply in history.supplies
        for run in runs_of(filter(supply.covers, free))
    ]
    return revised, new


def overlaps(one: Span | None, other: Span | None) -> bool:
    return one is not None and other is not None and one[0] <= other[1] and other[0] <= one[1]


def _period_of(run: Span, supply: Supply, asked: Span) -> Span:
    """It reaches past the supply's ends, so that a correction follows them if they move."""
    return (
        min(asked[0], run[0]) if run[0] == supply.first_day else run[0],
        max(asked[1], run[1]) if run[1] == supply.last_day else run[1],
    )


def _free_runs(supply: Supply, span: Span, taken: set[date]) -> list[Span]:
    return runs_of(day for day in days_through(*span) if supply.covers(day) and day not in taken)


def runs_of(days: Iterable[date]) -> list[Span]:
    """`days` are in order."""
    groups = groupby(enumerate(days), lambda pair: pair[1].toordinal() - pair[0])
    runs = ([day for _, day in group] for _, group in groups)
    return [(run[0], run[-1]) for run in runs]
