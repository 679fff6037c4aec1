"""Raise and resolve the alerts, and publish every one that is waiting."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta

import structlog

from connectors.database import alerts
from connectors.database.alerts import AlertEvent
from connectors.mqtt import topics
from connectors.mqtt.documents import alert_document, encode
from connectors.mqtt.publisher import Publisher
from service.alerting.fleet import desk_alerts, site_alerts
from service.alerting.market import price_alerts
from service.alerting.price_lists import price_list_alerts
from service.runtime.context import Context
from service.telemetry.lag import new_probe

log = structlog.get_logger()

CHECK_INTERVAL = timedelta(minutes=1)
_RULES = (price_alerts, price_list_alerts, site_alerts, desk_alerts)


class AlertsJob:
    def __init__(self, context: Context, publisher: Publisher, on_events: Callable[[], None]) -> None:
        self._context = context
        self._publisher = publisher
        self._on_events = on_events

    async def __call__(self, now: datetime) -> datetime:
        unsent, latest = await asyncio.to_thread(self._update, now)
        if unsent:
            self._on_events()
        for event in unsent:
            if not await self._send(event):
                break
            await asyncio.to_thread(self._mark_sent, event)
        else:
            # Restores the retained copy after a reconnect, and sends nothing otherwise.
            for event in latest:
                await self._send(event)
        await self._publisher.send({topics.PROBE: await asyncio.to_thread(self._new_probe)}, retain=False)
        return now + CHECK_INTERVAL

    async def _send(self, event: AlertEvent) -> bool:
        payload = encode(alert_document(event.alert, event.state, event.at))
        return await self._publisher.retain({topics.alerts_topic(event.alert.audience): payload})

    def _update(self, now: datetime) -> tuple[list[AlertEvent], list[AlertEvent]]:
        with self._context.database.read() as db:
            true_now = [alert for rule in _RULES for alert in rule(db, self._context, now)]
        with self._context.database.write() as db:
            for alert in alerts.reconcile(db, true_now, now):
                log.warning("alert", id=alert.id, message=alert.message)
            return alerts.unsent(db), alerts.last_of_each_audience(db)

    def _new_probe(self) -> bytes:
        with self._context.database.write() as db:
            return new_probe(db)

    def _mark_sent(self, event: AlertEvent) -> None:
        with self._context.database.write() as db:
            alerts.mark_sent(db, event)
