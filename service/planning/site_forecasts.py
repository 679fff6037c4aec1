"""Gather what is known about a batch of enrolled sites, for their forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from connectors.database import device_quarters, quarter_hours
from domain.days import quarter_of
from domain.sites import Site
from optimizer.forecast.history import HISTORY_QUARTERS
from optimizer.forecast.outlook import Knowledge, horizon_from
from optimizer.forecast.unmetered import take_out
from optimizer.model import Floats
from optimizer.profiles import SYSTEM_EFFICIENCY
from service.planning.site_devices import SiteDevices
from service.planning.weather_cache import WeatherCache
from service.prices.all_in import SitePrices


def gather_knowledge(
    db: Connection,
    sites: Sequence[Site],
    own_since: Sequence[int],
    prices: Sequence[SitePrices],
    weather: WeatherCache,
    now: datetime,
) -> Knowledge:
    """Before its quarter in `own_since` a site had another customer, whose habits say nothing."""
    horizon = horizon_from(quarter_of(now))
    first = horizon.start - HISTORY_QUARTERS
    load_kw, pv_kw, export_kw = _history_kw(db, [site.ean for site in sites], range(first, horizon.start))
    is_foreign = np.arange(first, horizon.start)[:, None] < np.array(own_since)
    load_kw[is_foreign] = pv_kw[is_foreign] = export_kw[is_foreign] = np.nan
    buy, sell = np.stack([of_site.since(first) for of_site in prices], axis=-1)
    irradiance_w_m2, outdoor_c = weather.of_sites(sites, range(first, horizon.stop), now)
    # Panels are rated at 1,000 W/m².
    sky_kw_per_kwp = SYSTEM_EFFICIENCY * irradiance_w_m2 / 1000
    return Knowledge(horizon.start, load_kw, pv_kw, buy, sell, sky_kw_per_kwp, outdoor_c, export_kw)


def without_planned_devices(
    db: Connection, eans: Sequence[str], known: Knowledge, devices: Sequence[SiteDevices]
) -> Knowledge:
    """A plan adds its devices to the base load, so neither the history nor a typical load may hold them."""
    load_kw = known.load_kw.copy()
    past = range(known.now_quarter - HISTORY_QUARTERS, known.now_quarter)
    homes = {ean: home for home, ean in enumerate(eans)}
    unplanned = [(ean, one["id"]) for ean, home in homes.items() for one in devices[home].unplanned]
    for ean, at, power_kw in device_quarters.controlled_kw(db, eans, past, unplanned):
        load_kw[at - past.start, homes[ean]] -= power_kw
    np.maximum(load_kw, 0, out=load_kw)
    for home, of_site in enumerate(devices):
        # The largest first, since a smaller one could be taken for a part of it.
        for use in sorted(of_site.unmetered, key=lambda use: -use.power_kw):
            load_kw[:, home] = take_out(load_kw[:, home], use)
    return replace(known, load_kw=load_kw, planned_kinds=[of_site.kinds for of_site in devices])


def _history_kw(db: Connection, eans: Sequence[str], quarters: range) -> tuple[Floats, Floats, Floats]:
    """Load, PV and export. Each is (quarters, sites), and NaN where unknown."""
    measured = quarter_hours.MEASURED.load(db, eans, quarters)
    load_kw, pv_kw, export_kwh = np.array([measured[name].T for name in ("load_kw", "pv_kw", "export_kwh")])
    return load_kw, pv_kw, export_kwh * 3600 / np.maximum(measured["known_s"].T, 1)
