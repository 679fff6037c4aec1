"""Preview a dispatch, commit it, and cancel it."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from connectors.database import checkpoints, dispatches, planning_queue
from connectors.database.dispatches import CANCELLED, COMMITTED, PREVIEW, REQUEST, Dispatch, Share
from domain.days import quarter_of, quarter_start
from domain.errors import ConflictError, InputError, NotFoundError
from optimizer.model import Floats
from optimizer.steering.flexibility import request_band
from optimizer.steering.search import Steering, steer
from optimizer.steering.signal import answer
from service.desk.credits import COMMITTED_AT_S, credit_until_czk, has_signal_to_come, release_opted_out
from service.desk.participants import Participants, load_participants, steerable_eans
from service.desk.position import planned_kw
from service.desk.window import check_window, parse_window
from service.runtime.context import Context

PREVIEW_LIFE = timedelta(minutes=15)
MOST_CZK_KWH = 20.0
CAP_KW, _CHANGES = "import_cap_kw", "steering_changes"


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    start: Annotated[str, Field(alias="from", examples=["18:00"])]
    end: Annotated[str, Field(alias="to", examples=["19:00"])]
    change_kw: Annotated[float, Field(ge=-1e8, le=1e8, examples=[-500])]
    """The change of the fleet's net import in each quarter-hour. Negative means less."""
    rebound_pct: Annotated[float, Field(ge=0, le=1000)] = 50
    """How far any other quarter-hour may move the other way, as a share of the change."""
    max_czk_kwh: Annotated[float, Field(gt=0, le=50)] = MOST_CZK_KWH
    """The dearest signal in the window."""


def preview(context: Context, request: Request) -> int:
    """Nothing changes for any home until it is committed."""
    now = context.clock.now()
    window = parse_window(request.start, request.end, now)
    if not request.change_kw:
        raise InputError("the change must not be 0 kW")
    with context.database.read() as db:
        check_window(db, window, now)
        for other in dispatches.running(db, quarter_of(now)):
            if other.kind == REQUEST and set(other.window) & set(window):
                raise ConflictError(f"dispatch {other.id} holds in that window; cancel it first")
        if not (eans := steerable_eans(db, context, now)):
            raise ConflictError("no site that has opted in to steering is online")
        homes, changes = load_participants(db, context, eans, now), checkpoints.load(db, _CHANGES, 0)
        room = room_left(db, homes.horizon, checkpoints.load(db, CAP_KW))
    periods = slice(window.start - homes.horizon.start, window.stop - homes.horizon.start)
    band = request_band(
        homes.fleet, periods, request.change_kw, request.rebound_pct / 100, request.max_czk_kwh
    )
    steering = steer(homes.fleet, band.within(room))
    dispatch, shares = draft(REQUEST, homes, steering, window, np.full(len(window), request.change_kw), now)
    with context.database.write() as db:
        return dispatches.add(db, replace(dispatch, figures=dispatch.figures | {"changes": changes}), shares)


def commit(context: Context, number: int) -> None:
    now = context.clock.now()
    with context.database.write() as db:
        dispatch = find(db, number)
        if dispatch.state == COMMITTED:
            return
        if dispatch.state == CANCELLED:
            raise ConflictError(f"dispatch {number} was cancelled")
        if is_expired(dispatch, now) or dispatch.figures["changes"] != checkpoints.load(db, _CHANGES, 0):
            raise ConflictError(f"the preview {number} is out of date; make a new one")
        change_state(db, number, COMMITTED, now)
        dispatches.set_figures(db, dispatch, {COMMITTED_AT_S: now.timestamp()})
        release_opted_out(db, context, now)


def cancel(context: Context, number: int) -> None:
    """The homes are freed first. They keep the credit for what they have done already."""
    now = context.clock.now()
    with context.database.write() as db:
        dispatch = find(db, number)
        if dispatch.figures.get("is_settled"):
            return
        if dispatch.state == PREVIEW:
            dispatches.set_state(db, number, CANCELLED, now)
            dispatches.set_credits(db, dispatch, dict.fromkeys(dispatches.shares(db, number), Decimal(0)))
            return
        # One that is cancelled already was interrupted before its credits were settled.
        if dispatch.state == COMMITTED:
            if dispatch.signal_span.stop <= quarter_of(now):
                raise ConflictError(f"dispatch {number} is over")
            change_state(db, number, CANCELLED, now)
    with context.database.read() as db:
        credits_czk = earned_czk(db, context, dispatch, now, is_running=False)
    with context.database.write() as db:
        dispatches.set_credits(db, dispatch, credits_czk)


