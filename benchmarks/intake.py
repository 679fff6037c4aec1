"""From Mosquitto's queue to committed rows and roll-ups, beside a bare paho subscriber on the same messages.

Arguments: the number of homes, each of which sends 15 messages, and 1 for PostgreSQL.
"""

import subprocess
import sys
import threading
import time
from contextlib import closing, nullcontext
from datetime import timedelta

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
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
from tests.support.window import window_proxy

MINUTES, TOPIC = 15, site_topic("+", "telemetry")


def bare_paho(port, count):
    """It only counts, with MQTT 3.1.1 and paho's own loop and acknowledgements."""
    client, left = Client(CallbackAPIVersion.VERSION2, "theirs", clean_session=False), count

    def on_message(*_):
        nonlocal left
        if not (left := left - 1):
            client.disconnect()

    client.on_message = on_message
    client.connect("127.0.0.1", port)
    client.loop_forever()


def take_in(fleet, port, count):
    done, meter = threading.Event(), fleet.context.metrics.registry
    intake = Intake(
        fleet.context,
        True,
        lambda *_: meter.get_sample_value("spotpilot_samples_total") >= count and done.set(),
    )
    subscriber = Subscriber(BrokerAddress("127.0.0.1", port), "ours", [TOPIC], intake)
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


def timed(work, *arguments):
    """Seconds on the wall, and of this process's CPU."""
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    work(*arguments)
    return time.perf_counter() - wall_s, time.process_time() - cpu_s


def measure(homes, on_postgres, window, target_pct):
    count = homes * MINUTES
    with (
        BigFleet(homes, on_postgres) as fleet,
        closing(Sender(fleet.broker.port)) as sender,
        window_proxy(fleet.broker.port, window) if window else nullcontext(fleet.broker.port) as port,
    ):
        for name in ("theirs", "ours"):
            subprocess.run(
                fleet.broker.client("mosquitto_sub", "-c", "-i", name, "-t", TOPIC, "-E"), check=True
            )
        sender.send(fleet.sample(number % homes, number // homes) for number in range(count))
        fleet.clock.set(fleet.start + timedelta(minutes=MINUTES))
        # The reference never has the window.
        paho_s, paho_cpu_s = timed(bare_paho, fleet.broker.port, count)
        rows_s, rows_cpu_s = timed(take_in, fleet, port, count)
        rollups_s, rollups_cpu_s = timed(roll_up, fleet)
        with fleet.context.database.read() as db:
            rows, pending = (
                db.scalar(select(func.count()).select_from(one))
                for one in (schema.samples, schema.pending_rollups)
            )
    if (rows, pending) != (count + homes * RECENT_MINUTES, 0):
        raise SystemExit(f"{rows} rows are stored, and {pending} roll-ups are pending")
    rate, share_pct = count / (rows_s + rollups_s), 100 * paho_s / (rows_s + rollups_s)
    print(
        f"       Messages/s: bare paho {count / paho_s:,.0f}; to rows {count / rows_s:,.0f}; "
        f"with roll-ups {rate:,.0f}. By CPU time: {100 * paho_cpu_s / (rows_cpu_s + rollups_cpu_s):.0f} %"
    )
    if not window:
        report("Intake to rows and roll-ups", f"{rate:,.0f} messages/s", "5,000", rate >= 5000)
    name = f"Against bare paho, with a window of {window}" if window else "Against bare paho"
    report(name, f"{share_pct:.1f} %", f"{target_pct} %", share_pct >= target_pct)


def main(homes=10_000, on_postgres=0):
    tune_interpreter()
    measure(homes, on_postgres, window=None, target_pct=25)
    measure(homes, on_postgres, window=20, target_pct=12.5)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
