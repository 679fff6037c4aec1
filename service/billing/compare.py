"""One meter file under every product and distribution rate that fits it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from domain.billing.commodity import Market
from domain.billing.electricity import electricity_statement, sum_days
from domain.billing.electricity_days import SiteDay
from domain.billing.statement import Statement
from domain.billing.usage import DayUsage
from domain.days import ONE_DAY
from domain.errors import InputError
from domain.price_lists import PriceLists
from domain.sites import Site
from domain.tariffs import ProductList, RateTerms, Tariff

# Distributors give a little more or less than the regulator's hours.
_LOW_HOURS_SLACK = 1


@dataclass(frozen=True)
class Offer:
    site: Site
    name: str
    is_smart: bool
    needs: str
    statement: Statement


@dataclass(frozen=True)
class Comparison:
    offers: list[Offer]
    """The cheapest first."""
    left_out: dict[str, list[str]]
    """Products and rates, by the cause."""


def products_for(home: Site, lists: PriceLists) -> list[str]:
    return sorted({one.product for one in lists.products if home.category in one.categories})


def compare(
    home: Site, usage: Sequence[DayUsage], lists: PriceLists, market: Market, as_of: date | None
) -> Comparison:
    """`home.rate` is the rate that it has now, which always fits. It may be empty."""
    offers: list[Offer] = []
    left_out = defaultdict(list)
    for product_id in products_for(home, lists):
        product, _ = lists.nearest_product(replace(home, product=product_id), as_of or usage[0].day)
        if home.metering not in product.metering:
            left_out[f"needs a meter of type {' or '.join(product.metering)}"].append(product_id)
            continue
        for rate in product.rates:
            try:
                offers += _offers(
                    replace(home, product=product_id, rate=rate), home, usage, lists, market, as_of
                )
            except InputError as error:
                left_out[str(error)].append(f"{product_id} {rate}")
    offers = _with_use_judged_once(offers, home)
    return Comparison(sorted(offers, key=lambda offer: offer.statement.incl_vat_czk()), dict(left_out))


def _with_use_judged_once(offers: list[Offer], home: Site) -> list[Offer]:
    """A use that is likely on the home's own rate, or on any if none is named, casts no doubt on another."""

    def without_doubt(offer: Offer) -> Offer:
        notices = [one for one in offer.statement.notices if one.code != "unlikely_use"]
        return replace(offer, statement=replace(offer.statement, notices=notices))

    own = [offer for offer in offers if home.rate in ("", offer.site.rate)]
    is_likely = any(all(one.code != "unlikely_use" for one in offer.statement.notices) for offer in own)
    return list(map(without_doubt, offers)) if is_likely else offers


def _offers(
    site: Site, home: Site, usage: Sequence[DayUsage], lists: PriceLists, market: Market, as_of: date | None
) -> list[Offer]:
    tariff = lists.exact_tariff(site, as_of or usage[0].day)
    terms = tariff.regulated.rate_terms.get(site.rate, RateTerms())
    if site.rate != home.rate:
        if terms.low_tariff:
            site = replace(site, low_tariff=None)
        else:
            _check_fit(site, tariff, terms, usage[0].day)
        if terms.low_tariff or tariff.distribution.nt_czk_mwh is None:
            usage = [replace(one, low_kwh=None) for one in usage]
    offers = []
    for is_smart in (False, True) if has_smart_fee(site, tariff.product) else (False,):
        sums = sum_days([SiteDay(site, one, is_smart) for one in usage], lists, market, as_of)
        offers.append(Offer(site, tariff.product.name, is_smart, terms.needs, electricity_statement(sums)))
    return offers


def _check_fit(site: Site, tariff: Tariff, terms: RateTerms, day: date) -> None:
    """Another rate has other windows, so it can be priced only if they are as long as the home's own."""
    if tariff.distribution.nt_czk_mwh is None:
        if terms.needs:
            raise InputError(f"is only for {terms.needs}")
        return
    if site.low_tariff is None:
        raise InputError("has a low tariff, and --low-tariff gives its windows")
    hours = sum(sum(site.low_tariff.minutes_on(day + ONE_DAY * offset)) for offset in range(7)) / 7 / 60
    if terms.low_hours is not None and abs(hours - terms.low_hours) > _LOW_HOURS_SLACK:
        raise InputError(f"has {terms.low_hours} low hours a day, and the windows given have {hours:.3g}")


def has_smart_fee(site: Site, product: ProductList) -> bool:
    """Whether the product offers its lower fee to this kind of customer and meter."""
    return site.category in product.smart_categories and site.metering in product.smart_metering
