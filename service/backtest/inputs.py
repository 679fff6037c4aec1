"""From the files that a user gives to a record, with notes on what they lack."""

from dataclasses import replace
from datetime import date
from math import ceil
from pathlib import Path

import numpy as np

from connectors.files.profile import Profile
from connectors.market.cnb import read_rate_files
from connectors.market.price_files import read_price_files
from domain.days import delivery_day, quarter_start
from domain.errors import InputError, located
from domain.price_lists import PriceLists
from domain.prices import Currency, MarketDay, PricedDay, market_days
from domain.rates import Fixing, best_fixing
from domain.site_prices import lacks_low_tariff_windows
from domain.sites import Site
from service.backtest.doubts import doubts
from service.backtest.record import Record, build_record


def load_record(
    site: Site,
    profile: Profile,
    price_files: list[Path],
    rate_files: list[Path],
    price_lists: PriceLists,
    within: tuple[date, date],
    any_year: bool,
    hourly_currency: Currency | None = None,
) -> tuple[Record, list[str]]:
    prices = read_price_files(price_files, hourly_currency)
    notes = doubts(site, profile) + prices.notes
    first, last = (delivery_day(quarter_start(profile.quarters[end])) for end in (0, -1))
    with located(", ".join(map(str, price_files))):
        if not (days := market_days(prices.rows, *within)):
            raise InputError("no prices for the days asked")
    if not (days := [market for market in days if any_year or first <= market.day <= last]):
        raise InputError(
            f"the home's file runs from {first} to {last}, and no price does; "
            "--any-year matches them by month and day"
        )
    if not site.pv_kwp:
        # Rounded up, since it is the export limit too.
        site = replace(site, pv_kwp=ceil(round(10 * np.nan_to_num(profile.pv_kw).max(), 6)) / 10)
    fixings = read_rate_files(rate_files)
    record = build_record([(site, profile)], days, fixings, price_lists, any_year)
    if not record.is_counted.any():
        raise InputError("no quarter-hour has both a reading and a price")
    if skipped := int((~record.is_counted).sum()):
        notes.append(f"{skipped} quarter-hours lack a reading or a price, and are left out of every cost")
    return record, notes + _price_notes(site, days, fixings, price_lists)


def _price_notes(site: Site, days: list[MarketDay], fixings: list[Fixing], lists: PriceLists) -> list[str]:
    tariffs = [lists.nearest_tariff(site, market.day) for market in days]
    provisional = sum(not PricedDay(one, best_fixing(one.day, fixings), "file").is_final for one in days)
    borrowed = sum(tariff.lack is not None for tariff in tariffs)
    notes = {
        f"{provisional} days lack their own ČNB rate, and take the nearest": provisional,
        f"{borrowed} days have no price list, and take the nearest": borrowed,
        "with no --low-tariff, the whole day is priced at the high tariff": lacks_low_tariff_windows(
            site, tariffs[0]
        ),
        "with no --export-fee-czk-mwh, exported energy earns nothing": site.export_fee_czk_mwh is None
        and site.pv_kwp,
        "with no PV and no --export-limit-kw, nothing is exported": site.lacks_reserved_power,
    }
    return [note for note, applies in notes.items() if applies]
