"""When a site passes to another customer, end what the one before had there."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date, datetime

from sqlalchemy import Connection

from connectors.database import (
    device_quarters,
    fees,
    hand_overs,
    logins,
    needs,
    planning_queue,
    plans,
    receipts,
    samples,
    site_faults,
)
from connectors.database.sites import lock_sites
from domain.days import days_through, delivery_day, quarter_of, quarter_start, quarters_of_day
from domain.sites import SiteHistory, Supply
from service.desk.credits import release_sites
from service.fees.tagging import settle_sites
from service.runtime.context import Context


def start_supplies(db: Connection, supplies: Iterable[Supply], now: datetime) -> list[str]:
    """For supplies that were just recorded, each after another. Returns what the user should know."""
    today, begun, ahead, overridden = delivery_day(now), [], [], []
    for supply in supplies:
        # Whatever was decided until now was decided for the customer before.
        if fees.drop_overrides(db, supply, made_before=None):
            overridden.append(supply.ean)
        if supply.covers(today):
            begun.append(supply.ean)
        elif supply.first_day > today:
            ahead.append((supply.ean, supply.first_day))
    revoked = [ean for ean in begun if logins.revoke_all(db, ean)]
    _clear(db, begun, now)
    if ahead:
        hand_overs.save_waiting(db, {*hand_overs.waiting(db), *ahead})
    told = {
        "sites whose fee overrides on the new customer's days were deleted": overridden,
        "sites whose passwords were revoked; `spotpilot sites credentials` issues new ones": revoked,
        "sites whose passwords the daemon revokes when the new customer begins": [ean for ean, _ in ahead],
    }
    return [f"{text}: {len(eans)}, the first {eans[0]}" for text, eans in told.items() if eans]


def has_due(db: Connection, today: date) -> bool:
    return any(day <= today for _, day in hand_overs.waiting(db))


def carry_out_due(db: Connection, context: Context, now: datetime) -> list[str]:
    """The hand-overs that were dated ahead and have now come. Returns their sites."""
    today, waiting, sites = delivery_day(now), hand_overs.waiting(db), context.sites.refresh(db)
    # One that was called off since is no longer in the site's history.
    due = {ean: day for ean, day in waiting if ean in sites and sites[ean].handed_over_on(today) == day}
    for ean, day in due.items():
        logins.revoke_all(db, ean, issued_before=_midnight(day))
    _clear(db, due.keys(), now)
    hand_overs.save_waiting(db, [(ean, day) for ean, day in waiting if day > today])
    return list(due)


def drop_inherited_overrides(db: Connection, context: Context, now: datetime) -> None:
    """Once for a database: the first release let an override reach past a removal, to the next customer."""
    sites: Mapping[str, SiteHistory] = context.sites.refresh(db)
    today = delivery_day(now)
    for ean in hand_overs.sites_of_first_release(db):
        for supply in sites[ean].supplies[1:]:
            if supply.first_day <= today and fees.drop_overrides(db, supply, _midnight(supply.first_day)):
                days = list(days_through(supply.first_day, supply.last_day or today))
                settle_sites(db, context, {ean: sites[ean]}, now, also_days=days)
    hand_overs.mark_separated(db)


def _clear(db: Connection, eans: Collection[str], now: datetime) -> None:
    if not eans:
        return
    lock_sites(db, eans)
    for ean in eans:
        for device in needs.load_live(db, [ean], now).get(ean, {}):
            device_quarters.save_planned(db, ean, device, quarter_of(now), [])
        needs.end_all(db, ean, now)
        receipts.forget(db, ean)
        samples.forget_battery(db, ean)
        site_faults.end_all(db, ean, now)
    plans.save(db, dict.fromkeys(eans, plans.pack(b"")))
    release_sites(db, eans, now)
    planning_queue.request_replan(db, eans)


def _midnight(day: date) -> datetime:
    return quarter_start(quarters_of_day(day).start)
