"""The standing cap on the fleet's import: a dispatch that the service makes anew when plans drift."""

from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from connectors.database import checkpoints, dispatches, planning_queue, plans, prices
from connectors.database.dispatches import CANCELLED, CAP, COMMITTED, Dispatch
from domain.days import ONE_DAY, delivery_day, quarter_of, quarters_of_day
from domain.errors import InputError
from optimizer.forecast.outlook import horizon_from
from optimizer.model import Flags, Floats
from optimizer.steering.choice import Band
from optimizer.steering.search import Trials, steer
from service.desk.dispatch import (
    CAP_KW,
    MOST_CZK_KWH,
    cancel,
    change_state,
    draft,
    earned_czk,
    outdate_previews,
    room_left,
)
from service.desk.participants import load_participants, steerable_eans
from service.desk.position import CHUNK_SITES, planned_kw
from service.runtime.context import Context

TOLERANCE = 0.01
# A cap that cannot be kept is not tried again every quarter-hour.
_PAUSE, _PAUSE_WHEN_SHORT = timedelta(minutes=15), timedelta(hours=1)


def check_cap(cap_kw: float | None) -> None:
    if cap_kw is not None and not 0 <= cap_kw <= 1e8:
        raise InputError("the cap must be from 0 to 100,000,000 kW")


def set_cap(context: Context, cap_kw: float | None) -> None:
    """Set the cap. None removes it."""
    check_cap(cap_kw)
    with context.database.write() as db:
        if checkpoints.load(db, CAP_KW) == cap_kw:
            return
        checkpoints.save(db, CAP_KW, cap_kw)
        outdate_previews(db)
        old = _running_caps(db, context.clock.now())
    for dispatch in old:
        cancel(context, dispatch.id)


def excess_kw(db: Connection, now: datetime) -> Floats:
    """How far the plans are over the cap in each period that can still be steered."""
    horizon, cap_kw = horizon_from(quarter_of(now)), checkpoints.load(db, CAP_KW)
    if cap_kw is None:
        return np.zeros(len(horizon))
    over_kw = np.nan_to_num(planned_kw(db, horizon) - cap_kw) * _is_firm(db, horizon, now)
    return np.where(over_kw > TOLERANCE * cap_kw, over_kw, 0)


def keep_cap(context: Context, now: datetime) -> bool:
    """Whether it made a dispatch."""
    with context.database.read() as db:
        old, cap_kw = _running_caps(db, now), checkpoints.load(db, CAP_KW)
        if (
            not excess_kw(db, now).any()
            or not planning_queue.is_round_done(db)
            or any(_is_fresh(one, now) for one in old)
        ):
            return False
        if not (eans := steerable_eans(db, context, now)):
            return False
        homes = load_participants(db, context, eans, now, without=old)
        horizon = homes.horizon
        chunks = (eans[first : first + CHUNK_SITES] for first in range(0, len(eans), CHUNK_SITES))
        theirs_kw = np.sum(
            [np.nansum(plans.GRID_KW.load(db, some, horizon), axis=0) for some in chunks], axis=0
        )
        others_kw, is_firm = planned_kw(db, horizon) - theirs_kw, _is_firm(db, horizon, now)
        room = room_left(db, horizon, None)
        credits_czk = [earned_czk(db, context, one, now, is_running=True) for one in old]
    trials = Trials(homes.fleet)
    # Steering cannot lower the running period, but must not push load into it.
    limit_kw = np.where(is_firm, cap_kw, np.inf)
    limit_kw[0] = np.fmax(cap_kw, others_kw[0] + theirs_kw[0])
    highest_kw = limit_kw - others_kw - trials.baseline.grid_kw.sum(axis=1)
    highest_kw[np.isnan(highest_kw)] = np.inf
    if not (over := np.flatnonzero(highest_kw < -1e-3)).size:
        return False
    band = Band(np.full(len(horizon), -np.inf), highest_kw, np.full(len(horizon), MOST_CZK_KWH))
    window, asked_kw = horizon[over[0] : over[-1] + 1], np.minimum(highest_kw[over[0] : over[-1] + 1], 0)
    steering = steer(homes.fleet, band.within(room), trials)
    dispatch, shares = draft(CAP, homes, steering, window, asked_kw, now)
    dispatch.figures["is_short"] = bool(
        (steering.change_kw.sum(axis=1) > highest_kw + TOLERANCE * cap_kw).any()
    )
    with context.database.write() as db:
        if (checkpoints.load(db, CAP_KW), _running_caps(db, now)) != (cap_kw, old):
            return False
        for one, earned in zip(old, credits_czk, strict=True):
            change_state(db, one.id, CANCELLED, now)
            dispatches.set_credits(db, one, earned)
        change_state(db, dispatches.add(db, dispatch, shares), COMMITTED, now)
    return True


def is_cap_short(db: Connection, context: Context, now: datetime) -> bool:
    """Whether the plans are over the cap, and steering cannot mend that."""
    if not excess_kw(db, now).any():
        return False
    return any(one.figures["is_short"] for one in _running_caps(db, now)) or not steerable_eans(
        db, context, now
    )


def _running_caps(db: Connection, now: datetime) -> list[Dispatch]:
    return [one for one in dispatches.running(db, quarter_of(now)) if one.kind == CAP]


def _is_fresh(dispatch: Dispatch, now: datetime) -> bool:
    return now - dispatch.made_at < (_PAUSE_WHEN_SHORT if dispatch.figures["is_short"] else _PAUSE)


def _is_firm(db: Connection, horizon: range, now: datetime) -> Flags:
    """After the running period, and with real prices."""
    today = delivery_day(now)
    last_day = today + ONE_DAY if prices.load_day(db, today + ONE_DAY) else today
    quarters = np.array(horizon)
    return (quarters > horizon.start) & (quarters < quarters_of_day(last_day).stop)
