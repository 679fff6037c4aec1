"""A statement for electricity."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from domain.billing.commodity import Market
from domain.billing.electricity_days import DaySums, SiteDay, sum_day
from domain.billing.electricity_notices import find_gaps, notices_for, source_of
from domain.billing.statement import Item, Part, Statement, months, rounded, to_mwh
from domain.billing.usage import Basis
from domain.messages import N_
from domain.price_lists import PriceLists

LINES = (
    "commodity",
    "trade_fee",
    "standing",
    "distribution_vt",
    "distribution_nt",
    "breaker",
    "system_services",
    "market_operator",
    "poze",
    "electricity_tax",
)
_MWH, _MONTH = N_("MWh"), N_("month")
_ZERO = Decimal(0)


def sum_days(
    days: Sequence[SiteDay], lists: PriceLists, market: Market, as_of: date | None = None
) -> list[DaySums]:
    """With `as_of`, every day is under that date's lists."""
    sums = [sum_day(one, lists.exact_tariff(one.site, as_of or one.usage.day), market) for one in days]
    return [replace(day, lists_of=as_of) if as_of and not _has_own_lists(day, lists) else day for day in sums]


def _has_own_lists(day: DaySums, lists: PriceLists) -> bool:
    own = lists.nearest_tariff(day.given.site, day.given.usage.day)
    return not own.lack and own.product is day.tariff.product and own.regulated is day.tariff.regulated


def electricity_statement(days: Sequence[DaySums]) -> Statement:
    runs = [list(run) for _, run in groupby(days, _terms)]
    statement = Statement(
        parts=[_part(run) for run in runs],
        source=source_of(days),
        notices=notices_for(days),
        days=[_detail(day) for day in days],
        ean=days[0].given.site.ean or None,
        customer_id=days[-1].given.site.customer_id,
        customer_name=days[-1].given.site.customer_name,
    )
    credits_czk = [day.export_czk for day in days if day.export_czk is not None]
    extras = {
        "shared_kwh": sum(day.shared_kwh for day in days),
        "export_kwh": sum(day.export_kwh for day in days),
        "export_credit_czk": rounded(sum(credits_czk)) if credits_czk else None,
        "smart_control": _smart_control(statement, runs),
        "missing_periods": sum(map(_missing_periods, days)),
        "gaps": find_gaps(days),
    }
    return with_steering_credits(replace(statement, extras=extras), [])


def with_steering_credits(statement: Statement, credits: Sequence[tuple[int, date, Decimal]]) -> Statement:
    """They make up for costs that hold VAT already, so they come off the total."""
    credit_czk = rounded(sum(czk for _, _, czk in credits))
    extras = {
        "steering_credits": [{"dispatch": number, "date": day, "czk": czk} for number, day, czk in credits],
        "steering_credit_czk": credit_czk,
        "due_czk": statement.incl_vat_czk() - credit_czk,
    }
    return replace(statement, extras={**statement.extras, **extras})


def _terms(day: DaySums) -> tuple[object, ...]:
    site = day.given.site
    return id(day.tariff.product), id(day.tariff.regulated), site.area, site.rate, site.breaker


def _part(days: Sequence[DaySums]) -> Part:
    site, tariff = days[0].given.site, days[0].tariff
    product, regulated, distribution = tariff.product, tariff.regulated, tariff.distribution
    dates = [day.given.usage.day for day in days]
    energy_kwh = sum((day.import_kwh for day in days), _ZERO)
    mwh, low_mwh = to_mwh(energy_kwh), to_mwh(sum(day.low_kwh for day in days))
    supplied_mwh = mwh - to_mwh(sum(day.shared_kwh for day in days))
    commodity_czk, month_count = Fraction(sum(day.commodity_czk for day in days)), months(dates)
    kwh_by_fee: dict[Decimal, Decimal] = defaultdict(Decimal)
    for day in days:
        kwh_by_fee[day.fee_czk_mwh] += day.import_kwh
    poze = (
        Item.of(mwh, _MWH, regulated.poze_czk_mwh, N_("by energy")),
        Item.of(
            month_count * site.breaker.phases * site.breaker.amps,
            N_("A·month"),
            regulated.poze_czk_amp_month,
            N_("by breaker"),
        ),
    )
    items = {
        "commodity": [Item.of(supplied_mwh, _MWH, commodity_czk / (supplied_mwh or 1), N_("weighted mean"))],
        "trade_fee": [
            Item.of(to_mwh(kwh), _MWH, fee, "" if fee == product.trade_fee_czk_mwh else N_("smart control"))
            for fee, kwh in sorted(kwh_by_fee.items())
        ],
        "standing": [
            Item.of(len(days), N_("day"), product.standing_czk_day[site.rate])
            if site.rate in product.standing_czk_day
            else Item.of(month_count, _MONTH, product.standing_czk_month[site.rate])
        ],
        "distribution_vt": [Item.of(mwh - low_mwh, _MWH, distribution.vt_czk_mwh)],
        "distribution_nt": []
        if distribution.nt_czk_mwh is None
        else [Item.of(low_mwh, _MWH, distribution.nt_czk_mwh)],
        "breaker": [Item.of(month_count, _MONTH, distribution.breaker_czk_month(site.breaker))],
        "system_services": [Item.of(mwh, _MWH, regulated.system_services_czk_mwh)],
        "market_operator": [Item.of(month_count, _MONTH, regulated.market_operator_czk_month)],
        "poze": [min(poze, key=lambda item: item.czk)],
        "electricity_tax": [Item.of(supplied_mwh, _MWH, regulated.electricity_tax_czk_mwh)],
    }
    terms = {
        "product": product.product,
        "product_name": product.name,
        "area": site.area,
        "rate": site.rate,
        "breaker": str(site.breaker),
        "product_list_from": str(product.valid_from),
        "regulated_list_from": str(regulated.valid_from),
    }
    return Part(dates[0], dates[-1], terms, energy_kwh, regulated.vat_pct, items)


def _smart_control(statement: Statement, runs: Sequence[Sequence[DaySums]]) -> dict[str, object]:
    """The saving is the difference from the same statement at the usual fee."""
    smart = [day for run in runs for day in run if day.fee_czk_mwh != day.tariff.product.trade_fee_czk_mwh]
    usual_parts = []
    for part, run in zip(statement.parts, runs, strict=True):
        fee = Item.of(to_mwh(part.energy_kwh), _MWH, run[0].tariff.product.trade_fee_czk_mwh)
        usual_parts.append(replace(part, items={**part.items, "trade_fee": [fee]}))
    usual = replace(statement, parts=usual_parts)
    return {
        "days": len(smart),
        "energy_kwh": sum(day.import_kwh for day in smart),
        "saving_excl_vat_czk": usual.excl_vat_czk() - statement.excl_vat_czk(),
        "saving_incl_vat_czk": usual.incl_vat_czk() - statement.incl_vat_czk(),
    }


def _detail(day: DaySums) -> dict[str, object]:
    usage = day.given.usage
    return {
        "date": usage.day,
        "energy_kwh": day.import_kwh,
        "low_tariff_kwh": day.low_kwh,
        "czk_per_eur": day.prices.czk_per_eur,
        "commodity_czk": day.commodity_czk,
        "trade_fee_czk_mwh": day.fee_czk_mwh,
        "export_kwh": day.export_kwh,
        "export_credit_czk": day.export_czk,
        "source": source_of([day]),
        "missing_periods": _missing_periods(day),
    }


def _missing_periods(day: DaySums) -> int:
    return day.given.usage.basis.count(Basis.GAP) + day.given.usage.basis.count(Basis.PART_TELEMETRY)
