"""Raise and resolve the alerts about prices, and send every alert that is waiting."""

import asyncio
from collections.abc import Iterator
from datetime import datetime, timedelta

import structlog
from sqlalchemy import Connection

from connectors.database import alerts, prices
from connectors.database.alerts import AlertEvent
from connectors.mqtt import topics
from connectors.mqtt.documents import alert_document, encode
from connectors.mqtt.publisher import Publisher
from domain.alerts import Alert
from domain.days import ONE_DAY, days_through, delivery_day
from domain.errors import InputError
from service.context import Context
from service.jobs.market import due_at

log = structlog.get_logger()

CHECK_INTERVAL = timedelta(minutes=1)
PRICES_LATE_AFTER = timedelta(minutes=30)
PRICE_LIST_NOTICE_DAYS = 30
_KINDS = ("prices_late", "prices_missing", "rate_missing", "price_list_ending")


class AlertsJob:
    def __init__(self, context: Context, publisher: Publisher) -> None:
        self._context = context
        self._publisher = publisher

    async def __call__(self, now: datetime) -> datetime:
        unsent, latest = await asyncio.to_thread(self._update, now)
        for event in unsent:
            if not await self._send(event):
                break
            await asyncio.to_thread(self._mark_sent, event)
        else:
            # Restores the retained copy after a reconnect, and sends nothing otherwise.
            for event in latest:
                await self._send(event)
        return now + CHECK_INTERVAL

    async def _send(self, event: AlertEvent) -> bool:
        payload = encode(alert_document(event.alert, event.state, event.at))
        return await self._publisher.retain({topics.alerts_topic(event.alert.audience): payload})

    def _update(self, now: datetime) -> tuple[list[AlertEvent], list[AlertEvent]]:
        with self._context.database.write() as db:
            true_now = [*_price_alerts(db, now), *self._price_list_alerts(db, now)]
            for alert in alerts.reconcile(db, _KINDS, true_now, now):
                log.warning("alert", id=alert.id, message=alert.message)
            return alerts.unsent(db), alerts.last_of_each_audience(db)

    def _mark_sent(self, event: AlertEvent) -> None:
        with self._context.database.write() as db:
            alerts.mark_sent(db, event)

    def _price_list_alerts(self, db: Connection, now: datetime) -> Iterator[Alert]:
        """One for each product in use, which names the first day that any of its sites lacks."""
        lists, today = self._context.price_lists, delivery_day(now)
        self._context.sites.refresh(db)
        days = list(days_through(today, today + ONE_DAY * PRICE_LIST_NOTICE_DAYS))
        sites = {
            site.contract: site for day in (today, days[-1]) for site in self._context.sites.served_on(day)
        }
        lacks: dict[str, str] = {}
        for day in days:
            if not sites and not any(one.covers(day) for one in lists.regulated):
                lacks.setdefault("regulated", f"no price list gives the regulated prices for {day}")
            for site in sites.values():
                try:
                    tariff = lists.nearest_tariff(site, day)
                except InputError:
                    continue  # Its lists were taken away. The refusal of its plan says so.
                if (successor := tariff.product.successor) and tariff.product.cause_of_move(site, day):
                    lacks.setdefault(successor.product, f"{site.ean}: {tariff.lack}")
                elif tariff.lack:
                    lacks.setdefault(site.product, f"{site.product}: {tariff.lack}")
        for subject, lack in lacks.items():
            message = (
                f"A price list is needed ({lack}). Until it is entered, such days are planned with the "
                "nearest list and marked estimated, and get no statement."
            )
            yield Alert("price_list_ending", subject, "ops", "warning", message)


def _price_alerts(db: Connection, now: datetime) -> Iterator[Alert]:
    today = delivery_day(now)
    for day in (today, today + ONE_DAY):
        priced = prices.load_day(db, day)
        if priced is None:
            if now >= due_at(day) + PRICES_LATE_AFTER:
                yield Alert(
                    "prices_late", str(day), "ops", "critical", f"No source has given the prices for {day}."
                )
            continue
        if missing := priced.market.missing_periods:
            cause = " (state of emergency)" if priced.market.emergency_positions else ""
            message = (
                f"{missing} quarter-hours of {day} have no market price{cause}. "
                "Homes run self-consumption there."
            )
            yield Alert("prices_missing", str(day), "trading", "critical", message)
        if priced.fixing is None:
            message = "No ČNB rate is known at all, so prices are in EUR only and homes run self-consumption."
            yield Alert("rate_missing", "EUR", "ops", "critical", message)
