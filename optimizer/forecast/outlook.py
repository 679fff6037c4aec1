"""All the forecasts for one plan. The daemon and the backtest both come through here."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from domain.days import ONE_DAY, delivery_day, quarter_start, quarters_of_day
from domain.sites import Site
from optimizer.forecast.history import HISTORY_QUARTERS
from optimizer.forecast.load import forecast_load_kw
from optimizer.forecast.prices import estimate_czk_kwh
from optimizer.forecast.pv import forecast_pv
from optimizer.model import Flags, Floats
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
    export_kw: Floats | float = np.nan
    """Measured, so it ends now."""
    planned_kinds: Sequence[Collection[str]] = ()
    """For each site, the kinds of the devices that its plan covers."""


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
    unpriced = range(span.start + len(known.buy_czk_kwh), horizon.stop)

    def extended(czk_kwh: Floats) -> Floats:
        estimates = [estimate_czk_kwh(czk_kwh, unpriced)] if unpriced else []
        return np.vstack([czk_kwh[HISTORY_QUARTERS:], *estimates])

    typical_kw = typical_load_kw(horizon, [site.rate for site in sites], known.planned_kinds)
    pv = forecast_pv(
        known.pv_kw,
        _maybe_curtailed(known, np.array([site.most_export_kw for site in sites])),
        horizon,
        np.array([site.pv_kwp for site in sites], dtype=float),
        _or_typical(known.sky_kw_per_kwp, typical_pv_kw_per_kwp(span), len(sites)),
    )
    return Outlook(
        horizon=horizon,
        estimated_periods=len(unpriced),
        buy_czk_kwh=extended(known.buy_czk_kwh),
        sell_czk_kwh=extended(known.sell_czk_kwh),
        load_kw=forecast_load_kw(known.load_kw, horizon, typical_kw),
        pv_kw=pv.mean_kw,
        pv_spread_kw=pv.spread_kw,
        outdoor_c=outdoor_ahead_c(known),
    )


def outdoor_ahead_c(known: Knowledge) -> Floats:
    given_c = (
        known.outdoor_c[HISTORY_QUARTERS:] if isinstance(known.outdoor_c, np.ndarray) else known.outdoor_c
    )
    return _or_typical(given_c, typical_outdoor_c(horizon_from(known.now_quarter)), known.load_kw.shape[1])


def _or_typical(given: Floats | float, typical: Floats, sites: int) -> Floats:
    return np.where(np.isnan(given), np.tile(typical[:, None], sites), given)


def _maybe_curtailed(known: Knowledge, limit_kw: Floats) -> Flags:
    buy, sell = known.buy_czk_kwh[:HISTORY_QUARTERS], known.sell_czk_kwh[:HISTORY_QUARTERS]
    # PV that is only kept from the grid is cut no lower than the load.
    was_kept_in = ((sell < 0) | (limit_kw == 0)) & (known.pv_kw >= 0.9 * known.load_kw)
    export_kw = np.where(np.isnan(known.export_kw), known.pv_kw - known.load_kw, known.export_kw)
    # An export that was measured well over the limit shows that nothing held it back.
    was_clipped = (limit_kw > 0) & (export_kw >= 0.9 * limit_kw) & ~(known.export_kw > 1.1 * limit_kw + 0.1)
    return np.asarray(was_kept_in | was_clipped | (buy < 0))
