"""Enrol sites, change their facts from a day on, and remove them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from sqlalchemy import Connection

from connectors.controllers.registry import ProfileRegistry
from connectors.database import logins, needs, plans
from connectors.database.sites import Saved, add_versions, load_sites, lock_sites, save_sites
from connectors.files.sites import check_facts
from domain.days import ONE_DAY, days_through, delivery_day
from domain.errors import InputError, did_you_mean, located
from domain.price_lists import PriceLists
from domain.site_prices import lacks_low_tariff_windows
from domain.sites import Site, SiteHistory
from service.fees.tagging import settle_sites
from service.runtime.context import Context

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


def enrol(db: Connection, context: Context, sites: Sequence[Site], from_day: date) -> tuple[Saved, list[str]]:
    """Also returns what the user should know."""
    only_ean = sites[0].ean if len(sites) == 1 else None
    before = load_sites(db, only_ean)
    for site in sites if from_day > delivery_day(context.clock.now()) else ():
        if site.ean in before and before[site.ean].on(from_day - ONE_DAY).is_removed:
            raise InputError(f"{site.ean} was removed; enrol it again on the day that it returns, not before")
    saved = save_sites(db, sites, from_day)
    after = load_sites(db, only_ean)
    histories = [after[site.ean] for site in sites]
    _retag(db, context, [history for history in histories if history != before.get(history.ean)], from_day)
    return saved, list(_notes(context.price_lists, histories, from_day))


def amend(
    db: Connection, context: Context, history: SiteHistory, changes: Mapping[str, Any], from_day: date
) -> list[str]:
    """Returns what the user should know."""
    if from_day < history.enrolled_on:
        raise InputError(f"--from: {from_day} is before {history.enrolled_on}, when the site was enrolled")
    versions = history.amended(from_day, changes)
    if versions[0][1] == history.on(from_day):
        return [f"nothing changed, since those facts already hold on {from_day}"]
    for day, site in versions:
        with located(f"from {day}"):
            check_site(context.price_lists, context.profiles, site, day)
        history = history.with_version(day, site)
    add_versions(db, versions)
    _retag(db, context, [history], from_day)
    return list(_notes(context.price_lists, [history], from_day))


def remove(db: Connection, context: Context, history: SiteHistory, last_day: date) -> None:
    """Its days through `last_day` can still be billed."""
    now, earliest = context.clock.now(), history.enrolled_on - ONE_DAY
    if not min(earliest, delivery_day(now)) <= last_day <= delivery_day(now):
        raise InputError(f"--to must be from {earliest} to today; remove a site on the day that it leaves")
    add_versions(db, [(last_day + ONE_DAY, replace(history.on(last_day), is_removed=True))])
    logins.revoke_all(db, history.ean)
    plans.save(db, {history.ean: plans.pack(b"")})
    needs.end_all(db, history.ean, now)


def _retag(db: Connection, context: Context, histories: Sequence[SiteHistory], from_day: date) -> None:
    now = context.clock.now()
    check_from_day(from_day, delivery_day(now))
    past = list(days_through(from_day, delivery_day(now)))[:-1]
    lock_sites(db, [history.ean for history in histories] if past else ())
    for start in range(0, len(histories) if past else 0, _RETAG_BATCH_SITES):
        batch = {history.ean: history for history in histories[start : start + _RETAG_BATCH_SITES]}
        settle_sites(db, context, batch, now, also_days=past)


def _notes(lists: PriceLists, histories: Sequence[SiteHistory], day: date) -> Iterator[str]:
    sites = [history.on(day) for history in histories]
    yield from _misspelt_controllers(lists, sites, day)
    concerns: dict[str, Callable[[Site], object]] = {
        "sites on a two-tariff rate with no low_tariff are priced at the high tariff all day": lambda site: (
            lacks_low_tariff_windows(site, lists.nearest_tariff(site, day))
        ),
        "sites with an export contract but no pv_kwp export nothing until export_limit_kw gives their "
        "reserved power": lambda site: site.lacks_reserved_power,
        "sites whose import_limit_kw is over what the breaker allows are held to the breaker": lambda site: (
            (site.import_limit_kw or 0) > site.breaker.limit_kw
        ),
    }
    for concern, applies in concerns.items():
        if eans := [site.ean for site in sites if applies(site)]:
            yield f"{concern}: {len(eans)}, the first {eans[0]}"
    moves = [(history.ean, move) for history in histories for move in lists.moves(history) if move.day >= day]
    if moves:
        ean, move = moves[0]
        yield (
            f"sites that move to a successor product: {len(moves)}; the first, {ean}, is on "
            f"{move.successor.product} from {move.day}, since {move.cause}"
        )


def _misspelt_controllers(lists: PriceLists, sites: Sequence[Site], day: date) -> Iterator[str]:
    """Any name is allowed, so one that is close to a name with the lower fee gets only a warning."""
    eans_of = defaultdict(list)
    for site in sites:
        eans_of[site.controller, lists.nearest_product(site, day)[0].smart_controllers].append(site.ean)
    for (controller, smart), eans in eans_of.items():
        # A model's name may have been added, as in "infigy home 2".
        likely = next((name for name in smart if name in controller), controller)
        if controller not in smart and (hint := did_you_mean(likely, smart)):
            yield (
                f"the controller {controller!r} does not earn the lower fee{hint} "
                f"Sites with it: {len(eans)}, the first {eans[0]}"
            )
