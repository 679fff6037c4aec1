"""Enrol sites, change their facts from a day on, and remove them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from sqlalchemy import Connection

from connectors.controllers.registry import ProfileRegistry
from connectors.database import logins, needs, plans
from connectors.database.sites import add_versions, load_sites, load_sites_naming, lock_sites
from connectors.files.sites import check_facts
from domain.days import ONE_DAY, days_through, delivery_day
from domain.errors import InputError, located
from domain.price_lists import PriceLists
from domain.sites import Site, SiteHistory, Supply
from service.desk.credits import release_opted_out
from service.fees.tagging import settle_sites
from service.runtime.context import Context
from service.sites.changes import Change, check_customers, check_return, check_together, customer_notes
from service.sites.fact_notes import fact_notes
from service.sites.hand_overs import start_supplies

MAX_DAYS_FROM_TODAY = 3660
_RETAG_BATCH_SITES = 200


def check_from_day(from_day: date, today: date) -> None:
    if abs((from_day - today).days) > MAX_DAYS_FROM_TODAY:
        raise InputError(f"--from: {from_day} is more than {MAX_DAYS_FROM_TODAY} days from today")


def check_site(price_lists: PriceLists, profiles: ProfileRegistry, site: Site, day: date) -> None:
    check_facts(site)
    if lack := price_lists.nearest_tariff(site, day).product.lack_of_rate(site.rate):
        raise InputError(lack)
    if site.payload_profile:
        profiles.get(site.payload_profile)


def store(db: Connection, context: Context, changes: Sequence[Change], by: str | None) -> list[str]:
    """The changes are checked already. Returns what the user should know."""
    if not changes:
        return []
    now = context.clock.now()
    lock_sites(db, [change.after.ean for change in changes if change.before])
    add_versions(db, [version for change in changes for version in change.versions], by, now)
    told = start_supplies(db, [supply for change in changes for supply in change.new_supplies], now)
    _retag(db, context, [change.after for change in changes], min(one.versions[0][0] for one in changes))
    release_opted_out(db, context, now)
    return told


def enrol(db: Connection, context: Context, site: Site, from_day: date, by: str | None) -> list[str]:
    """Returns what the user should know."""
    if (before := load_sites(db, site.ean).get(site.ean)) and not before.is_removed:
        raise InputError(f"{site.ean} is enrolled already; `spotpilot sites update` changes it")
    change, today = Change(before, [(from_day, site)]), delivery_day(context.clock.now())
    check_return(change, today)
    check_customers(change, today)
    return _store_one(db, context, change, by)


def amend(
    db: Connection,
    context: Context,
    history: SiteHistory,
    changes: Mapping[str, Any],
    from_day: date,
    by: str | None,
) -> list[str]:
    """Returns what the user should know."""
    if from_day < history.enrolled_on:
        raise InputError(f"--from: {from_day} is before {history.enrolled_on}, when the site was enrolled")
    _supply_on(history, from_day)
    if changes.get("customer_id", "") is None and history.on(from_day).customer_id:
        raise InputError("--customer-id is empty; with --same-customer, that takes a wrong id away")
    change = Change(history, history.amended(from_day, changes))
    if change.versions[0][1] == history.on(from_day):
        return [f"nothing changed, since those facts already hold on {from_day}"]
    for day, site in change.versions:
        with located(f"from {day}"):
            check_site(context.price_lists, context.profiles, site, day)
    check_customers(change, delivery_day(context.clock.now()))
    return _store_one(db, context, change, by)


def correct_customer_id(
    db: Connection, context: Context, history: SiteHistory, customer_id: str | None, day: date, by: str | None
) -> None:
    """On all the days of the customer who is supplied on `day`."""
    versions = history.amended(_supply_on(history, day).first_day, {"customer_id": customer_id})
    if (change := Change(history, versions)).after != history:
        store(db, context, [change], by)


def remove(db: Connection, context: Context, history: SiteHistory, last_day: date, by: str | None) -> None:
    """Its days through `last_day` can still be billed."""
    now = context.clock.now()
    earliest = (history.handed_over_on(delivery_day(now)) or history.enrolled_on) - ONE_DAY
    if not min(earliest, delivery_day(now)) <= last_day <= delivery_day(now):
        raise InputError(f"--to must be from {earliest} to today; remove a site on the day that it leaves")
    add_versions(db, [(last_day + ONE_DAY, replace(history.on(last_day), is_removed=True))], by, now)
    logins.revoke_all(db, history.ean)
    plans.save(db, {history.ean: plans.pack(b"")})
    needs.end_all(db, history.ean, now)
    release_opted_out(db, context, now)


def _supply_on(history: SiteHistory, day: date) -> Supply:
    if (supply := history.supply_on(day)) is None:
        raise InputError(f"--from: {history.ean} is not supplied on {day}")
    return supply


def _store_one(db: Connection, context: Context, change: Change, by: str | None) -> list[str]:
    day, site = change.versions[0]
    check_together(load_sites_naming(db, {site.ean, site.export_ean or site.ean}), [change])
    told = store(db, context, [change], by)
    return [*customer_notes([change]), *told, *fact_notes(context.price_lists, [change.after], day)]


def _retag(db: Connection, context: Context, histories: Sequence[SiteHistory], from_day: date) -> None:
    now = context.clock.now()
    check_from_day(from_day, delivery_day(now))
    past = list(days_through(from_day, delivery_day(now)))[:-1]
    lock_sites(db, [history.ean for history in histories] if past else ())
    for start in range(0, len(histories) if past else 0, _RETAG_BATCH_SITES):
        batch = {history.ean: history for history in histories[start : start + _RETAG_BATCH_SITES]}
        settle_sites(db, context, batch, now, also_days=past)
