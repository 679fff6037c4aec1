"""Sites' all-in prices, worked out once for all the sites that share their terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np
from sqlalchemy import Connection

from connectors.database import prices
from connectors.database.engine import Database
from connectors.mqtt.documents import encode, site_prices_document
from domain.days import ONE_DAY, days_through, quarters_of_day
from domain.price_lists import PriceLists
from domain.prices import PricedDay
from domain.site_prices import site_day_prices
from domain.sites import Site, SiteHistory
from optimizer.forecast.history import HISTORY_DAYS
from optimizer.model import Floats
from service.runtime.context import Context

# The forecast needs to know when prices had a home curtail its PV. A short day can add one more.
_PAST = ONE_DAY * (HISTORY_DAYS + 1)


@dataclass(frozen=True)
class SitePrices:
    payload: bytes
    """Today's and tomorrow's. Empty where neither is known, which clears the topic."""
    first_quarter: int
    czk_kwh: Floats
    """Buy and sell, (2, quarters), NaN where unknown."""

    def since(self, quarter: int) -> Floats:
        return self.czk_kwh[:, quarter - self.first_quarter :]


def load_known_days(db: Connection, today: date) -> tuple[PricedDay, ...]:
    days = (prices.load_day(db, day) for day in days_through(today - _PAST, today + ONE_DAY))
    return tuple(day for day in days if day is not None and day.fixing is not None)


class AllInPrices:
    def __init__(self, today: date, days: Sequence[PricedDay], price_lists: PriceLists) -> None:
        self.today = today
        self.days = days
        self.end_quarter = quarters_of_day(max([today, *(spot.day for spot in days)])).stop
        self._price_lists = price_lists
        self._by_terms: dict[object, SitePrices] = {}

    def prices_of(self, history: SiteHistory, is_smart: bool) -> SitePrices:
        """Tomorrow is priced with today's fee tag."""
        today, tomorrow = history.on(self.today), history.on(self.today + ONE_DAY)
        terms = _terms(today), _terms(tomorrow), is_smart
        if terms not in self._by_terms:
            self._by_terms[terms] = self._work_out(today, tomorrow, is_smart)
        return self._by_terms[terms]

    def _work_out(self, today: Site, tomorrow: Site, is_smart: bool) -> SitePrices:
        first_quarter = quarters_of_day(self.today - _PAST).start
        czk_kwh = np.full((2, self.end_quarter - first_quarter), np.nan)
        ahead = []
        for spot in self.days:
            site = tomorrow if spot.day > self.today else today
            tariff = self._price_lists.nearest_tariff(site, spot.day)
            day = site_day_prices(site, spot, tariff, tariff.product.fee_czk_mwh(is_smart))
            positions = np.array(quarters_of_day(spot.day)) - first_quarter
            czk_kwh[:, positions] = np.array([day.buy_czk_kwh, day.sell_czk_kwh], dtype=float)
            if spot.day >= self.today:
                ahead.append(day)
        payload = encode(site_prices_document(ahead, today.export_fee_czk_mwh is not None)) if ahead else b""
        return SitePrices(payload, first_quarter, czk_kwh)


def _terms(site: Site) -> tuple[object, ...]:
    return *site.contract, site.low_tariff, site.export_fee_czk_mwh


_cached: WeakKeyDictionary[Database, tuple[object, AllInPrices]] = WeakKeyDictionary()


def all_in_prices(db: Connection, context: Context, today: date) -> AllInPrices:
    """Cached until the day, a stored price or a price list changes."""
    lists = context.price_lists
    key, cached = (today, prices.version(db), lists), _cached.get(context.database)
    if cached is None or cached[0] != key:
        _cached[context.database] = cached = (
            key,
            AllInPrices(today, load_known_days(db, today), lists),
        )
    return cached[1]
