"""`/api/v1/`"""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException, Path, Query, Response

from connectors.database import checkpoints, dispatches, plans, prices, statements
from connectors.files.table import write_table
from connectors.mqtt import models
from connectors.mqtt.documents import Document, price_document
from domain.days import ONE_DAY, delivery_day
from domain.errors import NotFoundError
from service.desk import cap, dispatch, position, reports
from service.desk.reports import DispatchReport, Flexibility
from service.runtime.context import Context
from service.sites import fleet_views, site_views

Day = Annotated[date, Path(ge=date(2000, 1, 1), le=date(2200, 1, 1))]


class _OneAtATime:
    """For work that takes both cores for seconds.

    Few may wait, so that other requests still find a thread.
    """

    def __init__(self) -> None:
        self._places, self._turn = threading.Semaphore(3), threading.Lock()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        if not self._places.acquire(blocking=False):
            raise HTTPException(503, "others are being worked out; ask again in a minute")
        try:
            with self._turn:
                yield
        finally:
            self._places.release()


one_curve_at_a_time, _one_preview_at_a_time = _OneAtATime(), _OneAtATime()


def read_routes(context: Context) -> APIRouter:
    router, read, now = APIRouter(prefix="/api/v1", tags=["read"]), context.database.read, context.clock.now

    @router.get("/summary")
    def summary() -> fleet_views.Summary:
        with read() as db:
            return fleet_views.summary(db, context, now())

    @router.get("/prices/{day}", responses={200: {"model": models.SpotPrices}}, response_model=None)
    def spot_prices(day: Day) -> Document:
        with read() as db:
            if (priced := prices.load_day(db, day)) is None:
                raise NotFoundError(f"there are no prices for {day}")
        return price_document(priced)

    @router.get("/alerts", responses={200: {"model": list[models.Alert]}}, response_model=None)
    def open_alerts() -> list[Document]:
        with read() as db:
            return fleet_views.open_alerts(db)

    @router.get("/sites")
    def sites(query: Annotated[fleet_views.SiteQuery, Query()]) -> fleet_views.SitePage:
        with read() as db:
            return fleet_views.find_sites(db, context, query, now())

    @router.get("/sites/{ean}")
    def site(ean: str) -> Document:
        """As `spotpilot sites show --json`."""
        with read() as db:
            return site_views.describe_site(db, context, site_views.find_site(db, ean))

    @router.get("/sites/{ean}/plan", responses={200: {"model": models.Plan}})
    def plan(ean: str) -> Response:
        with read() as db:
            if not (payload := plans.load(db, site_views.find_site(db, ean).ean)):
                raise NotFoundError(f"{ean} has no plan")
        return Response(payload, media_type="application/json")

    @router.get("/statements")
    def issued_statements(
        site: str | None = None,
        after: Annotated[int, Query(ge=0, lt=2**31)] = 0,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> list[Document]:
        """As `spotpilot statements list --json`. For the next page, give the last number as `after`."""
        with read() as db:
            found = statements.listed(db, site and site_views.find_site(db, site).ean, after=after)
            return [one.document(with_days=False) for one in islice(found, limit)]

    @router.get("/position", responses={200: {"model": models.Position}}, response_model=None)
    def fleet_position() -> Document:
        """Today and tomorrow."""
        with read() as db:
            return position.position_document(db, [delivery_day(now()), delivery_day(now()) + ONE_DAY])

    @router.get("/position/{day}", responses={200: {"model": models.Position}}, response_model=None)
    def position_of_day(day: Day) -> Document:
        with read() as db:
            return position.position_document(db, [day])

    @router.get(
        "/forecast/{day}.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}}
    )
    def frozen_forecast(day: Day) -> Response:
        with read() as db:
            write_table(out := io.StringIO(newline=""), *position.forecast_table(db, day))
        return Response(
            out.getvalue(),
            media_type="text/csv",
            headers={"Content-Disposition": f"attachment; filename=forecast-{day}.csv"},
        )

    @router.get("/forecast-errors")
    def forecast_errors(days: Annotated[int, Query(ge=1, le=366)] = 30) -> list[Document]:
        with read() as db:
            return list(position.forecast_errors(db, delivery_day(now()), days))

    @router.get("/flexibility")
    def flexibility(
        start: Annotated[str, Query(alias="from")], end: Annotated[str, Query(alias="to")]
    ) -> Flexibility:
        with one_curve_at_a_time():
            return reports.flexibility_of(context, start, end)

    @router.get("/dispatches")
    def latest_dispatches(limit: Annotated[int, Query(ge=1, le=1000)] = 50) -> list[DispatchReport]:
        with read() as db:
            return [reports.summarise(one, now()) for one in dispatches.latest(db, limit)]

    @router.get("/dispatches/{number}")
    def one_dispatch(number: int) -> DispatchReport:
        return reports.report_of(context, number)

    @router.get("/cap")
    def import_cap() -> dict[str, float | None]:
        with read() as db:
            return {"import_kw": checkpoints.load(db, dispatch.CAP_KW)}

    return router


def dispatch_routes(context: Context) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["dispatch"])

    @router.post("/dispatches", status_code=201)
    def preview(request: dispatch.Request) -> DispatchReport:
        """Nothing changes for any home until it is committed."""
        with _one_preview_at_a_time():
            return reports.report_of(context, dispatch.preview(context, request))

    @router.post("/dispatches/{number}/commit")
    def commit(number: int) -> DispatchReport:
        dispatch.commit(context, number)
        return reports.report_of(context, number)

    @router.post("/dispatches/{number}/cancel")
    def cancel(number: int) -> DispatchReport:
        dispatch.cancel(context, number)
        return reports.report_of(context, number)

    @router.put("/cap")
    def set_import_cap(import_kw: Annotated[float, Body(embed=True)]) -> dict[str, float | None]:
        cap.set_cap(context, import_kw)
        return {"import_kw": import_kw}

    @router.delete("/cap")
    def lift_import_cap() -> dict[str, float | None]:
        cap.set_cap(context, None)
        return {"import_kw": None}

    return router
