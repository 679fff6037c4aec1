"""Make sites' fee tags true, appending only what has changed."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from connectors.database import fees, quarter_hours, samples, uptime
from connectors.database.samples import SiteState
from connectors.database.sites import lock_sites
from domain.days import ONE_DAY, days_through, delivery_day, quarter_of, quarters_of_day
from domain.fee import FeeTag, Override, Presence, decide_fee, is_about_to_miss, judge_connection
from domain.sites import SiteHistory
from service.context import Context
from service.rollups import roll_up_pending


class Settled(NamedTuple):
    tag: FeeTag
    """Today's."""
    is_at_risk: bool


def settle_sites(
    db: Connection,
    context: Context,
    sites: Mapping[str, SiteHistory],
    now: datetime,
    also_days: Sequence[date] = (),
) -> dict[str, Settled]:
    """Roll up new samples, then tag every day that is open or that they touch. Leaves out removed sites."""
    today, rule = delivery_day(now), context.settings.connection_rule
    lock_sites(db, sites.keys())
    states = samples.load_states(db, sites.keys())
    touched_from = roll_up_pending(db, sites, states)
    last_tagged = fees.last_tagged_days(db, sites.keys())
    days_by_site = {}
    for ean, history in sites.items():
        # The last tagged day was today when it was tagged, so it is still provisional, unless the
        # site has gone since.
        open_from = last_tagged.get(ean, history.enrolled_on)
        if (
            open_from == history.last_day
            and fees.verdicts(db, ean, open_from, open_from).get(open_from, (0, 0))[1]
        ):
            open_from += ONE_DAY
        first = min(today + ONE_DAY * history.is_removed, open_from, touched_from.get(ean, date.max))
        due = {*days_through(first, history.last_day or today), *(day for day in also_days if day < today)}
        if supplied := sorted(day for day in due if not history.on(day).is_removed):
            days_by_site[ean] = supplied

    earliest = min((days[0] for days in days_by_site.values()), default=today)
    current = fees.current_tags(db, sites.keys(), earliest, today)
    overrides = fees.current_overrides(db, sites.keys(), earliest, today)
    span = range(rule.window(earliest).start, rule.window(today).stop)
    presences = load_presences(db, list(days_by_site), states, span, now)

    changed = []
    for ean, days in days_by_site.items():
        for day in days:
            tag = tag_of(context, sites[ean], day, presences[ean], overrides.get((ean, day)), now)
            if (ean, day) not in current or not tag.says_the_same_as(current[ean, day]):
                current[ean, day] = tag
                changed.append(tag)
    fees.add_tags(db, changed)
    return {
        ean: Settled(tag, tag.eligible and not tag.override and is_about_to_miss(presences[ean], rule, now))
        for ean, history in sites.items()
        if not history.is_removed
        for tag in [current[ean, today]]
    }


def load_presences(
    db: Connection, eans: Sequence[str], states: Mapping[str, SiteState], span: range, now: datetime
) -> dict[str, Presence]:
    is_outage = np.isin(np.arange(span.start, span.stop), list(uptime.outage_quarters(db, span.start, now)))
    is_heard = quarter_hours.MEASURED.load(db, eans, span)["samples"] > 0
    return {
        ean: Presence(quarter_of(states[ean].first_at) if ean in states else None, span, of_site, is_outage)
        for ean, of_site in zip(eans, is_heard, strict=True)
    }


def tag_of(
    context: Context,
    history: SiteHistory,
    day: date,
    presence: Presence,
    override: Override | None,
    now: datetime,
) -> FeeTag:
    site = history.on(day)
    if returned := history.returned_on(day):
        presence = presence.since(quarters_of_day(returned).start)
    product, _ = context.price_lists.nearest_product(site, day)
    connection = judge_connection(presence, day, context.settings.connection_rule, now)
    return decide_fee(site, day, product, connection, override, now)
