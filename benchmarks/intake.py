"""From Mosquitto's queue to committed rows and roll-ups, beside `mosquitto_sub` on the same messages."""

import subprocess
import sys
import threading
import time
from contextlib import closing
from datetime import timedelta

from sqlalchemy import func, select

from benchmarks.big_fleet import RECENT_MINUTES, BigFleet, Sender
from benchmarks.common import report
from connectors.database import samples, schema
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.subscriber import Subscriber
from connectors.mqtt.topics import site_topic
from service.rounds.planning_job import BATCH_HOMES
from service.runtime.interpreter import tune_interpreter
from service.telemetry.intake import Intake
from service.telemetry.rollups import roll_up_pending

MINUTES, TOPIC = 15, site_topic("+", "telemetry")


def take_in(fleet, count):
    done, meter = threading.Event(), fleet.context.metrics.registry
    intake = Intake(
        fleet.context,
        True,
        lambda *_: meter.get_sample_value("spotpilot_samples_total") >= count and done.set(),
    )
    subscriber = Subscriber(BrokerAddress("127.0.0.1", fleet.broker.port), "ours", [TOPIC], intake)
    thread = threading.Thread(target=subscriber.run)
    thread.start()
    done.wait()
    subscriber.stop()
    thread.join()


def roll_up(fleet):
    """In the batches in which the daemon does it, each quarter-hour."""
    for first in range(0, len(fleet.sites), BATCH_HOMES):
        with fleet.context.database.write_sites() as db:
            everyone = fleet.context.sites.refresh(db)
            batch = {site.ean: everyone[site.ean] for site in fleet.sites[first : first + BATCH_HOMES]}
            roll_up_pending(db, batch, samples.load_states(db, batch.keys()))


def main(homes=10_000, on_postgres=0):
    tune_interpreter()
    count = homes * MINUTES
    with BigFleet(homes, on_postgres) as fleet, closing(Sender(fleet.broker.port)) as sender:
        for name in ("theirs", "ours"):
            subprocess.run(
                fleet.broker.client("mosquitto_sub", "-c", "-i", name, "-t", TOPIC, "-E"), check=True
            )
        sender.send(fleet.sample(number % homes, number // homes) for number in range(count))
        fleet.clock.set(fleet.start + timedelta(minutes=MINUTES))
        began = time.perf_counter()
        theirs = fleet.broker.client("mosquitto_sub", "-c", "-i", "theirs", "-t", TOPIC, "-C", str(count))
        subprocess.run(theirs, stdout=subprocess.DEVNULL, check=True)
        reference_s, began = time.perf_counter() - began, time.perf_counter()
        take_in(fleet, count)
        rows_s = time.perf_counter() - began
        roll_up(fleet)
        took_s = time.perf_counter() - began
        with fleet.context.database.read() as db:
            rows, pending = (
                db.scalar(select(func.count()).select_from(one))
                for one in (schema.samples, schema.pending_rollups)
            )
    if (rows, pending) != (count + homes * RECENT_MINUTES, 0):
        raise SystemExit(f"{rows} rows are stored, and {pending} roll-ups are pending")
    print(
        f"       To rows alone: {count / rows_s:,.0f} messages/s; mosquitto_sub: {count / reference_s:,.0f}"
    )
    report(
        "Intake to rows and roll-ups", f"{count / took_s:,.0f} messages/s", "5,000", count / took_s >= 5000
    )
    report(
        "Against mosquitto_sub", f"{100 * reference_s / took_s:.0f} %", "20 %", reference_s / took_s >= 0.2
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
