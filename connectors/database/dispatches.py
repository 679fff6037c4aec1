"""Dispatches, with each site's signal and credit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, bindparam, delete, insert, select, true, update

from connectors.database.engine import from_unix
from connectors.database.schema import dispatch_sites, dispatches
from domain.rollup import Floats

PREVIEW, COMMITTED, CANCELLED = "preview", "committed", "cancelled"
REQUEST, CAP = "request", "cap"


@dataclass(frozen=True)
class Dispatch:
    id: int
    kind: str
    state: str
    window: range
    signal_span: range
    made_at: datetime
    cancelled_at: datetime | None
    figures: dict[str, Any]

    def may_change(self, quarter: int) -> bool:
        """Whether its credits can still change from `quarter` on."""
        return not self.figures.get("is_settled") and (
            self.state == CANCELLED or self.signal_span.stop > quarter
        )


class Share(NamedTuple):
    """One site's part in a dispatch."""

    signal_czk_kwh: Floats
    """A value for each quarter that the signal covers."""
    baseline_kw: Floats
    """Over the window, or until the site left: its plan without this dispatch."""
    credit_czk: Decimal


def add(db: Connection, dispatch: Dispatch, shares: Mapping[str, Share]) -> int:
    row = {
        "kind": dispatch.kind,
        "state": dispatch.state,
        "first_quarter": dispatch.window.start,
        "end_quarter": dispatch.window.stop,
        "signal_first_quarter": dispatch.signal_span.start,
        "signal_end_quarter": dispatch.signal_span.stop,
        "made_at_s": int(dispatch.made_at.timestamp()),
        "figures": dispatch.figures,
    }
    number: int = db.execute(insert(dispatches).values(row).returning(dispatches.c.id)).scalar_one()
    rows = [{"dispatch_id": number, "ean": ean, **_columns(share)} for ean, share in shares.items()]
    if rows:
        db.execute(insert(dispatch_sites), rows)
    return number


def find(db: Connection, number: int) -> Dispatch | None:
    return next(iter(_load(db, dispatches.c.id == number)), None) if 0 < number < 2**31 else None


def latest(db: Connection, limit: int) -> list[Dispatch]:
    return _load(db, true(), limit)


def running(db: Connection, quarter: int) -> list[Dispatch]:
    """Committed, with a signal that is not over."""
    return _load(db, (dispatches.c.state == COMMITTED) & (dispatches.c.signal_end_quarter > quarter))


def set_state(db: Connection, number: int, state: str, now: datetime) -> None:
    cancelled_at_s = int(now.timestamp()) if state == CANCELLED else None
    db.execute(
        update(dispatches).where(dispatches.c.id == number).values(state=state, cancelled_at_s=cancelled_at_s)
    )


def set_figures(db: Connection, dispatch: Dispatch, changes: dict[str, Any]) -> None:
    db.execute(
        update(dispatches).where(dispatches.c.id == dispatch.id).values(figures=dispatch.figures | changes)
    )


def eans(db: Connection, number: int) -> list[str]:
    return list(db.scalars(select(dispatch_sites.c.ean).where(dispatch_sites.c.dispatch_id == number)))


def shares(db: Connection, number: int, eans: Collection[str] | None = None) -> dict[str, Share]:
    of_sites = true() if eans is None else dispatch_sites.c.ean.in_(eans)
    rows = db.execute(
        select(dispatch_sites).where(dispatch_sites.c.dispatch_id == number, of_sites).order_by("ean")
    )
    return {
        row.ean: Share(
            np.frombuffer(row.signal_czk_kwh, "<f8"),
            np.frombuffer(row.baseline_kw, "<f8"),
            Decimal(row.credit_czk),
        )
        for row in rows
    }


def set_credits(db: Connection, dispatch: Dispatch, credits_czk: Mapping[str, Decimal]) -> None:
    """Replace the credits of all of a cancelled dispatch's sites."""
    of_site = dispatch_sites.c.dispatch_id == dispatch.id, dispatch_sites.c.ean == bindparam("site")
    if credits_czk:
        rows = [{"site": ean, "credit_czk": str(czk)} for ean, czk in credits_czk.items()]
        db.execute(update(dispatch_sites).where(*of_site), rows)
    set_figures(db, dispatch, {"cost_czk": float(sum(credits_czk.values())), "is_settled": True})


def replace_shares(db: Connection, dispatch: Dispatch, changed: Mapping[str, Share]) -> None:
    of_dispatch = dispatch_sites.c.dispatch_id == dispatch.id
    db.execute(
        update(dispatch_sites).where(of_dispatch, dispatch_sites.c.ean == bindparam("site")),
        [{"site": ean, **_columns(share)} for ean, share in changed.items()],
    )
    credits = db.scalars(select(dispatch_sites.c.credit_czk).where(of_dispatch))
    set_figures(db, dispatch, {"cost_czk": float(sum(map(Decimal, credits)))})


def signals_czk_kwh(
    db: Connection, eans: Sequence[str], horizon: range, of: Sequence[Dispatch] | None = None
) -> Floats:
    """(periods, sites): the sum over the running dispatches, or over those given."""
    total_czk_kwh = np.zeros((len(horizon), len(eans)))
    positions = {ean: position for position, ean in enumerate(eans)}
    for dispatch in running(db, horizon.start) if of is None else of:
        span = dispatch.signal_span
        both = np.arange(max(span.start, horizon.start), min(span.stop, horizon.stop))
        for ean, share in shares(db, dispatch.id, eans).items():
            total_czk_kwh[both - horizon.start, positions[ean]] += share.signal_czk_kwh[both - span.start]
    return total_czk_kwh


def credits_czk(db: Connection, ean: str, quarters: range) -> list[tuple[int, int, Decimal]]:
    """The number, the first quarter and the credit of each dispatch that began in `quarters`."""
    query = (
        select(dispatches.c.id, dispatches.c.first_quarter, dispatch_sites.c.credit_czk)
        .join(dispatch_sites, dispatch_sites.c.dispatch_id == dispatches.c.id)
        .where(dispatch_sites.c.ean == ean, dispatches.c.state != PREVIEW)
        .where(dispatches.c.first_quarter.between(quarters.start, quarters.stop - 1))
    )
    rows = db.execute(query.order_by(dispatches.c.id))
    return [(number, quarter, Decimal(czk)) for number, quarter, czk in rows if Decimal(czk)]


def drop_previews(db: Connection, made_before: datetime) -> None:
    stale = (dispatches.c.state == PREVIEW) & (dispatches.c.made_at_s < made_before.timestamp())
    db.execute(
        delete(dispatch_sites).where(dispatch_sites.c.dispatch_id.in_(select(dispatches.c.id).where(stale)))
    )
    db.execute(delete(dispatches).where(stale))


def _columns(share: Share) -> dict[str, object]:
    return {
        "signal_czk_kwh": share.signal_czk_kwh.astype("<f8").tobytes(),
        "baseline_kw": share.baseline_kw.astype("<f8").tobytes(),
        "credit_czk": str(share.credit_czk),
    }


def _load(db: Connection, which: ColumnElement[bool], limit: int | None = None) -> list[Dispatch]:
    return [
        Dispatch(
            row.id,
            row.kind,
            row.state,
            range(row.first_quarter, row.end_quarter),
            range(row.signal_first_quarter, row.signal_end_quarter),
            from_unix(row.made_at_s),
            None if row.cancelled_at_s is None else from_unix(row.cancelled_at_s),
            row.figures,
        )
        for row in db.execute(select(dispatches).where(which).order_by(dispatches.c.id.desc()).limit(limit))
    ]
