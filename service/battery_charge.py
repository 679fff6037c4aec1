"""The charge that each site's battery starts its plan from."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from connectors.database import samples
from connectors.database.samples import SiteState
from domain.sites import Site
from optimizer.forecast.outlook import Outlook
from optimizer.model import Problems
from service.site_problems import site_problems

MAX_CHARGE_AGE = timedelta(hours=1)
# The levels hardly depend on where the battery starts, so a plan from a guess is still worth following.
ASSUMED_SOC_PCT = 50.0


def build_problems(
    db: Connection, sites: Sequence[Site], outlook: Outlook, now: datetime
) -> tuple[Problems, list[bool]]:
    """The problems, and for each whether its battery's charge is a guess."""
    eans = [site.ean for site in sites]
    states = samples.load_states(db, eans)
    measured_pct = [_fresh_soc_pct(states.get(ean), now) for ean in eans]
    soc_pct = np.array([ASSUMED_SOC_PCT if pct is None else pct for pct in measured_pct], dtype=float)
    return site_problems(sites, outlook, soc_pct), [
        pct is None and site.battery_kwh > 0 for site, pct in zip(sites, measured_pct, strict=True)
    ]


def _fresh_soc_pct(state: SiteState | None, now: datetime) -> float | None:
    is_fresh = state is not None and state.battery_at is not None and now - state.battery_at <= MAX_CHARGE_AGE
    return state.battery_soc_pct if state and is_fresh else None
