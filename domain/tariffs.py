"""Price lists: a supplier's product, and the regulated prices of the distribution areas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import TypeVar

from domain.days import ONE_DAY
from domain.errors import InputError
from domain.sites import Breaker, Site

# A one-phase breaker up to this size pays the first band; a larger one pays by the ampere.
ONE_PHASE_BAND_AMPS = 25


@dataclass(frozen=True, kw_only=True)
class DistributionRate:
    vt_czk_mwh: Decimal
    nt_czk_mwh: Decimal | None = None
    breaker_bands_czk_month: tuple[tuple[int, Decimal], ...]
    """(largest three-phase breaker in amperes, price), rising."""
    three_phase_czk_amp_month: Decimal
    one_phase_czk_amp_month: Decimal

    def breaker_czk_month(self, breaker: Breaker) -> Decimal:
        bands = self.breaker_bands_czk_month
        if breaker.phases == 1:
            in_first_band = breaker.amps <= ONE_PHASE_BAND_AMPS
            return bands[0][1] if in_first_band else self.one_phase_czk_amp_month * breaker.amps
        by_the_amp = self.three_phase_czk_amp_month * breaker.amps
        return next((price for amps, price in bands if breaker.amps <= amps), by_the_amp)


@dataclass(frozen=True, kw_only=True)
class DatedList:
    valid_from: date
    valid_through: date | None = None

    def covers(self, day: date) -> bool:
        return self.valid_from <= day <= (self.valid_through or date.max)


@dataclass(frozen=True, kw_only=True)
class RegulatedList(DatedList):
    vat_pct: Decimal
    electricity_tax_czk_mwh: Decimal
    system_services_czk_mwh: Decimal
    market_operator_czk_month: Decimal
    poze_czk_mwh: Decimal
    poze_czk_amp_month: Decimal
    areas: Mapping[str, Mapping[str, DistributionRate]]

    def distribution(self, site: Site) -> DistributionRate:
        if site.area not in self.areas:
            raise InputError(f"area {site.area!r} is not one of {', '.join(self.areas)}")
        rates = self.areas[site.area]
        if site.rate not in rates:
            raise InputError(f"rate {site.rate!r} is not one of {', '.join(rates)}")
        return rates[site.rate]


@dataclass(frozen=True, kw_only=True)
class ProductList(DatedList):
    product: str
    name: str
    trade_fee_czk_mwh: Decimal
    smart_trade_fee_czk_mwh: Decimal
    smart_categories: tuple[str, ...]
    smart_metering: tuple[str, ...]
    smart_controllers: tuple[str, ...]
    standing_czk_day: Mapping[str, Decimal]
    """By distribution rate."""


@dataclass(frozen=True)
class Tariff:
    """The lists that price one product on one day."""

    product: ProductList
    regulated: RegulatedList
    estimated: bool


@dataclass(frozen=True)
class PriceLists:
    products: tuple[ProductList, ...]
    regulated: tuple[RegulatedList, ...]

    def nearest_tariff(self, product: str, day: date) -> Tariff:
        """For planning, which must go on: a day without lists borrows the last ones."""
        supplier, regulated = _nearest(self._lists_of(product), day), _nearest(self.regulated, day)
        return Tariff(supplier, regulated, estimated=not (supplier.covers(day) and regulated.covers(day)))

    def exact_tariff(self, product: str, day: date) -> Tariff:
        """For statements, which must not rest on an estimate."""
        tariff = self.nearest_tariff(product, day)
        if tariff.estimated:
            lacking = "the regulated prices" if tariff.product.covers(day) else product
            raise InputError(f"no price list gives {lacking} for {day}")
        return tariff

    def first_uncovered_day(self, product: str, today: date, days_ahead: int) -> date | None:
        days = (today + ONE_DAY * offset for offset in range(days_ahead + 1))
        return next((day for day in days if self.nearest_tariff(product, day).estimated), None)

    def _lists_of(self, product: str) -> list[ProductList]:
        if lists := [entry for entry in self.products if entry.product == product]:
            return lists
        known = ", ".join(sorted({entry.product for entry in self.products}))
        raise InputError(f"product {product!r} is not one of {known}")


_Dated = TypeVar("_Dated", bound=DatedList)


def _nearest(lists: Sequence[_Dated], day: date) -> _Dated:
    """The newest list that covers `day`, else the last before it, else the first after it."""
    return min(lists, key=lambda one: (not one.covers(day), one.valid_from > day, abs(one.valid_from - day)))
