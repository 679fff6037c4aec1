"""A synthetic fleet with two weeks of history, its telemetry, and a real daemon process on a
shifted clock."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import delete

from benchmarks import packets
from config.settings import load_settings
from connectors.database import planning_queue, prices, receipts, schema, upserts
from connectors.database.blocks import BLOCK_QUARTERS
from connectors.database.sites import save_sites
from connectors.mqtt.topics import site_topic
from domain.days import ONE_DAY, days_through, delivery_day, is_working_day, quarter_of, quarter_start
from domain.receipts import Ledger, Span
from domain.rollup import RECORD, UNKNOWN
from service.daemon.process import running_daemon
from service.demo import synthetic
from service.demo.standin import StandIn, serve
from service.runtime.clock import SystemClock
from service.runtime.context import open_context
from service.runtime.interpreter import tune_interpreter
from service.runtime.logs import configure_logs
from tests.support.builders import at
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.postgres import Postgres

# Just after tomorrow's prices, on a sunny day: 139 periods, and every home has something to sell.
START = at("2026-04-14T13:15:01")
RECENT_MINUTES = 45


class ShiftedClock(SystemClock):
    def __init__(self, shift_s=0.0):
        self.shift_s = shift_s

    def set(self, now):
        self.shift_s = now.timestamp() - time.time()

    def now(self):
        return datetime.fromtimestamp(time.time() + self.shift_s, UTC)


class BigFleet(ExitStack):
    def __init__(self, homes, on_postgres=False, start=START):
        super().__init__()
        self.start, self.clock = start, ShiftedClock()
        self.clock.set(start)
        self.sites = [replace(site, steering=True) for site in synthetic.sites(homes)]
        self.folder = Path(self.enter_context(TemporaryDirectory()))
        self.broker = Mosquitto(self.folder / "mosquitto")
        self.broker.start()
        self.callback(self.broker.kill)
        days = list(days_through(delivery_day(start) - ONE_DAY * 16, delivery_day(start) + ONE_DAY))
        fixings = [synthetic.fixing(day) for day in days if is_working_day(day)]
        self.market = StandIn(
            self.clock, {day: synthetic.market_day(day) for day in days}, fixings, timedelta()
        )
        url = self.enter_context(serve(self.market))
        settings = {
            "DATA_DIR": str(self.folder),
            "MQTT_URL": self.broker.url,
            "OTE_URL": f"{url}/ote",
            "CNB_URL": f"{url}/cnb",
        }
        if on_postgres:
            settings["DATABASE_URL"] = self.enter_context(
                closing(Postgres("shared_buffers=1GB", "max_wal_size=8GB"))
            ).new_database()
        for name in [name for name in os.environ if name.startswith("SPOTPILOT_")]:
            del os.environ[name]
        os.environ.update({f"SPOTPILOT_{name}": value for name, value in settings.items()})
        self.context = self.enter_context(open_context(load_settings(), self.clock))
        with self.context.database.write() as db:
            self._fill(db, days)
            db.exec_driver_sql("ANALYZE" if on_postgres else "SELECT 1")

    def sample(self, home, minute):
        """The home's message of a minute, counted from the start."""
        when = self.start + timedelta(minutes=minute, seconds=59 * home // len(self.sites))
        return site_topic(self.sites[home].ean, "telemetry"), (
            f'{{"at":"{when.isoformat()}","seq":{RECENT_MINUTES + 1 + minute},"grid_kw":-2.1,"pv_kw":5.6,'
            f'"battery_kw":3.0,"battery_soc_pct":{20 + home % 70},'
            f'"import_kwh":10432.7,"export_kwh":{8120 + minute * 0.035:.3f}}}'
        )

    @contextmanager
    def telemetry(self):
        """A sample for each home each minute, evenly spread."""
        stop, homes = threading.Event(), len(self.sites)

        def send():
            sent = 0
            with closing(Sender(self.broker.port)) as sender:
                while not stop.wait(0.02):
                    due = int((self.clock.now() - self.start).total_seconds() * homes / 60)
                    sender.send(self.sample(number % homes, number // homes) for number in range(sent, due))
                    sent = max(sent, due)

        thread = threading.Thread(target=send)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def run_daemon(self):
        daemon = DaemonProcess(self.clock.shift_s)
        self.callback(daemon.stop)
        return daemon

    def is_round_done(self):
        with self.context.database.read() as db:
            return planning_queue.current_round(db).number > 0 and planning_queue.is_round_done(db)

    def faults(self):
        with self.context.database.read() as db:
            return planning_queue.faults(db)[0]

    def add_tomorrow(self):
        with self.context.database.write() as db:
            prices.add_revision(
                db, self.market.days[delivery_day(self.start) + ONE_DAY], "ote", 1, self.start
            )

    def _fill(self, db, days):
        save_sites(db, self.sites, delivery_day(self.start))
        db.execute(delete(schema.site_calls))
        for day in days[:-1]:
            prices.add_revision(db, self.market.days[day], "ote", 1, self.start)
        prices.add_fixings(db, [one for one in self.market.fixings if one.day < delivery_day(self.start)])
        last = quarter_of(self.start)
        quarters = range(
            (last // BLOCK_QUARTERS - 14) * BLOCK_QUARTERS, (last // BLOCK_QUARTERS + 1) * BLOCK_QUARTERS
        )
        self._add_history(db, quarters)
        for minute in range(-RECENT_MINUTES, 0):
            at_ms = int(self.start.timestamp() + 60 * minute) * 1000
            db.exec_driver_sql(
                "INSERT INTO samples (quarter, ean, at_ms, seq, grid_kw, pv_kw, battery_kw, "
                "battery_soc_pct, import_kwh, export_kwh) "
                f"SELECT {at_ms // 900_000}, ean, {at_ms}, {RECENT_MINUTES + 1 + minute}, -2.1, 5.6, "
                f"3, 50, 10432.7, {8120 + minute * 0.035} FROM site_turns ORDER BY ean"
            )
        db.exec_driver_sql(f"INSERT INTO pending_rollups SELECT ean, {last - 1} FROM site_turns")
        first_ms = int(quarter_start(quarters.start).timestamp()) * 1000
        db.exec_driver_sql(
            f"INSERT INTO site_states SELECT ean, {first_ms}, {at_ms}, 50, {at_ms} FROM site_turns"
        )
        ledger = Ledger(None, [Span(1, RECENT_MINUTES, RECENT_MINUTES, at_ms / 1000)], RECENT_MINUTES)
        receipts.save(db, {site.ean: ledger for site in self.sites})

    def _add_history(self, db, quarters):
        """Homes of one rate and one size of PV share the histories of the first thousand."""
        sites = self.sites[:1000]
        load_kw, pv_kw = (kw.T for kw in synthetic.load_and_pv_kw(sites, quarters))
        records = np.empty(load_kw.shape, RECORD)
        records["samples"], records["known_s"], records["counter_s"] = 15, 900, 900
        records["load_kw"], records["pv_kw"] = load_kw, pv_kw
        records["import_kwh"], records["export_kwh"] = (
            np.maximum(kw, 0) / 4 for kw in (load_kw - pv_kw, pv_kw - load_kw)
        )
        records[:, quarter_of(self.start) - 1 - quarters.start :] = UNKNOWN
        alike = defaultdict(list)
        for site, of_site in zip(sites, records, strict=True):
            alike[site.rate, site.pv_kwp].append(of_site.reshape(-1, BLOCK_QUARTERS))
        histories = {key: cycle(of_key) for key, of_key in alike.items()}
        by_site = sorted((site.ean, next(histories[site.rate, site.pv_kwp])) for site in self.sites)
        for day, quarter in enumerate(quarters[::BLOCK_QUARTERS]):
            rows = [(quarter // BLOCK_QUARTERS, ean, blocks[day].tobytes()) for ean, blocks in by_site]
            upserts.add_tuples(db, schema.measured_blocks, ("block", "ean", "packed"), rows)


def connect(port, name):
    """A bare MQTT connection. A client library would take a core from what is being measured."""
    connection = socket.create_connection(("127.0.0.1", port))
    connection.sendall(packets.connect(name))
    assert connection.recv(4) == b"\x20\x02\x00\x00"
    return connection


class Sender:
    def __init__(self, port):
        self._connection = connect(port, uuid.uuid4().hex)
        self._replies = self._connection.makefile("rb")

    def send(self, messages):
        encoded = [
            packets.publish(number % 1000 + 1, topic, payload.encode())
            for number, (topic, payload) in enumerate(messages)
        ]
        for first in range(0, len(encoded), 1000):
            self._connection.sendall(b"".join(some := encoded[first : first + 1000]))
            self._replies.read(4 * len(some))

    def close(self):
        self._connection.close()


class DaemonProcess:
    def __init__(self, shift_s):
        self.port = free_port()
        environment = os.environ | {"SPOTPILOT_HTTP_PORT": str(self.port)}
        self.process = subprocess.Popen([sys.executable, "-m", __name__, str(shift_s)], env=environment)

    def get(self, path):
        return httpx.get(f"http://127.0.0.1:{self.port}{path}", timeout=60, trust_env=False)

    def metrics(self):
        """By name and first label."""
        families = text_string_to_metric_families(self.get("/metrics").text)
        return {
            (one.name.removeprefix("spotpilot_"), *one.labels.values()): one.value
            for family in families
            for one in family.samples
        }

    def skip_quarter_hour(self):
        self.process.send_signal(signal.SIGUSR1)

    def stop(self):
        self.process.terminate()
        self.process.wait()


def loop_lag_p99_ms(metrics):
    """The upper edge of the histogram's bucket."""
    buckets = {
        float(key[1]): count for key, count in metrics.items() if key[0] == "event_loop_lag_seconds_bucket"
    }
    return 1000 * min(edge for edge, count in buckets.items() if count >= 0.99 * buckets[float("inf")])


async def _run_daemon(shift_s):
    configure_logs("error")
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, (stop := asyncio.Event()).set)
    clock = ShiftedClock(shift_s)
    asyncio.get_running_loop().add_signal_handler(
        signal.SIGUSR1, lambda: clock.set(clock.now() + timedelta(minutes=15))
    )
    async with running_daemon(load_settings(), clock) as daemon:
        await daemon.run_until(stop)


if __name__ == "__main__":
    tune_interpreter()
    asyncio.run(_run_daemon(float(sys.argv[1])))
