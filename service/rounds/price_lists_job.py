"""Take up new, changed and removed price lists, and have every site tagged, priced and planned again."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import partial

import structlog

from connectors.database import list_reports, planning_queue
from connectors.database.list_reports import ListReport
from domain.dated import nearest
from domain.days import ONE_DAY, days_through, delivery_day
from domain.errors import InputError, located
from domain.price_lists import PriceLists
from domain.sites import Site, SiteHistory
from service.fees.tagging import settle_sites
from service.runtime.context import Context

log = structlog.get_logger()

POLL_INTERVAL = timedelta(seconds=20)
# This month and the last, which may not be billed yet.
RETAG_DAYS = 62
_RETAG_BATCH_SITES = 100


class PriceListsJob:
    """Every node runs it, since each reads its own folder."""

    def __init__(self, context: Context, node_number: int, on_change: Callable[[], None]) -> None:
        self._context = context
        self._node_number = node_number
        self._on_change = on_change
        self._tagged_with = context.price_lists

    async def __call__(self, now: datetime) -> datetime:
        if await asyncio.to_thread(self._take_up, now):
            self._on_change()
        if (lists := self._context.price_lists) is not self._tagged_with:
            await asyncio.to_thread(self._retag_past_days, lists, now)
            self._tagged_with = lists
        return now + POLL_INTERVAL

    def _take_up(self, now: datetime) -> bool:
        """Whether there is news. It goes by the stored report, so that a failed write loses no round."""
        context, folder, today = self._context, self._context.price_list_folder, delivery_day(now)
        with context.database.read() as db:
            sites = context.sites.one_of_each_contract(db, today)
            last = list_reports.load(db).get(self._node_number)
        before = folder.lists
        folder.refresh(partial(_check_none_is_left_unpriced, sites, today, before))
        digest, now_s = folder.digest, int(now.timestamp())
        has_changed = last.digest != digest if last else folder.lists != self._tagged_with
        has_other_fault = folder.fault != (last.fault if last else None)
        is_fresh = last is not None and 0 <= now_s - last.at_s < list_reports.RENEW_AFTER_S
        if is_fresh and not has_changed and not has_other_fault:
            return False
        since_s = last.since_s if last and not has_changed else now_s
        with context.database.write() as db:
            list_reports.save(db, self._node_number, ListReport(digest, folder.fault, since_s, now_s))
            if has_changed:
                planning_queue.start_round(db, resend=False)
        if has_changed:
            log.info("price_lists_changed", lists=len(folder.files), digest=digest)
        if has_other_fault and folder.fault:
            log.warning("price_lists_refused", cause=folder.fault)
        return has_changed or has_other_fault

    def _retag_past_days(self, lists: PriceLists, now: datetime) -> None:
        """A round tags only the days that are still open, and a product's list may be dated back."""
        context, today = self._context, delivery_day(now)
        past = list(days_through(today - ONE_DAY * RETAG_DAYS, today - ONE_DAY))
        changed = {day: _products_that_differ(self._tagged_with, lists, day) for day in past}
        if not (past := [day for day in past if changed[day]]):
            return
        with context.database.read() as db:
            histories = context.sites.histories(db)
        by_days: defaultdict[tuple[date, ...], list[SiteHistory]] = defaultdict(list)
        for one in histories:
            days = [day for day in past if day >= one.enrolled_on and one.on(day).product in changed[day]]
            if days and not one.is_removed:
                by_days[tuple(days)].append(one)
        for same_days, sites in by_days.items():
            for start in range(0, len(sites), _RETAG_BATCH_SITES):
                with context.database.write_sites() as db:
                    everyone = context.sites.refresh(db)
                    eans = (one.ean for one in sites[start : start + _RETAG_BATCH_SITES])
                    batch = {ean: everyone[ean] for ean in eans if ean in everyone}
                    settle_sites(db, context, batch, now, also_days=same_days)


def _products_that_differ(old: PriceLists, new: PriceLists, day: date) -> set[str]:
    """With those whose successor differs."""
    kept = {one.product for one in new.products}
    differing = {
        product
        for product in kept
        if not (lists := [one for one in old.products if one.product == product])
        or nearest(lists, day) != nearest(new.lists_of(product), day)
    }
    return differing | {
        one.product for one in new.products if one.successor and one.successor.product in differing
    }


def _check_none_is_left_unpriced(sites: list[Site], day: date, old: PriceLists, new: PriceLists) -> None:
    """Without any list for its product or rate, a site would lose its prices and its plan."""
    for site in sites:
        try:
            old.nearest_tariff(site, day)
        except InputError:
            continue
        with located(f"the site {site.ean} would have no prices"):
            new.nearest_tariff(site, day)
