"""From enrolled sites, their history and their prices to planning problems."""

from collections.abc import Iterable, Sequence

import numpy as np

from domain.sites import Site
from optimizer.forecast.outlook import Outlook
from optimizer.forecast.prices import end_value_czk_kwh
from optimizer.model import Battery, Floats, Grid, Problems


def site_grids(sites: Sequence[Site]) -> Grid:
    return Grid(
        import_limit_kw=_array(site.most_import_kw for site in sites),
        export_limit_kw=_array(site.most_export_kw for site in sites),
    )


def site_problems(sites: Sequence[Site], outlook: Outlook, soc_pct: Floats) -> Problems:
    return Problems(
        buy_czk_kwh=outlook.buy_czk_kwh,
        sell_czk_kwh=outlook.sell_czk_kwh,
        load_kw=outlook.load_kw,
        pv_kw=outlook.pv_kw,
        pv_spread_kw=outlook.pv_spread_kw,
        grid=site_grids(sites),
        battery=site_batteries(sites, soc_pct, outlook.buy_czk_kwh),
    )


def site_batteries(sites: Sequence[Site], soc_pct: Floats, buy_czk_kwh: Floats) -> Battery:
    capacity_kwh = _array(site.battery_kwh for site in sites)
    power_kw = _array(site.battery_kw for site in sites)
    efficiency = _array(site.battery_efficiency_pct / 100 for site in sites)
    wear_czk_kwh = _array(site.battery_wear_czk_kwh for site in sites)
    reserve_kwh = capacity_kwh * _array(site.battery_reserve_pct / 100 for site in sites)
    return Battery(
        capacity_kwh=capacity_kwh,
        min_kwh=np.maximum(capacity_kwh * _array(site.battery_min_pct / 100 for site in sites), reserve_kwh),
        energy_kwh=capacity_kwh * (soc_pct / 100),
        charge_kw=power_kw,
        discharge_kw=power_kw,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        wear_czk_kwh=wear_czk_kwh,
        end_value_czk_kwh=end_value_czk_kwh(buy_czk_kwh, wear_czk_kwh, efficiency),
        reserve_kwh=reserve_kwh,
        grid_charging=np.array([site.grid_charging for site in sites]),
        export=np.array([site.may_export_battery for site in sites]),
    )


def _array(values: Iterable[float]) -> Floats:
    return np.fromiter(values, dtype=float)
