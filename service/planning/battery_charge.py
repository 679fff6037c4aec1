"""The charge that each site's battery starts its plan from.

A plan starts with the running quarter-hour, and counts all of it. So the last reading is carried to that
instant by `battery_kw`: forward if it is older, and back if it is newer.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from connectors.database import recent_readings, samples
from connectors.database.samples import SiteState
from domain.days import QUARTER_S, quarter_of
from domain.sites import Site
from optimizer.forecast.outlook import Outlook
from optimizer.model import Problems
from service.planning.site_problems import site_problems

MAX_CHARGE_AGE = timedelta(hours=1)
# A power reading holds for no longer than this, if the battery goes silent.
MAX_POWER_HOLD_S = QUARTER_S
# The levels hardly depend on where the battery starts, so a plan from a guess is still worth following.
ASSUMED_SOC_PCT = 50.0


def build_problems(
    db: Connection, sites: Sequence[Site], outlook: Outlook, now: datetime
) -> tuple[Problems, list[bool]]:
    """The problems, and for each whether its battery's charge is a guess."""
    states = samples.load_states(db, [site.ean for site in sites if site.battery_kwh])
    readings = {ean: reading for ean, state in states.items() if (reading := _fresh_reading(state, now))}
    start = outlook.horizon.start
    quarters = range(quarter_of(now - MAX_CHARGE_AGE), start + 2)
    powers = recent_readings.battery_powers(db, readings.keys(), start, quarters) if readings else {}
    soc_pct = [
        rolled_soc_pct(site, *readings[site.ean], powers.get(site.ean, ()), start * QUARTER_S)
        if site.ean in readings
        else ASSUMED_SOC_PCT
        for site in sites
    ]
    is_guessed = [site.battery_kwh > 0 and site.ean not in readings for site in sites]
    return site_problems(sites, outlook, np.array(soc_pct, dtype=float)), is_guessed


def rolled_soc_pct(
    site: Site, soc_pct: float, read_at_s: float, powers: Sequence[tuple[float, float]], start_s: float
) -> float:
    """The charge at `start_s`. Each of `powers`, a Unix time and `battery_kw`, holds until the next."""
    first_s, last_s = sorted((read_at_s, start_s))
    efficiency, stored_kwh = site.battery_efficiency_pct / 100, 0.0
    for position, (at_s, power_kw) in enumerate(powers):
        next_s = powers[position + 1][0] if position + 1 < len(powers) else last_s
        # The first also stands for the time before it.
        from_s = max(at_s if position else at_s - MAX_POWER_HOLD_S, first_s)
        hours = max(min(next_s, last_s, at_s + MAX_POWER_HOLD_S) - from_s, 0) / 3600
        power_kw = min(max(power_kw, -site.battery_kw), site.battery_kw)
        stored_kwh += hours * power_kw * (efficiency if power_kw > 0 else 1 / efficiency)
    change_pct = 100 * stored_kwh / site.battery_kwh * (1 if read_at_s < start_s else -1)
    lowest_pct = min(soc_pct, max(site.battery_min_pct, site.battery_reserve_pct))
    return min(max(soc_pct + change_pct, lowest_pct), 100)


def _fresh_reading(state: SiteState, now: datetime) -> tuple[float, float] | None:
    """The charge, and its Unix time."""
    if state.battery_soc_pct is None or state.battery_at is None or now - state.battery_at > MAX_CHARGE_AGE:
        return None
    return state.battery_soc_pct, state.battery_at.timestamp()
