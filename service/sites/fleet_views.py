"""The fleet at a glance, and lists of its sites."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from connectors.database import alerts, site_status
from connectors.mqtt.documents import Document, alert_document
from domain.days import delivery_day, rfc3339
from domain.sites import Site
from domain.telemetry import OFFLINE_AFTER
from service.runtime.context import Context


class SiteQuery(BaseModel):
    q: Annotated[
        str,
        Field(max_length=100, description="Words from the EAN, customer, controller, product, area or rate."),
    ] = ""
    state: site_status.State | None = None
    page: Annotated[int, Field(ge=1)] = 1
    per_page: Annotated[int, Field(ge=1, le=1000)] = 50


class SiteRow(BaseModel):
    ean: str
    controller: str
    product: str
    area: str
    rate: str
    is_online: bool
    last_sample_at: str | None
    trade_fee_czk_mwh: float | None
    is_fee_at_risk: bool
    fault: str | None


class SitePage(BaseModel):
    total: int
    sites: list[SiteRow]


class Summary(BaseModel):
    sites: int
    online: int
    fee_at_risk: int
    sites_by_fee_czk_mwh: dict[str, int]


def summary(db: Connection, context: Context, now: datetime) -> Summary:
    counts, served = site_status.counts(db, now), context.sites.served_on(db, delivery_day(now))
    return Summary(
        sites=len(served),
        online=counts.online,
        fee_at_risk=counts.at_risk,
        sites_by_fee_czk_mwh=counts.by_fee_czk_mwh,
    )


def open_alerts(db: Connection) -> list[Document]:
    events = sorted(alerts.firing(db), key=lambda event: (event.alert.severity != "critical", -event.number))
    return [alert_document(one.alert, one.state, one.at) | {"audience": one.alert.audience} for one in events]


def find_sites(db: Connection, context: Context, query: SiteQuery, now: datetime) -> SitePage:
    served = context.sites.served_on(db, delivery_day(now))
    eans = (
        [ean for ean in site_status.eans_that_are(db, query.state, now) if ean in served]
        if query.state
        else sorted(served)
    )
    for word in query.q.lower().split():
        eans = [ean for ean in eans if word in _words(served[ean])]
    shown = eans[(query.page - 1) * query.per_page :][: query.per_page]
    rows = site_status.load(db, shown)
    return SitePage(
        total=len(eans), sites=[_row(served[ean], rows[ean], now) for ean in shown if ean in rows]
    )


def _words(site: Site) -> str:
    customer = f"{site.customer_id or ''} {site.customer_name or ''} {site.export_ean or ''}"
    return f"{site.ean} {customer} {site.controller} {site.product} {site.area} {site.rate}".lower()


def _row(site: Site, row: site_status.Row, now: datetime) -> SiteRow:
    return SiteRow(
        **{name: getattr(site, name) for name in ("ean", "controller", "product", "area", "rate")},
        is_online=row.last_at is not None and now - row.last_at <= OFFLINE_AFTER,
        last_sample_at=row.last_at and rfc3339(row.last_at),
        trade_fee_czk_mwh=None if row.fee_czk_mwh is None else float(row.fee_czk_mwh),
        is_fee_at_risk=row.is_fee_at_risk,
        fault=row.fault,
    )
