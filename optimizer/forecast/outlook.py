"""All the forecasts for one plan. The daemon and the backtest both come through here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from domain.days import ONE_DAY, delivery_day, quarter_start, quarters_of_day
from domain.sites import Site
from optimizer.forecast.history import HISTORY_QUARTERS
from optimizer.forecast.load import forecast_load_kw
from optimizer.forecast.prices import estimate_czk_kwh
from optimizer.forecast.pv import forecast_pv
from optimizer.model import Floats
from optimizer.profiles import typical_load_kw, typical_outdoor_c, typical_pv_kw_per_kwp


@dataclass(frozen=True)
class Knowledge:
    """Each series is (quarters, sites), starts `HISTORY_QUARTERS` before now, and is NaN where unknown."""

    now_quarter: int
    load_kw: Floats
    """Measured, so it and `pv_kw` end now."""
    pv_kw: Floats
    buy_czk_kwh: Floats
    """It and `sell_czk_kwh` end with today or with tomorrow."""
    sell_czk_kwh: Floats
    sky_kw_per_kwp: Floats | float = np.nan
    """From a weather service, so it and `outdoor_c` end with the horizon."""
    outdoor_c: Floats | float = np.nan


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
    pv_spread_kw: Floats
    outdoor_c: Floats


def horizon_from(quarter: int) -> range:
    return range(quarter, quarters_of_day(delivery_day(quarter_start(quarter)) + ONE_DAY).stop)


def look_ahead(known: Knowledge, sites: Sequence[Site]) -> Outlook:
    horizon = horizon_from(known.now_quarter)
    span = range(horizon.start - HISTORY_QUARTERS, horizon.stop)
    past, ahead = np.s_[:HISTORY_QUARTERS], np.s_[HISTORY_QUARTERS:]
    unpriced = range(span.start + len(known.buy_czk_kwh), horizon.stop)

    def extended(czk_kwh: Floats) -> Floats:
        estimates = [estimate_czk_kwh(czk_kwh, unpriced)] if unpriced else []
        return np.vstack([czk_kwh[ahead], *estimates])

    def or_typical(given: Floats | float, typical: Floats) -> Floats:
        return np.where(np.isnan(given), np.tile(typical[:, None], len(sites)), given)

    cannot_export = np.array([site.export_limit_kw == 0 for site in sites])
    # PV that is only kept from the grid is cut no lower than the load.
    was_kept_in = ((known.sell_czk_kwh[past] < 0) | cannot_export) & (known.pv_kw >= 0.9 * known.load_kw)
    pv = forecast_pv(
        known.pv_kw,
        was_kept_in | (known.buy_czk_kwh[past] < 0),
        horizon,
        np.array([site.pv_kwp for site in sites], dtype=float),
        or_typical(known.sky_kw_per_kwp, typical_pv_kw_per_kwp(span)),
    )
    return Outlook(
        horizon=horizon,
        estimated_periods=len(unpriced),
        buy_czk_kwh=extended(known.buy_czk_kwh),
        sell_czk_kwh=extended(known.sell_czk_kwh),
        load_kw=forecast_load_kw(known.load_kw, horizon, typical_load_kw(horizon, [s.rate for s in sites])),
        pv_kw=pv.mean_kw,
        pv_spread_kw=pv.spread_kw,
        outdoor_c=or_typical(known.outdoor_c, typical_outdoor_c(span))[ahead],
    )
