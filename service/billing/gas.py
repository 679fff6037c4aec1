"""A gas statement from the files that a user gives."""

from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from pathlib import Path

from connectors.files.readings import read_gas_readings
from connectors.market import gas
from domain.billing.gas import (
    GasContract,
    GasDay,
    check_spreading,
    daily_amounts,
    gas_statement,
    quote_day,
    yearly_mwh,
)
from domain.billing.gas_prices import GasMarket
from domain.billing.notices import notice
from domain.billing.statement import Statement
from domain.days import days_through
from domain.errors import InputError, located
from domain.price_lists import PriceLists
from service.billing.market import MarketSource
from service.billing.meter_input import Period, TddFile


@dataclass(frozen=True)
class GasRequest:
    meter: Path
    product: str
    area: str
    contract: GasContract
    annual_mwh: Decimal | None
    tdd: TddFile | None
    index: Path | None
    futures: Path | None
    allowances: Path | None
    period: Period
    as_of: date | None


async def bill_gas(request: GasRequest, lists: PriceLists, source: MarketSource) -> Statement:
    readings, is_volume = read_gas_readings(request.meter, source.note)
    first, last = request.period[0] or readings[0].first, request.period[1] or readings[-1].last
    if first > readings[-1].last or last < readings[0].first:
        raise InputError(
            f"{request.meter}: it runs from {readings[0].first} to {readings[-1].last}, "
            "outside the days asked for"
        )
    tariffs = {
        day: lists.gas_tariff(request.product, request.area, request.as_of or day)
        for day in days_through(first, last)
    }
    kwh_per_m3 = request.contract.kwh_per_m3 or tariffs[last].regulated.kwh_per_m3
    if request.contract.kwh_per_m3 and not is_volume:
        source.note(f"{request.meter.name}: it gives energy, which --kwh-per-m3 does not change")
    if is_volume:
        readings = [replace(one, amount=one.amount and one.amount * kwh_per_m3) for one in readings]
    billed = [one for one in readings if one.first <= last and one.last >= first]
    tdd = request.tdd.read(None, by_quarter=False) if request.tdd else None
    with located(request.tdd.path if request.tdd else request.meter):
        kwh = daily_amounts(billed, tdd) if billed else {}
    annual_mwh = request.annual_mwh
    if annual_mwh is None:
        annual_mwh = yearly_mwh(daily_amounts(readings, None))

    indexed = [day for day, tariff in tariffs.items() if not tariff.product.month_future and kwh.get(day)]
    market = GasMarket(
        gas.read_index(request.index) if request.index and indexed else await source.gas_index(indexed),
        gas.read_futures(request.futures) if request.futures else {},
        gas.read_allowances(request.allowances) if request.allowances else {},
    )
    days = [quote_day(day, kwh.get(day), tariff, market, request.contract) for day, tariff in tariffs.items()]
    if tdd is None:
        with located(request.meter):
            check_spreading(billed, days)
    fixings = await source.fixings(
        quote.day for day in days for quote in (day.commodity, day.allowance) if quote
    )
    spread_days = [day for one in billed if one.first < one.last for day in days_through(one.first, one.last)]
    statement = gas_statement(
        days, request.contract, annual_mwh, fixings, "meter_readings" if spread_days else "meter"
    )

    notices = list(statement.notices)
    if is_volume and request.contract.kwh_per_m3 is None:
        notices.append(notice("rough_conversion", kwh=kwh_per_m3))
    if tdd and any(day not in tdd.weights for day in spread_days):
        notices.append(notice("other_years_profile.gas"))
    if request.as_of and (borrowed := [one.day for one in days if not _has_own_lists(one, lists)]):
        notices.append(notice("other_periods_lists", borrowed, day=request.as_of))
    return replace(statement, notices=notices)


def _has_own_lists(day: GasDay, lists: PriceLists) -> bool:
    try:
        return day.tariff == lists.gas_tariff(day.tariff.product.product, day.tariff.regulated.area, day.day)
    except InputError:
        return False
