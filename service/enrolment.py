"""Enrol sites, and change their facts from a day on."""

from collections.abc import Iterator, Sequence
from datetime import date

from connectors.database.sites import Saved, load_sites, save_sites
from domain.days import days_through, delivery_day
from domain.errors import InputError
from domain.price_lists import PriceLists
from domain.site_prices import lacks_low_tariff_windows
from domain.sites import Site, SiteHistory
from service.context import Context
from service.tagging import settle_sites

MAX_DAYS_FROM_TODAY = 3660
_RETAG_BATCH_SITES = 200


def check_site(lists: PriceLists, site: Site, day: date) -> None:
    if lack := lists.nearest_tariff(site, day).product.lack_of_rate(site.rate):
        raise InputError(lack)


def enrol(context: Context, sites: Sequence[Site], from_day: date) -> tuple[Saved, list[str]]:
    """Past days that the change reaches are tagged again. Also returns what the user should know."""
    now = context.clock.now()
    if abs((from_day - delivery_day(now)).days) > MAX_DAYS_FROM_TODAY:
        raise InputError(f"--from: {from_day} is more than {MAX_DAYS_FROM_TODAY} days from today")
    past = list(days_through(from_day, delivery_day(now)))[:-1]
    with context.database.write() as db:
        before = load_sites(db)
        saved = save_sites(db, sites, from_day)
        after = load_sites(db)
        changed = [site.ean for site in sites if before.get(site.ean) != after[site.ean]]
        for start in range(0, len(changed) if past else 0, _RETAG_BATCH_SITES):
            batch = {ean: after[ean] for ean in changed[start : start + _RETAG_BATCH_SITES]}
            settle_sites(db, context, batch, now, also_days=past)
    return saved, list(_notes(context.price_lists, [after[site.ean] for site in sites], from_day))


def _notes(lists: PriceLists, histories: Sequence[SiteHistory], day: date) -> Iterator[str]:
    sites = [history.on(day) for history in histories]
    if bare := [
        site.ean for site in sites if lacks_low_tariff_windows(site, lists.nearest_tariff(site, day))
    ]:
        yield (
            "sites on a two-tariff rate with no low_tariff are priced at the high tariff all day: "
            f"{len(bare)}, the first {bare[0]}"
        )
    moves = [(history.ean, move) for history in histories for move in lists.moves(history) if move.day >= day]
    if moves:
        ean, move = moves[0]
        yield (
            f"sites that move to a successor product: {len(moves)}; the first, {ean}, is on "
            f"{move.successor.product} from {move.day}, since {move.cause}"
        )
