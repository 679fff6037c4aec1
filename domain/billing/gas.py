"""A statement for gas."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from domain.billing.gas_prices import GasMarket, Quote
from domain.billing.notices import Notice, notice
from domain.billing.plausibility import gas_use_notices
from domain.billing.spread import Reading, Tdd, spread
from domain.billing.statement import (
    Item,
    Part,
    Statement,
    category_notices,
    months,
    rounded,
    to_mwh,
)
from domain.days import days_through
from domain.errors import InputError
from domain.gas_tariffs import GasTariff, band_of
from domain.messages import N_
from domain.rates import Fixing

LINES = (
    "commodity",
    "trade_fee",
    "standing",
    "supplier_capacity",
    "distribution",
    "distribution_standing",
    "distribution_capacity",
    "market_operator",
    "gas_tax",
    "ets2_allowance",
)
_MWH, _MONTH = N_("MWh"), N_("month")
_YEAR_DAYS = 365


@dataclass(frozen=True)
class GasContract:
    category: str
    is_tax_exempt: bool
    kwh_per_m3: Decimal | None
    """The distributor's own figure, in place of the list's rough one."""
    ets2_from: date | None


@dataclass(frozen=True)
class GasDay:
    day: date
    tariff: GasTariff
    kwh: Decimal | None
    commodity: Quote | None
    allowance: Quote | None


def daily_amounts(readings: Sequence[Reading], tdd: Tdd | None) -> dict[date, Decimal | None]:
    """With no profile a reading is spread evenly, which `check_spreading` must then allow."""
    amounts: dict[date, Decimal | None] = dict.fromkeys(days_through(readings[0].first, readings[-1].last))
    for reading in readings:
        if reading.amount is not None:
            days = list(days_through(reading.first, reading.last))
            weights = [tdd.of(day)[0] if tdd and len(days) > 1 else Decimal(1) for day in days]
            amounts.update(zip(days, spread(reading.amount, weights), strict=True))
    return amounts


def quote_day(
    day: date, kwh: Decimal | None, tariff: GasTariff, market: GasMarket, contract: GasContract
) -> GasDay:
    """A day with no consumption needs no price."""
    allowance = tariff.product.allowance if contract.ets2_from and day >= contract.ets2_from else None
    return GasDay(
        day,
        tariff,
        kwh,
        commodity=market.commodity(tariff.product, day) if kwh else None,
        allowance=market.allowance(allowance, day) if kwh and allowance else None,
    )


def check_spreading(readings: Sequence[Reading], days: Sequence[GasDay]) -> None:
    """An even spread is right only where every day of a reading is billed, and at one price."""
    prices = {
        one.day: (id(one.tariff.product), id(one.tariff.regulated), one.commodity, one.allowance)
        for one in days
    }
    for reading in readings:
        if reading.amount and len({prices.get(day) for day in days_through(reading.first, reading.last)}) > 1:
            raise InputError(
                f"the reading from {reading.first} to {reading.last} must be shared among its days; "
                "--tdd gives the profile for that"
            )


def yearly_mwh(kwh_by_day: Mapping[date, Decimal | None]) -> Decimal:
    """The energy of the last 365 days, if the file has that many. It decides the price band."""
    last_year = list(kwh_by_day.values())[-_YEAR_DAYS:]
    if len(last_year) < _YEAR_DAYS or None in last_year:
        raise InputError(
            "the band depends on the yearly consumption, and the file has no whole year; "
            "--annual-mwh gives it"
        )
    return sum(filter(None, last_year), Decimal(0)) / 1000


def gas_statement(
    days: Sequence[GasDay], contract: GasContract, annual_mwh: Decimal, fixings: Sequence[Fixing], source: str
) -> Statement:
    quotes = {quote for day in days for quote in (day.commodity, day.allowance) if quote}
    converted = {quote: quote.czk(fixings) for quote in quotes}
    czk = {quote: price for quote, (price, _, _) in converted.items()}
    runs = groupby(days, lambda day: (id(day.tariff.product), id(day.tariff.regulated)))
    detail = [
        {
            "date": day.day,
            "energy_kwh": day.kwh,
            "eur_mwh": day.commodity and day.commodity.eur,
            "traded_on": day.commodity and day.commodity.day,
            "czk_per_eur": day.commodity and converted[day.commodity][1],
            "commodity_czk": day.commodity and day.kwh and czk[day.commodity] * day.kwh / 1000,
        }
        for day in days
    ]
    borrowed = sorted({quote.day for quote, (_, _, is_own) in converted.items() if not is_own})
    return Statement(
        parts=[_part(list(run), contract, annual_mwh, czk) for _, run in runs],
        source=source,
        notices=[
            *_notices(days, contract, borrowed),
            *gas_use_notices([day.kwh for day in days], annual_mwh),
        ],
        days=detail,
        extras={"annual_mwh": annual_mwh},
    )


def _part(
    days: Sequence[GasDay], contract: GasContract, annual_mwh: Decimal, czk: Mapping[Quote, Decimal]
) -> Part:
    product, regulated = days[0].tariff.product, days[0].tariff.regulated
    supply, distribution = band_of(product.bands, annual_mwh), band_of(regulated.bands, annual_mwh)
    energy_kwh = sum((day.kwh for day in days if day.kwh), Decimal(0))
    mwh, month_count = to_mwh(energy_kwh), months(day.day for day in days)
    annual_m3 = Fraction(annual_mwh) * 1000 / Fraction(contract.kwh_per_m3 or regulated.kwh_per_m3)
    capacity_m3_years = annual_m3 / regulated.capacity_days * month_count / 12

    def weighted(priced: Sequence[tuple[Decimal | None, Quote | None]]) -> tuple[Fraction, Fraction]:
        pairs = [(to_mwh(kwh), Fraction(czk[quote])) for kwh, quote in priced if kwh and quote]
        whole_mwh = sum((part for part, _ in pairs), Fraction(0))
        return whole_mwh, sum((part * price for part, price in pairs), Fraction(0)) / (whole_mwh or 1)

    def charged(quantity: Fraction, unit: str, price: Decimal) -> list[Item]:
        return [Item.of(quantity, unit, price)] if price else []

    _, mean_czk_mwh = weighted([(day.kwh, day.commodity) for day in days])
    allowance_mwh, allowance_czk_mwh = weighted([(day.kwh, day.allowance) for day in days])
    items = {
        "commodity": [Item.of(mwh, _MWH, mean_czk_mwh, N_("weighted mean"))],
        "trade_fee": charged(mwh, _MWH, supply.czk_mwh),
        "standing": charged(month_count, _MONTH, supply.czk_month),
        "supplier_capacity": charged(capacity_m3_years, N_("m³·year"), supply.capacity_czk_m3_year),
        "distribution": charged(mwh, _MWH, distribution.czk_mwh),
        "distribution_standing": charged(month_count, _MONTH, distribution.czk_month),
        "distribution_capacity": charged(capacity_m3_years, N_("m³·year"), distribution.capacity_czk_m3_year),
        "market_operator": charged(mwh, _MWH, regulated.market_operator_czk_mwh),
        "gas_tax": [] if contract.is_tax_exempt else charged(mwh, _MWH, regulated.gas_tax_czk_mwh),
        # The list rounds this unit price to two places.
        "ets2_allowance": charged(allowance_mwh, _MWH, rounded(allowance_czk_mwh)),
    }
    terms = {
        "product": product.product,
        "product_name": product.name,
        "area": regulated.area,
        "band": f"up to {distribution.up_to_mwh} MWh a year",
        "band_up_to_mwh": str(distribution.up_to_mwh),
        "product_list_from": str(product.valid_from),
        "regulated_list_from": str(regulated.valid_from),
    }
    return Part(days[0].day, days[-1].day, terms, energy_kwh, regulated.vat_pct, items)


def _notices(days: Sequence[GasDay], contract: GasContract, borrowed: Sequence[date]) -> Iterator[Notice]:
    if gaps := [day.day for day in days if day.kwh is None]:
        yield notice("gap.gas", gaps)
    if borrowed:
        yield notice("provisional_rate.gas", borrowed)
    for day in days:
        if day.allowance and (terms := day.tariff.product.allowance) and day.day < terms.not_before:
            yield notice("ets2_early", day=terms.not_before)
            break
    if contract.ets2_from and contract.ets2_from <= days[-1].day and not days[-1].tariff.product.allowance:
        yield notice("no_ets2_terms")
    yield from category_notices(
        (day.tariff.product.name, day.tariff.product.categories, contract.category) for day in days
    )
