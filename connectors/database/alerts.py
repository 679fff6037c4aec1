"""Alerts as a log of events, which is also their outbox."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from connectors.database.engine import from_unix
from connectors.database.schema import alert_events
from domain.alerts import Alert

FIRING, RESOLVED = "firing", "resolved"


@dataclass(frozen=True)
class AlertEvent:
    number: int
    alert: Alert
    state: str
    at: datetime


def reconcile(db: Connection, true_now: Iterable[Alert], now: datetime) -> list[Alert]:
    """Fire those of `true_now` that are new or at a new stage, and resolve the others. Returns the fired."""
    was_firing = {event.alert.id: event.alert for event in firing(db)}
    is_firing = {alert.id: alert for alert in true_now}
    fired = [alert for alert in is_firing.values() if _is_news(alert, was_firing.get(alert.id))]
    resolved = [alert for alert in was_firing.values() if alert.id not in is_firing]
    for state, alerts in ((RESOLVED, resolved), (FIRING, fired)):
        for alert in alerts:
            stored = {name: value for name, value in asdict(alert).items() if name != "stage"}
            db.execute(
                insert(alert_events).values(**stored, state=state, at_s=int(now.timestamp()), is_sent=False)
            )
    return fired


def _is_news(alert: Alert, sent: Alert | None) -> bool:
    return sent is None or alert.stage not in sent.message


def firing(db: Connection) -> list[AlertEvent]:
    newest = select(func.max(alert_events.c.id)).group_by(alert_events.c.kind, alert_events.c.subject)
    return _events(db, alert_events.c.id.in_(newest) & (alert_events.c.state == FIRING))


def after(db: Connection, audience: str, number: int, since: datetime) -> list[AlertEvent]:
    is_new = (alert_events.c.id > number) & (alert_events.c.at_s >= int(since.timestamp()))
    return _events(db, is_new & (alert_events.c.audience == audience))


def unsent(db: Connection) -> list[AlertEvent]:
    return _events(db, ~alert_events.c.is_sent)


def last_of_each_audience(db: Connection) -> list[AlertEvent]:
    return _events(
        db, alert_events.c.id.in_(select(func.max(alert_events.c.id)).group_by(alert_events.c.audience))
    )


def mark_sent(db: Connection, event: AlertEvent) -> None:
    db.execute(update(alert_events).where(alert_events.c.id == event.number).values(is_sent=True))


def _events(db: Connection, which: ColumnElement[bool]) -> list[AlertEvent]:
    return [
        AlertEvent(
            row.id,
            Alert(row.kind, row.subject, row.audience, row.severity, row.message),
            row.state,
            from_unix(row.at_s),
        )
        for row in db.execute(select(alert_events).where(which).order_by(alert_events.c.id))
    ]
