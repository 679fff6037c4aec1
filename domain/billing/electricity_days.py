"""One day of a site's electricity, summed at its prices and not yet rounded."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import compress
from operator import mul

from domain.billing.commodity import CommodityDay, Market
from domain.billing.usage import DayUsage, Kwh, total_kwh
from domain.errors import InputError
from domain.low_tariff import LowTariff
from domain.site_prices import KWH_PER_MWH, low_tariff_of
from domain.sites import Site
from domain.tariffs import Tariff

_ZERO = Decimal(0)


@dataclass(frozen=True, slots=True)
class SiteDay:
    site: Site
    usage: DayUsage
    is_smart: bool
    is_fee_settled: bool = True


@dataclass(frozen=True, slots=True)
class DaySums:
    given: SiteDay
    tariff: Tariff
    prices: CommodityDay
    low_tariff: LowTariff
    import_kwh: Decimal
    low_kwh: Fraction
    shared_kwh: Decimal
    export_kwh: Decimal
    commodity_czk: Decimal
    export_czk: Decimal | None
    """None with no export contract."""
    is_export_priced: bool
    lists_of: date | None = None
    """The date whose price lists were taken, if they are not the day's own."""

    @property
    def fee_czk_mwh(self) -> Decimal:
        return self.tariff.product.fee_czk_mwh(self.given.is_smart)


def sum_day(given: SiteDay, tariff: Tariff, market: Market) -> DaySums:
    site, usage = given.site, given.usage
    prices = market.commodity(tariff.product, usage.day)
    supplied = supplied_kwh(usage)
    for position, lack in prices.lacks.items():
        if supplied[position]:
            raise InputError(lack)
    low_tariff = low_tariff_of(site, tariff)
    if tariff.distribution.nt_czk_mwh is not None and usage.low_kwh is not None:
        low_kwh = Fraction(usage.low_kwh)
    else:
        low_kwh = Fraction(_dot(usage.import_kwh, low_tariff.minutes_on(usage.day))) / 15
    export_kwh, export_czk, unpriced_kwh = total_kwh(usage.export_kwh), None, _ZERO
    if site.export_fee_czk_mwh is not None:
        unpriced_kwh = total_kwh([usage.export_kwh[at] for at in prices.without_spot if export_kwh])
        fee_czk = (export_kwh - unpriced_kwh) * site.export_fee_czk_mwh
        export_czk = (_dot(usage.export_kwh, prices.spot_czk_mwh) - fee_czk) / KWH_PER_MWH
    return DaySums(
        given,
        tariff,
        prices,
        low_tariff,
        import_kwh=total_kwh(usage.import_kwh),
        low_kwh=low_kwh,
        shared_kwh=total_kwh(usage.shared_kwh),
        export_kwh=export_kwh,
        commodity_czk=_dot(supplied, prices.czk_mwh) / KWH_PER_MWH,
        export_czk=export_czk,
        is_export_priced=not unpriced_kwh,
    )


def supplied_kwh(usage: DayUsage) -> Kwh:
    """What came from a sharing group was distributed, but not sold by the supplier."""
    if not usage.shared_kwh:
        return usage.import_kwh
    return [kwh and kwh - shared for kwh, shared in zip(usage.import_kwh, usage.shared_kwh, strict=True)]


def _dot(kwh: Kwh, factors: Sequence[Decimal | int | None]) -> Decimal:
    """What is unknown adds nothing. A fleet's month has 90 million such products, so the loops are in C."""
    priced = list(compress(kwh, factors))
    return sum(map(mul, filter(None, priced), compress(filter(None, factors), priced)), _ZERO)
