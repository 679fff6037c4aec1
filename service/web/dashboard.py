"""The dashboard's pages. Each is whole HTML, and its script fetches it again to stay live."""

import json
from datetime import date, datetime
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import FileResponse, HTMLResponse
from sqlalchemy import Connection

from connectors.database import checkpoints, dispatches, fees, fleet_days, plans, prices
from connectors.mqtt.documents import Document
from domain.days import ONE_DAY, PRAGUE, delivery_day, quarter_of, quarter_start, quarters_of_day
from domain.errors import InputError
from domain.sites import SiteHistory
from service.desk import position, reports
from service.desk.dispatch import CAP_KW
from service.prices import estimates
from service.runtime import timetable
from service.runtime.context import Context
from service.runtime.pages import load_templates
from service.sites import fleet_views, site_views
from service.web import charts
from service.web.api import one_curve_at_a_time

FEE_HISTORY_DAYS, ERROR_DAYS, SHOWN_DISPATCHES, SHOWN_REASONS = 31, 30, 6, 12


def static_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    plotly = find_spec("plotly")
    assert plotly is not None
    paths = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
    paths["plotly.min.js"] = Path(plotly.origin or "").parent / "package_data" / "plotly.min.js"

    @router.get("/static/{name}")
    def static(name: str) -> FileResponse:
        if name not in paths:
            raise HTTPException(404)
        return FileResponse(paths[name], headers={"Cache-Control": "max-age=3600"})

    return router


def page_routes(context: Context) -> APIRouter:
    router, read = APIRouter(include_in_schema=False), context.database.read
    templates = load_templates(__package__, "templates", number=_number, prague=_prague)

    def page(name: str, status: int = 200, **values: Any) -> HTMLResponse:
        return HTMLResponse(
            templates.get_template(f"{name}.html").render(now=context.clock.now(), **values), status
        )

    @router.get("/")
    def overview() -> HTMLResponse:
        now = context.clock.now()
        with read() as db:
            today, tomorrow = (prices.load_day(db, delivery_day(now) + ONE_DAY * ahead) for ahead in (0, 1))
            days = [day for day in (today, tomorrow) if day]
            span = (
                range(quarters_of_day(days[0].day).start, quarters_of_day(days[-1].day).stop)
                if days
                else None
            )
            return page(
                "overview",
                tomorrow=tomorrow,
                tomorrow_czk_mwh=[price for price in tomorrow.czk_mwh if price is not None]
                if tomorrow
                else [],
                is_tomorrow_due=now >= timetable.prices_due_at(delivery_day(now) + ONE_DAY),
                chart=span and charts.price_chart(days, span, now),
                fleet=fleet_views.summary(db, context, now),
                estimates=estimates.of_fleet(db, context, delivery_day(now)),
                alerts=fleet_views.open_alerts(db),
            )

    @router.get("/desk")
    def desk() -> HTMLResponse:
        now = context.clock.now()
        today, hour = delivery_day(now), now.astimezone(PRAGUE).hour
        first_hour = 18 if hour < 18 else min(hour + 1, 23)
        with read() as db:
            totals = [one for day in (today, today + ONE_DAY) for one in position.day_totals(db, day)]
            errors = list(position.forecast_errors(db, today, ERROR_DAYS))
            return page(
                "desk",
                chart=charts.position_chart(totals, _two_days(now), now),
                last=next((one for one in reversed(totals) if one.measured_kwh is not None), None),
                tomorrow=today + ONE_DAY,
                forecast=fleet_days.load_forecast(db, today + ONE_DAY),
                errors=errors and charts.error_chart(errors),
                dispatches=[reports.report(db, one, now) for one in dispatches.latest(db, SHOWN_DISPATCHES)],
                cap_kw=checkpoints.load(db, CAP_KW),
                window=(f"{first_hour:02}:00", f"{(first_hour + 1) % 24:02}:00"),
            )

    @router.get("/desk/flexibility")
    def flexibility(
        start: Annotated[str, Query(alias="from")], end: Annotated[str, Query(alias="to")]
    ) -> HTMLResponse:
        try:
            with one_curve_at_a_time():
                curve = reports.flexibility_of(context, start, end)
        except InputError as error:
            return page("flexibility", error=str(error))
        return page("flexibility", error=None, curve=curve, chart=charts.flexibility_chart(curve))

    @router.get("/sites")
    def sites(request: Request) -> HTMLResponse:
        try:
            # A form sends its empty fields too.
            query = fleet_views.SiteQuery.model_validate(
                {name: text for name, text in request.query_params.items() if text}
            )
        except ValueError:
            return page("missing", 400, cause="That search cannot be read.")
        with read() as db:
            return page(
                "sites", query=query, found=fleet_views.find_sites(db, context, query, context.clock.now())
            )

    @router.get("/sites/{ean}")
    def site(ean: str) -> HTMLResponse:
        with read() as db:
            try:
                history = site_views.find_site(db, ean)
            except InputError as error:
                return page("missing", 404, cause=str(error))
            return page("site", **_of_site(db, context, history))

    return router


def _of_site(db: Connection, context: Context, history: SiteHistory) -> dict[str, Any]:
    ean, now = history.ean, context.clock.now()
    today, plan = delivery_day(now), json.loads(plans.load(db, ean) or "null")
    if plan and now >= datetime.fromisoformat(plan["valid_until"]):
        plan = None
    try:
        site_prices = (
            None
            if history.is_removed
            else json.loads(site_views.prices_payload(db, context, history) or "null")
        )
    except InputError:
        site_prices = None
    first_day = max(today - ONE_DAY * (FEE_HISTORY_DAYS - 1), history.handed_over_on(today) or date.min)
    tags = fees.current_tags(db, [ean], first_day, today).values()
    return {
        "site": site_views.describe_site(db, context, history),
        "estimate": estimates.of_site(context.price_lists, history, today),
        "plan": plan,
        "reasons": _runs_of_reasons(plan, now) if plan else [],
        "chart": charts.site_chart(db, ean, site_prices, plan, _two_days(now), now),
        "tags": sorted(tags, key=lambda tag: tag.day, reverse=True),
    }


def _runs_of_reasons(plan: Document, now: datetime) -> list[tuple[datetime, datetime, str]]:
    ahead = [
        one
        for one in enumerate(plan["reason"], quarter_of(datetime.fromisoformat(plan["start"])))
        if one[0] >= quarter_of(now)
    ]
    runs = [list(run) for _, run in groupby(ahead, lambda one: one[1])][:SHOWN_REASONS]
    return [(quarter_start(run[0][0]), quarter_start(run[-1][0] + 1), run[0][1]) for run in runs]


def _two_days(now: datetime) -> range:
    return range(quarters_of_day(delivery_day(now)).start, quarters_of_day(delivery_day(now) + ONE_DAY).stop)


def _number(value: float | None, places: int = 0) -> str:
    return (
        "–" if value is None else f"{value:z,.{places}f}".replace(",", "\N{NO-BREAK SPACE}").replace("-", "−")
    )


def _prague(at: datetime | str | None, form: str = "%a %-d %b, %H:%M") -> str:
    if at is None:
        return "never"
    return f"{(datetime.fromisoformat(at) if isinstance(at, str) else at).astimezone(PRAGUE):{form}}"
