"""Deliver the log of alerts to one webhook, in order and at least once."""

import asyncio
from datetime import datetime, timedelta

import structlog
from sqlalchemy import Connection

from connectors.database import alerts, checkpoints
from connectors.database.alerts import AlertEvent
from connectors.mqtt.documents import alert_document
from connectors.webhooks import Webhook
from domain.errors import InputError
from service.runtime.context import Context

log = structlog.get_logger()

FIRST_RETRY, LONGEST_RETRY = timedelta(seconds=5), timedelta(minutes=5)
GIVE_UP_AFTER = timedelta(days=1)


def undelivered(db: Connection, webhook: Webhook, now: datetime) -> list[AlertEvent]:
    return alerts.after(db, webhook.audience, checkpoints.load(db, _mark(webhook), 0), now - GIVE_UP_AFTER)


class WebhookJob:
    def __init__(self, context: Context, webhook: Webhook) -> None:
        self._database = context.database
        self._webhook = webhook
        self._wait = FIRST_RETRY
        self._retry_at: datetime | None = None

    async def __call__(self, now: datetime) -> datetime:
        if self._retry_at and self._retry_at - LONGEST_RETRY <= now < self._retry_at:
            return self._retry_at
        for event in await asyncio.to_thread(self._undelivered, now):
            try:
                await self._webhook.post(alert_document(event.alert, event.state, event.at))
            except InputError as error:
                log.warning("webhook_failed", webhook=self._webhook.name, cause=str(error))
                self._retry_at, self._wait = now + self._wait, min(2 * self._wait, LONGEST_RETRY)
                return self._retry_at
            await asyncio.to_thread(self._mark_delivered, event)
            self._wait = FIRST_RETRY
        return now + LONGEST_RETRY

    def _undelivered(self, now: datetime) -> list[AlertEvent]:
        with self._database.read() as db:
            return undelivered(db, self._webhook, now)

    def _mark_delivered(self, event: AlertEvent) -> None:
        with self._database.write() as db:
            checkpoints.save(db, _mark(self._webhook), event.number)


def _mark(webhook: Webhook) -> str:
    return f"delivered_to_{webhook.name}"