def find(db: Connection, number: int) -> Dispatch:
    if (dispatch := dispatches.find(db, number)) is None:
        raise NotFoundError(f"there is no dispatch {number}")
    return dispatch


def is_expired(dispatch: Dispatch, now: datetime) -> bool:
    return now >= min(dispatch.made_at + PREVIEW_LIFE, quarter_start(dispatch.window.start))


def change_state(db: Connection, number: int, state: str, now: datetime) -> None:
    dispatches.set_state(db, number, state, now)
    outdate_previews(db)
    planning_queue.request_replan(db, dispatches.eans(db, number))


def outdate_previews(db: Connection) -> None:
    checkpoints.save(db, _CHANGES, checkpoints.load(db, _CHANGES, 0) + 1)


def earned_czk(
    db: Connection, context: Context, dispatch: Dispatch, now: datetime, is_running: bool
) -> dict[str, Decimal]:
    """Each site's credit, less what the rest of the dispatch would still have cost it.

    Forecasts have moved since the preview, so that alone could pay for a signal that was never given.
    """
    shares, ended_at = dispatches.shares(db, dispatch.id), dispatch.cancelled_at or now
    credits_czk = {
        ean: credit_until_czk(dispatch, share, ended_at)
        if has_signal_to_come(dispatch, share, ended_at)
        else share.credit_czk
        for ean, share in shares.items()
    }
    open_eans = [
        ean for ean, czk in credits_czk.items() if czk and has_signal_to_come(dispatch, shares[ean], now)
    ]
    homes = load_participants(db, context, open_eans, now, without=[dispatch] if is_running else [])
    remaining = iter(homes.eans)
    for batch in homes.fleet:
        of_batch = [next(remaining) for _ in range(len(batch))]
        signal_czk_kwh = dispatches.signals_czk_kwh(db, of_batch, homes.horizon, [dispatch])
        for ean, czk in zip(
            of_batch, answer(batch, signal_czk_kwh).cost_czk - answer(batch, 0).cost_czk, strict=True
        ):
            spent_czk = max(shares[ean].credit_czk - _credit_czk(czk), Decimal(0))
            credits_czk[ean] = min(credits_czk[ean], spent_czk)
    return credits_czk


def room_left(db: Connection, horizon: range, cap_kw: float | None) -> tuple[Floats, Floats]:
    """How far the fleet may fall and rise without undoing a dispatch or passing the cap."""
    lowest_kw, highest_kw = np.full(len(horizon), -np.inf), np.full(len(horizon), np.inf)
    if cap_kw is not None:
        highest_kw = np.nan_to_num(np.maximum(cap_kw - planned_kw(db, horizon), 0), nan=np.inf, posinf=np.inf)
    for other in dispatches.running(db, horizon.start):
        if other.kind == REQUEST:
            bound_kw = highest_kw if other.figures["requested_kw"][0] < 0 else lowest_kw
            bound_kw[np.isin(horizon, other.window)] = 0
    return lowest_kw, highest_kw


def draft(
    kind: str, homes: Participants, steering: Steering, window: range, requested_kw: Floats, now: datetime
) -> tuple[Dispatch, Mapping[str, Share]]:
    start = homes.horizon.start
    periods = slice(window.start - start, window.stop - start)
    signalled = start + np.flatnonzero(steering.signal_czk_kwh.any(axis=1))
    span = range(int(signalled.min(initial=window.start)), int(signalled.max(initial=window[-1])) + 1)
    shares = {
        homes.eans[home]: Share(
            steering.signal_czk_kwh[span.start - start : span.stop - start, home],
            steering.baseline_kw[periods, home],
            _credit_czk(steering.extra_czk[home]),
        )
        for home in np.flatnonzero(steering.signal_czk_kwh.any(axis=0)).tolist()
    }
    figures = {
        "first_quarter": start,
        "requested_kw": requested_kw.round(3).tolist(),
        "expected_kw": steering.change_kw.sum(axis=1).round(3).tolist(),
        "signal_czk_kwh": steering.price_czk_kwh.round(4).tolist(),
        "sites_asked": len(homes.eans),
        "sites_moved": len(shares),
        "cost_czk": float(sum(share.credit_czk for share in shares.values())),
    }
    return Dispatch(0, kind, PREVIEW, window, span, now, None, figures), shares


def _credit_czk(extra_czk: float) -> Decimal:
    """A home is never charged for taking part."""
    return Decimal(f"{max(extra_czk, 0):.4f}")
