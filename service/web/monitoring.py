"""`/healthz`, `/readyz` and `/metrics`."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection, select
from sqlalchemy.exc import DBAPIError

from connectors.database import alerts, dead_letters, prices, site_status
from connectors.webhooks import webhooks_of
from domain.days import ONE_DAY, QUARTER_HOURS, delivery_day
from service.alerting.webhooks_job import undelivered
from service.desk.position import day_totals
from service.runtime import timetable
from service.runtime.context import Context
from service.telemetry.lag import intake_lag_s

Readiness = Callable[[], dict[str, bool]]


def health_routes(context: Context, readiness: Readiness) -> APIRouter:
    router = APIRouter(tags=["monitoring"])

    @router.get("/healthz")
    async def healthz() -> dict[str, str]:
        """The process runs."""
        return {"status": "ok"}

    @router.get("/readyz", responses={503: {"description": "A check fails."}})
    def readyz() -> Response:
        """The database and the broker answer, and intake stores what comes."""
        checks = _checks(context, readiness)
        return JSONResponse(
            {"ready": all(checks.values()), "checks": checks}, 200 if all(checks.values()) else 503
        )

    return router


def metrics_routes(context: Context, readiness: Readiness) -> APIRouter:
    router, registry = APIRouter(), CollectorRegistry()
    ProcessCollector(namespace="spotpilot", registry=registry)
    registry.register(_Fleet(context, readiness))

    @router.get("/metrics", include_in_schema=False)
    def metrics() -> Response:
        return Response(
            generate_latest(context.metrics.registry) + generate_latest(registry),
            media_type=CONTENT_TYPE_LATEST,
        )

    return router


def _checks(context: Context, readiness: Readiness) -> dict[str, bool]:
    with suppress(DBAPIError), context.database.read() as db:
        return {"database": db.scalar(select(1)) == 1, **readiness()}
    return {"database": False, **readiness()}


class _Fleet(Collector):
    """From the database, so every process gives the same."""

    def __init__(self, context: Context, readiness: Readiness) -> None:
        self._context = context
        self._readiness = readiness

    def collect(self) -> Iterator[Metric]:
        yield _gauges(
            "ready", "Whether a check of /readyz passes.", "check", _checks(self._context, self._readiness)
        )
        with suppress(DBAPIError), self._context.database.read() as db:
            yield from list(self._of_database(db))

    def _of_database(self, db: Connection) -> Iterator[Metric]:
        context, now = self._context, self._context.clock.now()
        today, counts = delivery_day(now), site_status.counts(db, now)
        doubted = len(site_status.eans_that_are(db, "doubted", now))
        for name, text, value in (
            ("sites", "Sites that are served.", len(context.sites.served_on(db, today))),
            ("sites_online", "Sites heard in the last 20 minutes.", counts.online),
            ("sites_fee_at_risk", "Sites about to lose the lower fee.", counts.at_risk),
            ("sites_data_doubted", "Sites that keep sending refused or doubted data.", doubted),
            ("sites_due", "Sites yet to be planned in this round.", counts.due),
            ("intake_lag_seconds", "How long telemetry waits in the broker.", intake_lag_s(db)),
        ):
            yield GaugeMetricFamily(f"spotpilot_{name}", text, value)
        yield _gauges("sites_by_fee", "Sites by today's trade fee.", "czk_mwh", counts.by_fee_czk_mwh)
        days = {"today": today, "tomorrow": today + ONE_DAY}
        overdue_s = {
            name: 0
            if prices.load_day(db, day)
            else max((now - timetable.prices_due_at(day)).total_seconds(), 0)
            for name, day in days.items()
        }
        yield _gauges("prices_overdue_seconds", "How long a day's prices have been due.", "day", overdue_s)
        firing = Counter({"warning": 0, "critical": 0})
        firing.update(event.alert.severity for event in alerts.firing(db))
        yield _gauges("alerts_firing", "Open alerts.", "severity", firing)
        waiting = {hook.name: len(undelivered(db, hook, now)) for hook in webhooks_of(context.settings)}
        yield _gauges("webhook_backlog", "Alerts that a webhook has yet to take.", "webhook", waiting)
        refused = CounterMetricFamily("spotpilot_refused", "Messages and samples refused.", labels=["kind"])
        for kind, total in dead_letters.counts(db).items():
            refused.add_metric([kind], total)
        yield refused
        if over := [
            one
            for day in (today - ONE_DAY, today)
            for one in day_totals(db, day)
            if one.measured_kwh is not None
        ]:
            kwh = {name: getattr(over[-1], f"{name}_kwh") for name in ("forecast", "planned", "measured")}
            kw = {name: value / QUARTER_HOURS for name, value in kwh.items() if value is not None}
            yield _gauges("fleet_kilowatts", "Net import in the last whole quarter-hour.", "series", kw)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"spotpilot_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
