"""The homes that can be steered, as the planner's batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from connectors.database import dispatches, hand_overs, needs, site_status
from connectors.database.dispatches import Dispatch
from domain.days import ONE_DAY, delivery_day, quarter_of
from optimizer.forecast.outlook import horizon_from
from optimizer.planner import BATCH_HOMES
from optimizer.steering.signal import Homes
from service.planning.inputs import gather_inputs
from service.runtime.context import Context


@dataclass(frozen=True)
class Participants:
    eans: list[str]
    fleet: list[Homes]
    """In the order of `eans`."""
    horizon: range


def steerable_eans(db: Connection, context: Context, now: datetime) -> list[str]:
    """Opted in and online. A silent home may not hear its plan."""
    sites = context.sites.served_on(db, delivery_day(now))
    refused = set(site_status.eans_that_are(db, "refused", now))
    # A credit must go to the customer who agreed, so a site that changes hands within the plan stays out.
    refused |= {ean for ean, day in hand_overs.waiting(db) if day <= delivery_day(now) + ONE_DAY}
    online = site_status.eans_that_are(db, "online", now)
    return [ean for ean in online if ean in sites and sites[ean].steering and ean not in refused]


def load_participants(
    db: Connection, context: Context, eans: Sequence[str], now: datetime, without: Sequence[Dispatch] = ()
) -> Participants:
    """The homes' problems as they stand now, leaving out the signals of the dispatches in `without`."""
    histories, horizon = context.sites.refresh(db), horizon_from(quarter_of(now))
    is_smart, kinds = set(site_status.eans_that_are(db, "smart", now)), needs.live_kinds(db, now)
    # One home's heater would slow its whole batch.
    ordered = sorted(eans, key=lambda ean: (kinds.get(ean, ()), ean))
    fleet = []
    for first in range(0, len(ordered), BATCH_HOMES):
        batch = ordered[first : first + BATCH_HOMES]
        inputs = gather_inputs(
            db, context, [histories[ean] for ean in batch], [ean in is_smart for ean in batch], now
        )
        is_opted_in = np.array([histories[ean].on(delivery_day(now)).steering for ean in batch])
        signal_czk_kwh = inputs.signal_czk_kwh - is_opted_in * dispatches.signals_czk_kwh(
            db, batch, horizon, without
        )
        fleet.append(Homes(inputs.problems, signal_czk_kwh, inputs.may_sell))
    return Participants(ordered, fleet, horizon)
