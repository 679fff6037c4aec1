"""What lies ahead of a batch of sites: prices, base load, PV and the outdoor temperature."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from connectors.database import quarter_hours
from domain.days import quarter_of
from domain.sites import Site
from optimizer.forecast import HISTORY_QUARTERS, forecast_load_kw, forecast_pv_kw
from optimizer.model import Floats
from optimizer.profiles import typical_load_kw, typical_outdoor_c
from service.context import Context
from service.price_book import SitePrices


@dataclass(frozen=True)
class Outlook:
    """Each series is (periods, sites)."""

    horizon: range
    estimated_periods: int
    """How many periods at the horizon's end have an estimate for a price."""
    buy_czk_kwh: Floats
    sell_czk_kwh: Floats
    load_kw: Floats
    pv_kw: Floats
    outdoor_c: Floats


def look_ahead(
    context: Context, db: Connection, sites: Sequence[Site], prices: Sequence[SitePrices], now: datetime
) -> Outlook:
    horizon = range(quarter_of(now), prices[0].first_quarter + prices[0].czk_kwh.shape[1])
    past = range(horizon.start - HISTORY_QUARTERS, horizon.start)
    past_load_kw, past_pv_kw = quarter_hours.load_history_kw(db, [site.ean for site in sites], past)
    past_buy, past_sell = np.stack([of_site.between(past) for of_site in prices], axis=-1)
    buy, sell = np.stack([of_site.between(horizon) for of_site in prices], axis=-1)
    cannot_export = np.array([site.export_limit_kw == 0 for site in sites])
    # PV that is only kept from the grid is cut no lower than the load.
    was_kept_in = ((past_sell < 0) | cannot_export) & (past_pv_kw >= 0.9 * past_load_kw)
    pv_kwp = np.array([site.pv_kwp for site in sites], dtype=float)
    return Outlook(
        horizon=horizon,
        estimated_periods=0,
        buy_czk_kwh=buy,
        sell_czk_kwh=sell,
        load_kw=forecast_load_kw(past_load_kw, horizon, typical_load_kw(horizon, [s.rate for s in sites])),
        pv_kw=forecast_pv_kw(past_pv_kw, was_kept_in | (past_buy < 0), horizon, pv_kwp),
        outdoor_c=np.tile(typical_outdoor_c(horizon)[:, None], len(sites)),
    )
