"""Where all-in prices are an estimate for want of a price list, or soon will be, and why."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import Connection

from domain.days import ONE_DAY, days_through
from domain.errors import InputError
from domain.price_lists import PriceLists
from domain.sites import Site, SiteHistory
from service.runtime.context import Context

NOTICE_DAYS = 30


@dataclass(frozen=True)
class Estimate:
    first_day: date
    days_left: int
    cause: str
    stand_in: str
    """The list that is used instead."""
    sites: int | None = None


def of_site(lists: PriceLists, history: SiteHistory, today: date) -> Estimate | None:
    return _first(lists, history.on, today)


def of_fleet(db: Connection, context: Context, today: date) -> list[Estimate]:
    """One for each cause, by the contracts that hold today. The soonest is first."""
    lists, sites = context.price_lists, context.sites.served_on(db, today).values()
    examples = {site.contract: site for site in sites}
    counts: Counter[Estimate] = Counter()
    for contract, count in Counter(site.contract for site in sites).items():
        if estimate := _of_contract(lists, examples[contract], today):
            counts[estimate] += count
    return sorted((replace(one, sites=count) for one, count in counts.items()), key=lambda one: one.first_day)


def _of_contract(lists: PriceLists, site: Site, today: date) -> Estimate | None:
    return _first(lists, lambda day: site, today)


def _first(lists: PriceLists, site_on: Callable[[date], Site], today: date) -> Estimate | None:
    for day in days_through(today, today + ONE_DAY * NOTICE_DAYS):
        if (site := site_on(day)).is_removed:
            continue
        try:
            tariff = lists.nearest_tariff(site, day)
        except InputError:
            return None  # It has no prices at all, and the refusal of its plan says so.
        if tariff.lack:
            stand_ins = [f"the list of {tariff.product.name}"] * bool(lists.nearest_product(site, day)[1])
            if not tariff.regulated.covers(day):
                stand_ins.append(f"the regulated prices of {tariff.regulated.valid_from.year}")
            stand_in = " and ".join(stand_ins) or "the nearest list"
            return Estimate(day, (day - today).days, tariff.lack, stand_in)
    return None
