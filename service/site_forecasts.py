"""Gather what is known about a batch of enrolled sites, for their forecasts."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from connectors.database import quarter_hours
from domain.days import quarter_of
from domain.sites import Site
from optimizer.forecast.history import HISTORY_QUARTERS
from optimizer.forecast.outlook import Knowledge, horizon_from
from optimizer.profiles import SYSTEM_EFFICIENCY
from service.price_book import SitePrices
from service.weather_book import WeatherBook


def gather_knowledge(
    db: Connection, sites: Sequence[Site], prices: Sequence[SitePrices], weather: WeatherBook, now: datetime
) -> Knowledge:
    horizon = horizon_from(quarter_of(now))
    first = horizon.start - HISTORY_QUARTERS
    load_kw, pv_kw = quarter_hours.load_history_kw(db, [s.ean for s in sites], range(first, horizon.start))
    buy, sell = np.stack([of_site.since(first) for of_site in prices], axis=-1)
    irradiance_w_m2, outdoor_c = weather.of_sites(sites, range(first, horizon.stop), now)
    # Panels are rated at 1,000 W/m².
    sky_kw_per_kwp = SYSTEM_EFFICIENCY * irradiance_w_m2 / 1000
    return Knowledge(horizon.start, load_kw, pv_kw, buy, sell, sky_kw_per_kwp, outdoor_c)
