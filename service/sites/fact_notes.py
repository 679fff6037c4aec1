"""Warnings about facts that are allowed, but would cost money unnoticed."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date

from domain.errors import did_you_mean
from domain.price_lists import PriceLists
from domain.site_prices import lacks_low_tariff_windows
from domain.sites import Site, SiteHistory


def fact_notes(lists: PriceLists, histories: Sequence[SiteHistory], day: date) -> Iterator[str]:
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
