"""What really happened: homes' load, PV and prices, on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from connectors.files.profile import Profile
from domain.days import ONE_DAY, quarter_start, quarters_of_day
from domain.errors import InputError
from domain.price_lists import PriceLists
from domain.prices import MarketDay, PricedDay
from domain.rates import Fixing, best_fixing
from domain.site_prices import site_day_prices
from domain.sites import Site
from optimizer.model import Flags, Floats


@dataclass(frozen=True)
class Record:
    """Each series is (quarters, sites), NaN where unknown."""

    sites: Sequence[Site]
    quarters: range
    load_kw: Floats
    pv_kw: Floats
    billed_czk_kwh: Floats
    """Buy and sell, on a first axis."""
    announced_czk_kwh: Floats
    """The same at the last rate that ČNB had fixed when the prices came out."""

    @cached_property
    def is_counted(self) -> Flags:
        return np.asarray(np.isfinite(self.load_kw + self.pv_kw + self.billed_czk_kwh[0]))


def build_record(
    homes: Sequence[tuple[Site, Profile]],
    days: Sequence[MarketDay],
    fixings: Sequence[Fixing],
    price_lists: PriceLists,
    any_year: bool,
) -> Record:
    """With `any_year`, a profile is matched by month, day and UTC time."""
    quarters = range(quarters_of_day(days[0].day).start, quarters_of_day(days[-1].day).stop)
    sites = [site for site, _ in homes]
    czk_kwh = np.full((2, 2, len(quarters), len(sites)), np.nan)
    for market in days:
        rows = np.array(quarters_of_day(market.day)) - quarters.start
        for prices, rate_day in zip(czk_kwh, (market.day, market.day - 2 * ONE_DAY), strict=True):
            spot = PricedDay(market, best_fixing(rate_day, fixings), "file")
            if market.currency == "EUR" and spot.fixing is None:
                raise InputError("the prices are in EUR, so --rates must give ČNB's rates")
            for home, site in enumerate(sites):
                tariff = price_lists.nearest_tariff(site, market.day)
                day = site_day_prices(site, spot, tariff, tariff.product.fee_czk_mwh(is_smart=True))
                prices[:, rows, home] = np.array([day.buy_czk_kwh, day.sell_czk_kwh], dtype=float)
    load_kw, pv_kw = np.stack([_aligned_kw(profile, quarters, any_year) for _, profile in homes], axis=-1)
    return Record(sites, quarters, load_kw, pv_kw, czk_kwh[0], czk_kwh[1])


def _aligned_kw(profile: Profile, quarters: range, any_year: bool) -> Floats:
    def key(quarter: int) -> object:
        return quarter_start(quarter).timetuple()[1:5] if any_year else quarter

    positions = {key(quarter): position for position, quarter in enumerate(profile.quarters)}
    # Position −1 finds the NaN at the end.
    power_kw = np.pad([profile.load_kw, profile.pv_kw], ((0, 0), (0, 1)), constant_values=np.nan)
    return power_kw[:, [positions.get(key(quarter), -1) for quarter in quarters]]
