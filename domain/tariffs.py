"""Electricity price lists: a supplier's product, and the regulated prices of the distribution areas."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Literal

from domain.dated import DatedList, Prices, check_rising, check_vat
from domain.days import ONE_DAY, last_of_month
from domain.errors import InputError, did_you_mean, located
from domain.low_tariff import LowTariff
from domain.sites import Breaker, Category, Metering, Site, check_id

# A one-phase breaker up to this size pays the first band; a larger one pays by the ampere.
ONE_PHASE_BAND_AMPS = 25


@dataclass(frozen=True, kw_only=True)
class DistributionRate(Prices):
    vt_czk_mwh: Decimal
    nt_czk_mwh: Decimal | None = None
    breaker_bands_czk_month: tuple[tuple[int, Decimal], ...]
    """(largest three-phase breaker in amperes, price), rising."""
    three_phase_czk_amp_month: Decimal
    one_phase_czk_amp_month: Decimal

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_per_mwh("vt_czk_mwh", "nt_czk_mwh")
        check_rising("breaker_bands_czk_month", [amps for amps, _ in self.breaker_bands_czk_month])
        prices = [Decimal(0), *(price for _, price in self.breaker_bands_czk_month)]
        if prices != sorted(prices):
            raise InputError("in breaker_bands_czk_month a larger breaker costs less than a smaller one")
        if (self.nt_czk_mwh or 0) > self.vt_czk_mwh:
            raise InputError("nt_czk_mwh is above vt_czk_mwh")

    def breaker_czk_month(self, breaker: Breaker) -> Decimal:
        bands = self.breaker_bands_czk_month
        if breaker.phases == 1:
            in_first_band = breaker.amps <= ONE_PHASE_BAND_AMPS
            return bands[0][1] if in_first_band else self.one_phase_czk_amp_month * breaker.amps
        by_the_amp = self.three_phase_czk_amp_month * breaker.amps
        return next((price for amps, price in bands if breaker.amps <= amps), by_the_amp)


@dataclass(frozen=True, kw_only=True)
class RateTerms:
    """Who may have a distribution rate, and when it is low."""

    needs: str = ""
    low_hours: int | None = None
    low_tariff: str = ""
    """Where the regulator fixes the windows."""

    def __post_init__(self) -> None:
        with located("low_tariff"):
            LowTariff.parse(self.low_tariff)


@dataclass(frozen=True, kw_only=True)
class RegulatedList(DatedList):
    vat_pct: Decimal
    electricity_tax_czk_mwh: Decimal
    system_services_czk_mwh: Decimal
    market_operator_czk_month: Decimal
    poze_czk_mwh: Decimal
    poze_czk_amp_month: Decimal
    areas: Mapping[str, Mapping[str, DistributionRate]]
    rate_terms: Mapping[str, RateTerms] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_vat(self.vat_pct)
        self._check_per_mwh("system_services_czk_mwh", "electricity_tax_czk_mwh", "poze_czk_mwh")
        if not any(self.areas.values()):
            raise InputError("areas holds no rate")
        for area, rates in self.areas.items():
            if not (area.isascii() and area.isalnum() and area.islower()):
                raise InputError(f"the area {area!r} must be named in lower-case letters and digits")
            _check_rate_names(rates)


@dataclass(frozen=True, kw_only=True)
class Successor:
    product: str
    name: str
    when: Literal["metering_lost", "service_ended"]

    def __post_init__(self) -> None:
        check_id("product", self.product)


@dataclass(frozen=True, kw_only=True)
class ProductList(DatedList):
    product: str
    name: str
    categories: tuple[Category, ...] = ("household", "business")
    metering: tuple[Metering, ...] = ("A", "B", "C")
    trade_fee_czk_mwh: Decimal
    smart_trade_fee_czk_mwh: Decimal | None = None
    smart_categories: tuple[Category, ...] = ()
    smart_metering: tuple[Metering, ...] = ()
    smart_controllers: tuple[str, ...] = ()
    standing_czk_day: Mapping[str, Decimal] = field(default_factory=dict)
    """By distribution rate, as is the monthly one. Together they name the product's rates."""
    standing_czk_month: Mapping[str, Decimal] = field(default_factory=dict)
    price_minutes: Literal[15, 60] = 15
    imbalance_share: Decimal | None = None
    """With it, the imbalance price also stands in where the market has no price."""
    successor: Successor | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_id("product", self.product)
        self._check_per_mwh("trade_fee_czk_mwh", "smart_trade_fee_czk_mwh")
        _check_rate_names(standing := {**self.standing_czk_day, **self.standing_czk_month})
        if not standing or len(standing) < len(self.standing_czk_day) + len(self.standing_czk_month):
            raise InputError("each rate needs a price in standing_czk_day or in standing_czk_month, not both")
        if min(standing.values()) < 0:
            raise InputError("a standing charge is negative")
        smart_terms = self.smart_categories, self.smart_metering, self.smart_controllers
        if any(bool(terms) != (self.smart_trade_fee_czk_mwh is not None) for terms in smart_terms):
            raise InputError(
                "smart_trade_fee_czk_mwh, smart_categories, smart_metering and smart_controllers go together"
            )
        if any(name != name.lower() for name in self.smart_controllers):
            raise InputError("smart_controllers must be in lower case")
        if self.fee_czk_mwh(is_smart=True) > self.trade_fee_czk_mwh:
            raise InputError("smart_trade_fee_czk_mwh is above trade_fee_czk_mwh")
        if (self.imbalance_share or 0) > 1:
            raise InputError(
                f"imbalance_share is {self.imbalance_share}; give it as a part of 1, such as 0.02"
            )

    @property
    def rates(self) -> list[str]:
        return sorted([*self.standing_czk_day, *self.standing_czk_month])

    def lack_of_rate(self, rate: str) -> str | None:
        if rate in self.standing_czk_day or rate in self.standing_czk_month:
            return None
        return f"rate {rate!r} is not one of {', '.join(self.rates)}, which {self.name} has" + did_you_mean(
            rate, self.rates
        )

    def fee_czk_mwh(self, is_smart: bool) -> Decimal:
        smart_czk_mwh = self.smart_trade_fee_czk_mwh
        return smart_czk_mwh if is_smart and smart_czk_mwh is not None else self.trade_fee_czk_mwh

    def cause_of_move(self, site: Site, day: date) -> str | None:
        """Why `site` is on the successor on `day`, if it is."""
        if self.successor is None:
            return None
        if self.successor.when == "metering_lost":
            return None if site.metering in self.metering else f"its meter is of type {site.metering}"
        if site.service_ends_on is None or day < last_of_month(site.service_ends_on) + ONE_DAY:
            return None
        return f"its service contract ended on {site.service_ends_on}"


@dataclass(frozen=True)
class Tariff:
    """The lists that price one site on one day."""

    product: ProductList
    regulated: RegulatedList
    distribution: DistributionRate
    lack: str | None
    """Why these lists are only an estimate for the day."""


def _check_rate_names(by_rate: Mapping[str, object]) -> None:
    for rate in by_rate:
        if not rate.isalnum() or rate != rate.capitalize():
            raise InputError(f"the rate {rate!r} must be written like D02d")
