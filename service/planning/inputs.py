"""All that the planner needs for a batch of enrolled sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from connectors.database import dispatches, weather
from domain.days import delivery_day
from domain.sites import SiteHistory
from optimizer.forecast.outlook import Outlook, look_ahead, outdoor_ahead_c
from optimizer.model import Flags, Floats, Problems
from service.planning.battery_charge import build_problems
from service.planning.device_models import line_up
from service.planning.plan_documents import Labels
from service.planning.site_devices import SiteDevices, gather_devices
from service.planning.site_forecasts import gather_knowledge, without_planned_devices
from service.planning.site_limits import fit_to_breakers
from service.planning.weather_cache import WeatherCache
from service.prices.all_in import SitePrices, all_in_prices
from service.runtime.context import Context


@dataclass(frozen=True)
class PlanningInputs:
    prices: list[SitePrices]
    outlook: Outlook
    problems: Problems
    """At the prices that the sites pay."""
    signal_czk_kwh: Floats
    """What the running dispatches add to those."""
    may_sell: Flags
    labels: list[Labels]
    devices: list[SiteDevices]
    is_charge_guessed: list[bool]


def gather_inputs(
    db: Connection,
    context: Context,
    histories: Sequence[SiteHistory],
    is_smart: Sequence[bool],
    now: datetime,
) -> PlanningInputs:
    today = delivery_day(now)
    sites = [history.on(today) for history in histories]
    all_in = all_in_prices(db, context, today)
    prices = [all_in.prices_of(*terms) for terms in zip(histories, is_smart, strict=True)]
    own_since = [history.first_own_quarter(today) for history in histories]
    known = gather_knowledge(db, sites, own_since, prices, WeatherCache(weather.load(db)), now)
    devices = gather_devices(db, sites, own_since, outdoor_ahead_c(known), now)
    eans = [site.ean for site in sites]
    outlook = look_ahead(without_planned_devices(db, eans, known, devices), sites)
    problems, is_guessed = build_problems(db, sites, outlook, now)
    lineup = line_up([of_site.models for of_site in devices])
    # A site that has opted out since is free at once.
    signal_czk_kwh = dispatches.signals_czk_kwh(db, eans, outlook.horizon)
    signal_czk_kwh = signal_czk_kwh * np.array([site.steering for site in sites])
    return PlanningInputs(
        prices=prices,
        outlook=outlook,
        problems=fit_to_breakers(problems, sites, lineup.devices),
        signal_czk_kwh=signal_czk_kwh,
        may_sell=np.array([site.export_fee_czk_mwh is not None for site in sites]),
        labels=[
            Labels(outlook.horizon.start, slots, outlook.estimated_periods, signal if signal.any() else None)
            for slots, signal in zip(lineup.slots, signal_czk_kwh.T, strict=True)
        ],
        devices=devices,
        is_charge_guessed=is_guessed,
    )
