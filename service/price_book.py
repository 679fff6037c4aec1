"""Sites' all-in prices, worked out once for all the sites that share their terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import numpy as np
from sqlalchemy import Connection

from connectors.database import prices
from connectors.mqtt.documents import encode, site_prices_document
from domain.days import ONE_DAY, days_through, quarters_of_day
from domain.prices import PricedDay
from domain.site_prices import site_day_prices
from domain.sites import Site
from domain.tariffs import PriceLists
from optimizer.forecast.history import HISTORY_DAYS
from optimizer.model import Floats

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


class PriceBook:
    def __init__(self, today: date, days: Sequence[PricedDay], price_lists: PriceLists) -> None:
        self.today = today
        self.days = days
        self.end_quarter = quarters_of_day(max([today, *(spot.day for spot in days)])).stop
        self._price_lists = price_lists
        self._by_terms: dict[object, SitePrices] = {}

    def prices_of(self, site: Site, trade_fee_czk_mwh: Decimal) -> SitePrices:
        terms = (
            site.product,
            site.area,
            site.rate,
            site.low_tariff,
            site.export_fee_czk_mwh,
            trade_fee_czk_mwh,
        )
        if terms not in self._by_terms:
            self._by_terms[terms] = self._work_out(site, trade_fee_czk_mwh)
        return self._by_terms[terms]

    def _work_out(self, site: Site, trade_fee_czk_mwh: Decimal) -> SitePrices:
        first_quarter = quarters_of_day(self.today - _PAST).start
        czk_kwh = np.full((2, self.end_quarter - first_quarter), np.nan)
        ahead = []
        for spot in self.days:
            tariff = self._price_lists.nearest_tariff(site.product, spot.day)
            day = site_day_prices(site, spot, tariff, trade_fee_czk_mwh)
            positions = np.array(quarters_of_day(spot.day)) - first_quarter
            czk_kwh[:, positions] = np.array([day.buy_czk_kwh, day.sell_czk_kwh], dtype=float)
            if spot.day >= self.today:
                ahead.append(day)
        payload = encode(site_prices_document(ahead, site.export_fee_czk_mwh is not None)) if ahead else b""
        return SitePrices(payload, first_quarter, czk_kwh)
