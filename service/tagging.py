"""Make sites' fee tags true, appending only what has changed."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime

from sqlalchemy import Connection

from connectors.database import fees, quarter_hours, samples, uptime
from domain.days import days_through, delivery_day, quarter_of
from domain.fee import FeeTag, Presence, decide_fee, judge_connection
from domain.sites import SiteHistory
from service.context import Context
from service.rollups import roll_up_pending


def settle_sites(
    db: Connection,
    context: Context,
    sites: Mapping[str, SiteHistory],
    now: datetime,
    also_days: Sequence[date] = (),
) -> dict[str, FeeTag]:
    """Roll up new samples, then tag every day that is open or that they touch. Returns today's tags."""
    today, rule = delivery_day(now), context.settings.connection_rule
    touched_from = roll_up_pending(db, sites)
    last_tagged = fees.last_tagged_days(db, sites.keys())
    days_by_site = {}
    for ean, history in sites.items():
        # The last tagged day was today when it was tagged, so it is still provisional.
        first = min(today, last_tagged.get(ean, history.enrolled_on), touched_from.get(ean, today))
        due = {*days_through(first, history.last_day or today), *(day for day in also_days if day < today)}
        if supplied := sorted(day for day in due if not history.on(day).is_removed):
            days_by_site[ean] = supplied

    earliest = min((days[0] for days in days_by_site.values()), default=today)
    current = fees.current_tags(db, sites.keys(), earliest, today)
    overrides = fees.current_overrides(db, sites.keys(), earliest, today)
    outages = uptime.outage_quarters(db, rule.window(earliest).start, now)
    states = samples.load_states(db, sites.keys())

    changed = []
    for ean, days in days_by_site.items():
        span = range(rule.window(days[0]).start, rule.window(today).stop)
        first_quarter = quarter_of(states[ean].first_at) if ean in states else None
        presence = Presence(first_quarter, quarter_hours.heard_quarters(db, ean, span), outages)
        for day in days:
            site = sites[ean].on(day)
            product, _ = context.price_lists.nearest_product(site, day)
            connection = judge_connection(presence, day, rule, now)
            tag = decide_fee(site, day, product, connection, overrides.get((ean, day)), now)
            if (ean, day) not in current or not tag.says_the_same_as(current[ean, day]):
                current[ean, day] = tag
                changed.append(tag)
    fees.add_tags(db, changed)
    return {ean: current[ean, today] for ean, history in sites.items() if not history.is_removed}
