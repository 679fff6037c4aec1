"""Make sites' fee tags true, appending only what has changed."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from connectors.database import fees, quarter_hours, samples, uptime
from connectors.database.samples import SiteState
from connectors.database.sites import lock_sites
from domain.days import ONE_DAY, day_of_quarter, days_through, delivery_day, quarter_of, quarters_of_day
from domain.fee import (
    ConnectionRule,
    FeeTag,
    Override,
    Presence,
    decide_fee,
    is_about_to_miss,
    judge_connection,
)
from domain.sites import SiteHistory
from service.runtime.context import Context
from service.telemetry.rollups import roll_up_pending


class Settled(NamedTuple):
    tag: FeeTag
    """Today's fee tag."""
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
    presences = load_presences(db, [sites[ean] for ean in days_by_site], states, span, now)

    changed = []
    for ean, days in days_by_site.items():
        for day in days:
            tag = tag_of(context, sites[ean], day, presences[ean], overrides.get((ean, day)), now)
            if (ean, day) not in current or not tag.says_the_same_as(current[ean, day]):
                current[ean, day] = tag
                changed.append(tag)
    fees.add_tags(db, changed)
    return {
        ean: Settled(
            tag, tag.eligible and not tag.override and _is_at_risk(history, presences[ean], rule, now)
        )
        for ean, history in sites.items()
        if not history.is_removed
        for tag in [current[ean, today]]
    }


def _is_at_risk(history: SiteHistory, presence: Presence, rule: ConnectionRule, now: datetime) -> bool:
    since_supply = presence.since(_first_supplied_quarter(history, delivery_day(now)))
    return is_about_to_miss(presence if since_supply.first_quarter is None else since_supply, rule, now)


def load_presences(
    db: Connection, sites: Sequence[SiteHistory], states: Mapping[str, SiteState], span: range, now: datetime
) -> dict[str, Presence]:
    is_outage = np.isin(np.arange(span.start, span.stop), list(uptime.outage_quarters(db, span.start, now)))
    is_heard = quarter_hours.MEASURED.load(db, [site.ean for site in sites], span)["samples"] > 0
    presences = {}
    for site, of_site in zip(sites, is_heard, strict=True):
        first = quarter_of(states[site.ean].first_at) if site.ean in states else None
        supplied = _first_supplied_quarter(site, day_of_quarter(span.start))
        heard_before = span.start - 1
        # With samples from before its supply began, the first sample does not show when it connected.
        if first is not None and first < supplied < span.start and not of_site[0]:
            earlier = quarter_hours.MEASURED.load(db, [site.ean], range(supplied, span.start))[0]
            heard_before = supplied + int(max(np.flatnonzero(earlier["samples"]), default=-1))
        presences[site.ean] = Presence(first, span, of_site, is_outage, heard_before)
    return presences


def _first_supplied_quarter(history: SiteHistory, day: date) -> int:
    return quarters_of_day(history.handed_over_on(day) or history.enrolled_on).start


def tag_of(
    context: Context,
    history: SiteHistory,
    day: date,
    presence: Presence,
    override: Override | None,
    now: datetime,
) -> FeeTag:
    site, rule = history.on(day), context.settings.connection_rule
    since_supply = presence.since(_first_supplied_quarter(history, day))
    counted = since_supply if history.handed_over_on(day) else presence
    connection = judge_connection(counted, day, rule, now)
    # Samples from before enrolment can earn the lower fee, but never cost it.
    if not connection.is_met and counted is not since_supply and since_supply.first_quarter is not None:
        connection = judge_connection(since_supply, day, rule, now)
    product, _ = context.price_lists.nearest_product(site, day)
    return decide_fee(site, day, product, connection, override, now)
