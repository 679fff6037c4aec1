"""What a home keeps of its credit when its steering ends early."""

from collections.abc import Collection, Mapping
from datetime import datetime
from decimal import Decimal

import numpy as np
from sqlalchemy import Connection

from connectors.database import dispatches, planning_queue
from connectors.database.dispatches import Dispatch, Share
from domain.days import QUARTER_S, delivery_day, quarter_of
from service.desk.position import CHUNK_SITES
from service.runtime.context import Context

COMMITTED_AT_S = "committed_at_s"


def credit_until_czk(dispatch: Dispatch, share: Share, end: datetime) -> Decimal:
    """The credit in proportion to the signal that the home was given before `end`.

    A signal after the window only holds the rebound back, so the work is done when the window is over.
    """
    quarters, weights = np.array(dispatch.signal_span), np.abs(share.signal_czk_kwh)
    if weights[quarters < dispatch.window.stop].any():
        weights = weights * (quarters < dispatch.window.stop)

    def signal_before(at_s: float) -> float:
        return float(weights @ np.clip(at_s / QUARTER_S - quarters, 0, 1))

    unasked = signal_before(dispatch.figures.get(COMMITTED_AT_S, dispatch.made_at.timestamp()))
    asked, given = signal_before(np.inf) - unasked, signal_before(end.timestamp()) - unasked
    fraction = max(given, 0) / asked if asked > 0 else 0
    return round(share.credit_czk * Decimal(fraction), 4)


def has_signal_to_come(dispatch: Dispatch, share: Share, now: datetime) -> bool:
    """False once the site has left the dispatch, and its credit is settled."""
    return bool(share.signal_czk_kwh[_periods_over(dispatch.signal_span, now) :].any())


def release_opted_out(db: Connection, context: Context, now: datetime) -> None:
    """Take the sites that have opted out, or were removed, out of the running dispatches for good."""
    for dispatch, shares in opted_out_shares(db, context, now):
        _release(db, dispatch, shares, now)


def release_sites(db: Connection, eans: Collection[str], now: datetime) -> None:
    """The same for sites that change hands. A new customer's consent is not for a dispatch made before."""
    for dispatch in dispatches.running(db, quarter_of(now)):
        leaving = sorted(set(eans).intersection(dispatches.eans(db, dispatch.id)))
        if shares := _shares_to_come(db, dispatch, leaving, now):
            _release(db, dispatch, shares, now)


def opted_out_shares(
    db: Connection, context: Context, now: datetime
) -> list[tuple[Dispatch, dict[str, Share]]]:
    """By dispatch, the shares of sites that have left, and still have a signal to come."""
    found = []
    for dispatch in dispatches.running(db, quarter_of(now)):
        served = context.sites.served_on(db, delivery_day(now))
        eans = [
            ean for ean in dispatches.eans(db, dispatch.id) if ean not in served or not served[ean].steering
        ]
        if shares := _shares_to_come(db, dispatch, eans, now):
            found.append((dispatch, shares))
    return found


def _shares_to_come(db: Connection, dispatch: Dispatch, eans: list[str], now: datetime) -> dict[str, Share]:
    return {
        ean: share
        for first in range(0, len(eans), CHUNK_SITES)
        for ean, share in dispatches.shares(db, dispatch.id, eans[first : first + CHUNK_SITES]).items()
        if has_signal_to_come(dispatch, share, now)
    }


def _release(db: Connection, dispatch: Dispatch, shares: Mapping[str, Share], now: datetime) -> None:
    ended = {ean: _ended(dispatch, share, now) for ean, share in shares.items()}
    dispatches.replace_shares(db, dispatch, ended)
    planning_queue.request_replan(db, ended.keys())


def _ended(dispatch: Dispatch, share: Share, now: datetime) -> Share:
    signal_czk_kwh = share.signal_czk_kwh.copy()
    signal_czk_kwh[_periods_over(dispatch.signal_span, now) :] = 0
    baseline_kw = share.baseline_kw[: _periods_over(dispatch.window, now)]
    return Share(signal_czk_kwh, baseline_kw, credit_until_czk(dispatch, share, now))


def _periods_over(quarters: range, now: datetime) -> int:
    return max(quarter_of(now) - quarters.start, 0)
