"""Real daemon processes on the real clock, and homes that run the reference controller."""

import asyncio
import json
import os
import subprocess
from contextlib import AsyncExitStack, closing, suppress
from datetime import timedelta
from itertools import pairwise

import httpx
import pytest
from sqlalchemy import func, select

from config.settings import Settings
from connectors.controllers import link
from connectors.controllers.outbox import Outbox
from connectors.database import quarter_hours, schema
from connectors.database.engine import Database, database_place
from connectors.database.sites import save_sites
from connectors.mqtt.broker import BrokerAddress
from domain.days import delivery_day, quarter_of
from service.controller.reference import Controller
from service.runtime.clock import SystemClock
from service.runtime.tasks import cancel_all
from tests.support.builders import ean, site
from tests.support.cli import SPOTPILOT
from tests.support.mosquitto import free_port

STEP = timedelta(seconds=10)


async def eventually(is_true, what):
    """The limit only keeps a broken test from hanging."""
    for _ in range(1500):
        with suppress(httpx.HTTPError):
            if result := await asyncio.to_thread(is_true):
                return result
        await asyncio.sleep(0.05)
    raise AssertionError(f"gave up waiting for {what}")


class Process:
    def __init__(self, folder):
        self.port = free_port()
        self._log = folder / f"daemon-{self.port}.log"
        with self._log.open("w") as log:
            self.popen = subprocess.Popen(
                [SPOTPILOT, "run"], env=os.environ | {"SPOTPILOT_HTTP_PORT": str(self.port)}, stderr=log
            )

    def events(self):
        return [
            json.loads(line)["event"]
            for line in self._log.read_text().splitlines()
            if line.startswith("{") and line.endswith("}")
        ]

    def get(self, path):
        return httpx.get(f"http://127.0.0.1:{self.port}{path}", trust_env=False, timeout=30)

    def failing_checks(self):
        return {name for name, passes in self.get("/readyz").json()["checks"].items() if not passes}

    async def ready(self):
        await eventually(lambda: not self.failing_checks(), "a ready daemon")
        return self

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Trial(AsyncExitStack):
    """Each home's samples are 10 s apart from a day ago, and come as fast as a test asks."""

    def __init__(self, broker, folder, monkeypatch, homes=6):
        super().__init__()
        monkeypatch.setenv("SPOTPILOT_MQTT_URL", broker.url)
        monkeypatch.setattr(link, "RESEND_PAUSE_S", 0.5)
        self.broker, self.folder = broker, folder
        self.start_at = SystemClock().now().replace(microsecond=0) - timedelta(days=1)
        self.database = self.enter_context(closing(Database(database_place(Settings()))))
        self.sites = [site(ean=ean(number), pv_kwp=0) for number in range(1, homes + 1)]
        with self.database.write() as db:
            save_sites(db, self.sites, delivery_day(self.start_at))
        address = BrokerAddress("127.0.0.1", broker.port)
        self.controllers = [
            Controller(one, address, self.enter_context(closing(Outbox(folder / f"{one.ean}.db"))))
            for one in self.sites
        ]
        self.steps = 0
        self._living = []

    def start_daemon(self):
        process = Process(self.folder)
        self.callback(process.kill)
        return process

    def connect_homes(self):
        self.push_async_callback(
            cancel_all, [asyncio.create_task(one.link.run()) for one in self.controllers]
        )

    def keep_living(self):
        async def live():
            while True:
                await self.live()
                await asyncio.sleep(0.03)

        self._living = [asyncio.create_task(live())]
        self.push_async_callback(cancel_all, self._living)

    async def live(self, steps=1):
        first, self.steps = self.steps, self.steps + steps

        def samples(home):
            for step in range(first, first + steps):
                yield {
                    "at": (self.start_at + STEP * step).isoformat(),
                    "grid_kw": _grid_kw(home, step),
                    "battery_kw": 0,
                }

        # Shielded, so that no home is left a sample behind the others.
        await asyncio.shield(
            asyncio.gather(*(one.link.record(*samples(home)) for home, one in enumerate(self.controllers)))
        )

    def query(self, statement):
        with self.database.read() as db:
            return db.execute(statement).all()

    async def retained(self):
        command = self.broker.client(
            "mosquitto_sub", "-t", "spotpilot/v1/#", "-v", "--retained-only", "-W", "1"
        )
        output = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        return dict(line.removeprefix("spotpilot/v1/").split(" ", 1) for line in output.stdout.splitlines())

    async def check_nothing_is_lost(self):
        await cancel_all(self._living)
        for turn in range(750):
            if not any(len(one.link.outbox) for one in self.controllers):
                break
            # The next sample, or the next receipt, would come within a quarter-hour. A list brings both now.
            if turn % 30 == 0:
                await self.live(2)
            await asyncio.sleep(0.1)
        assert [len(one.link.outbox) for one in self.controllers] == [0] * len(self.sites)
        # A test that empties the outboxes itself has had no receipt to wait for.
        count = select(func.count()).select_from(schema.samples)
        await eventually(lambda: self.query(count)[0][0] >= self.steps * len(self.sites), "the last samples")
        await eventually(lambda: not self.query(select(schema.pending_rollups)), "the roll-ups")
        stored = self.query(select(schema.samples.c.ean, schema.samples.c.seq).order_by("ean", "at_ms"))
        assert [tuple(row) for row in stored] == [
            (one.ean, seq) for one in self.sites for seq in range(1, self.steps + 1)
        ]
        with self.database.read() as db:
            for home, one in enumerate(self.sites):
                rows = quarter_hours.load(
                    db, one.ean, range(quarter_of(self.start_at), quarter_of(self.start_at) + 100)
                )
                measured_kwh = sum(_grid_kw(home, step) for step in range(self.steps - 1)) * (
                    STEP / timedelta(hours=1)
                )
                assert sum(row.import_kwh or 0 for row in rows) == pytest.approx(measured_kwh, abs=1e-4)
        self._check_nothing_is_doubled()
        wanted = {"status", "prices/today", "fleet/position"}
        wanted |= {
            f"sites/{one.ean}/{leaf}" for one in self.sites for leaf in ("plan", "prices", "fee", "receipt")
        }
        for _ in range(30):
            if wanted <= (retained := await self.retained()).keys() and "online" in retained["status"]:
                return
        raise AssertionError(f"not retained: {wanted - retained.keys()}; status: {retained.get('status')}")

    def _check_nothing_is_doubled(self):
        tags, events = schema.fee_tags.c, schema.alert_events.c
        for query in (
            select(tags.ean, tags.day, tags.provisional, tags.reason_codes).order_by(
                tags.ean, tags.day, tags.id
            ),
            select(events.kind, events.subject, events.state).order_by(
                events.kind, events.subject, events.id
            ),
        ):
            assert [row for row, after in pairwise(self.query(query)) if row == after] == []


def _grid_kw(home, step):
    return (home + step) % 7
