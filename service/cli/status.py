"""`spotpilot status`"""

from datetime import date, datetime
from typing import TYPE_CHECKING, Any

import typer

from domain.days import ONE_DAY, delivery_day, rfc3339
from service.cli.common import AsJson, open_store
from service.runtime.terminal import print_json, print_text

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from service.runtime.context import Context

EXIT_NEEDS_ATTENTION, EXIT_NOT_RUNNING = 1, 3


def status(as_json: AsJson = False) -> None:
    """Show whether the daemon runs, whether the prices are out, and which alerts are firing.

    It exits with 0 if all is well, with 3 if no daemon runs, and with 1 if something else needs attention.
    """
    with open_store() as context, context.database.read() as db:
        document = _describe(db, context)
    if as_json:
        print_json(document)
    else:
        _show(document)
    if not document["ok"]:
        raise typer.Exit(EXIT_NEEDS_ATTENTION if document["daemons"] else EXIT_NOT_RUNNING)


def _describe(db: "Connection", context: "Context") -> dict[str, Any]:
    from connectors.database import uptime
    from connectors.database.node_locks import running_daemons
    from service.sites.fleet_views import open_alerts, summary
    from service.telemetry.lag import intake_lag_s
    from service.telemetry.leader_intake import LeaderIntake, load_leader_intake

    now, daemons = context.clock.now(), running_daemons(context.database, db)
    today, fleet, alerts = delivery_day(now), summary(db, context, now), open_alerts(db)
    days = {"today": _prices(db, today, now), "tomorrow": _prices(db, today + ONE_DAY, now)}
    # The heartbeat alone would still look fresh for a minute or more after the broker was lost.
    hears = uptime.is_up(db, now) and load_leader_intake(db) is not LeaderIntake.HEARS_NOTHING
    lag_s = round(intake_lag_s(db), 1) if daemons and hears else None
    return {
        "ok": lag_s is not None
        and lag_s <= context.settings.intake_lag_s
        and all(day["state"] != "late" for day in days.values())
        and all(alert["severity"] != "critical" for alert in alerts),
        "database": context.database.name,
        "daemons": daemons,
        "prices": days,
        "sites": fleet.sites,
        "sites_online": fleet.online,
        "intake_lag_s": lag_s,
        "alerts": alerts,
    }


def _prices(db: "Connection", day: date, now: datetime) -> dict[str, str]:
    from connectors.database import prices
    from service.runtime.timetable import PRICES_LATE, prices_due_at

    if prices.load_day(db, day):
        state = "out"
    elif now < prices_due_at(day):
        state = "not_due"
    else:
        state = "awaited" if now < PRICES_LATE.on(day - ONE_DAY) else "late"
    return {"date": day.isoformat(), "state": state, "due_at": rfc3339(prices_due_at(day))}


def _show(document: dict[str, Any]) -> None:
    def line(label: str, text: str, is_bad: bool = False) -> None:
        print_text(f"{label:<10}{text}", "red" if is_bad else None)

    daemons, lag_s, alerts = document["daemons"], document["intake_lag_s"], document["alerts"]
    if daemons:
        line("Daemon", "running" if daemons == 1 else f"running, {daemons} processes")
    else:
        line("Daemon", "not running; `spotpilot run` starts it", is_bad=True)
    line("Database", document["database"])
    for name, day in document["prices"].items():
        due = day["due_at"][:16].replace("T", " ")
        words = {
            "out": "are out",
            "not_due": f"are not due until {due}",
            "awaited": f"are awaited since {due}",
            "late": f"are late, due since {due}",
        }
        line(name.title(), f"prices for {day['date']} {words[day['state']]}", day["state"] == "late")
    line("Sites", f"{document['sites_online']} of {document['sites']} online")
    if lag_s is not None:
        line("Intake", f"telemetry waits {lag_s:g} s")
    else:
        line("Intake", "not taking telemetry in" + "; check the broker" * bool(daemons), is_bad=True)
    as_left = " when the daemon last ran" * (not daemons and bool(alerts))
    line("Alerts", f"{len(alerts) or 'none'} firing{as_left}")
    for alert in alerts:
        is_critical = alert["severity"] == "critical"
        print_text(
            f"  {alert['severity']} {alert['kind']}: {alert['message']}", "red" if is_critical else "yellow"
        )
