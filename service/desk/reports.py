"""What a dispatch promises and delivers, and how far the fleet could move."""

from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from connectors.database import dispatches, quarter_hours
from connectors.database.dispatches import COMMITTED, PREVIEW, Dispatch
from domain.days import QUARTER_S, quarter_of, quarter_start, rfc3339
from optimizer.model import Floats
from optimizer.steering.flexibility import flexibility
from service.desk.dispatch import find, is_expired
from service.desk.participants import load_participants, steerable_eans
from service.desk.position import CHUNK_SITES
from service.desk.window import check_window, parse_window
from service.runtime.context import Context

MET_WITHIN, EACH_PERIOD_WITHIN = 0.02, 0.1
FLEXIBILITY_SITES = 512


class _Report(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, validate_by_name=True, serialize_by_alias=True)


class _Windowed(_Report):
    start: str = Field(serialization_alias="from")
    end: str = Field(serialization_alias="to")


class Period(_Report):
    start: str
    requested_kw: float | None
    """None outside the window."""
    expected_kw: float
    signal_czk_kwh: float
    delivered_kw: float | None
    """The moved homes' measured power less their plans without the dispatch. A silent home adds nothing."""
    reporting_pct: float | None


class DispatchReport(_Windowed):
    id: int
    kind: str
    """`request`, or `cap` where the service made it."""
    state: Literal["preview", "expired", "committed", "done", "cancelled"]
    made_at: str
    requested_kw: float
    """The mean over the window, as are the next two."""
    expected_kw: float
    delivered_kw: float | None = None
    is_feasible: bool
    """False where the fleet can do only a part."""
    rebound_kw: float
    """The most that any other period moves the other way."""
    cost_czk: float
    """The credits to customers."""
    sites_asked: int
    sites_moved: int
    periods: list[Period] | None = None


class Step(_Report):
    signal_czk_kwh: float
    change_kw: float
    """The mean over the window."""
    cost_czk: float


class Flexibility(_Windowed):
    sites: int
    sampled_sites: int
    less: list[Step]
    more: list[Step]


def summarise(dispatch: Dispatch, now: datetime) -> DispatchReport:
    figures, window = dispatch.figures, dispatch.window
    requested_kw, expected_kw = float(np.mean(figures["requested_kw"])), np.array(figures["expected_kw"])
    is_inside = np.isin(figures["first_quarter"] + np.arange(len(expected_kw)), window)
    mean_kw, sign = float(expected_kw[is_inside].mean()), np.sign(requested_kw)
    is_short = sign * mean_kw < (1 - MET_WITHIN) * abs(requested_kw)
    is_short |= (sign * expected_kw[is_inside]).min() < (1 - EACH_PERIOD_WITHIN) * abs(requested_kw)
    state = dispatch.state
    if state == PREVIEW and is_expired(dispatch, now):
        state = "expired"
    elif state == COMMITTED and quarter_of(now) >= window.stop:
        state = "done"
    return DispatchReport(
        start=rfc3339(quarter_start(window.start)),
        end=rfc3339(quarter_start(window.stop)),
        id=dispatch.id,
        kind=dispatch.kind,
        state=state,
        made_at=rfc3339(dispatch.made_at),
        requested_kw=round(requested_kw, 3),
        expected_kw=round(mean_kw, 3),
        is_feasible=not figures.get("is_short", is_short),
        rebound_kw=round(float((-sign * expected_kw[~is_inside]).max(initial=0)), 3),
        cost_czk=round(figures["cost_czk"], 2),
        sites_asked=figures["sites_asked"],
        sites_moved=figures["sites_moved"],
    )


def report(db: Connection, dispatch: Dispatch, now: datetime) -> DispatchReport:
    """With each period that moves."""
    figures, window = dispatch.figures, dispatch.window
    until = min(now, dispatch.cancelled_at or now)
    over = window[: max(quarter_of(until) - window.start, 0)] if dispatch.state != PREVIEW else window[:0]
    delivered_kw, reporting_pct = _delivered(db, dispatch, over)
    summary = summarise(dispatch, now)
    summary.delivered_kw = round(float(delivered_kw.mean()), 3) if reporting_pct.any() else None
    summary.periods = []
    for period, expected_kw in enumerate(figures["expected_kw"]):
        quarter = figures["first_quarter"] + period
        at, is_known = quarter - window.start, quarter in over
        if quarter in window or abs(expected_kw) >= 0.01:
            summary.periods.append(
                Period(
                    start=rfc3339(quarter_start(quarter)),
                    requested_kw=figures["requested_kw"][at] if quarter in window else None,
                    expected_kw=expected_kw,
                    signal_czk_kwh=figures["signal_czk_kwh"][period],
                    delivered_kw=round(delivered_kw[at], 3) if is_known and reporting_pct[at] else None,
                    reporting_pct=round(reporting_pct[at], 1) if is_known else None,
                )
            )
    return summary


def report_of(context: Context, number: int) -> DispatchReport:
    with context.database.read() as db:
        return report(db, find(db, number), context.clock.now())


def flexibility_of(context: Context, start: str, end: str) -> Flexibility:
    now = context.clock.now()
    window = parse_window(start, end, now)
    with context.database.read() as db:
        check_window(db, window, now)
        eans = steerable_eans(db, context, now)
        drawn = np.random.default_rng(0).permutation(len(eans))[:FLEXIBILITY_SITES]
        homes = load_participants(db, context, [eans[position] for position in drawn], now)
    periods = slice(window.start - homes.horizon.start, window.stop - homes.horizon.start)
    scale = len(eans) / max(len(drawn), 1)
    less, more = (
        [
            Step(signal_czk_kwh=signal, change_kw=round(scale * kw, 1), cost_czk=round(scale * czk, 2))
            for signal, kw, czk in (flexibility(homes.fleet, periods, sign) if eans else ())
        ]
        for sign in (-1, 1)
    )
    times = {"start": rfc3339(quarter_start(window.start)), "end": rfc3339(quarter_start(window.stop))}
    return Flexibility(**times, sites=len(eans), sampled_sites=len(drawn), less=less, more=more)


def _delivered(db: Connection, dispatch: Dispatch, over: range) -> tuple[Floats, Floats]:
    shares = dispatches.shares(db, dispatch.id) if over else {}
    eans, delivered_kw, reporting = list(shares), np.zeros(len(over)), np.zeros(len(over))
    for some in (eans[first : first + CHUNK_SITES] for first in range(0, len(eans), CHUNK_SITES)):
        measured = quarter_hours.MEASURED.load(db, some, over)
        baseline_kw = np.full((len(some), len(over)), np.nan)
        for row, ean in zip(baseline_kw, some, strict=True):
            until_it_left_kw = shares[ean].baseline_kw[: len(over)]
            row[: len(until_it_left_kw)] = until_it_left_kw
        is_known = (measured["known_s"] >= QUARTER_S / 2) & ~np.isnan(baseline_kw)
        net_kwh = np.nan_to_num(measured["import_kwh"]) - np.nan_to_num(measured["export_kwh"])
        delivered_kw += np.where(
            is_known, net_kwh * 3600 / np.maximum(measured["known_s"], 1) - baseline_kw, 0
        ).sum(axis=0)
        reporting += is_known.sum(axis=0)
    return delivered_kw, 100 * reporting / max(len(eans), 1)
