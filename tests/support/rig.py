"""The real daemon on a stepped clock, between a stand-in market and a real broker."""

import asyncio
import json
import uuid
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from datetime import timedelta

import aiomqtt
import httpx

from config.settings import Settings
from connectors.database import planning_queue
from connectors.database.engine import Database, database_place
from connectors.database.sites import save_sites
from connectors.mqtt.broker import NO_DELAY
from domain.days import delivery_day
from service.daemon.process import running_daemon
from service.demo.standin import serve
from service.runtime.clock import SteppedClock
from tests.support.builders import EAN, at
from tests.support.market import scripted_market

ROOT = "spotpilot/v1/"


async def until(is_true, what="the condition"):
    """The limit only keeps a broken test from hanging."""
    for _ in range(8000):
        if result := is_true():
            return result
        await asyncio.sleep(0.008)
    raise AssertionError(f"gave up waiting for {what}")


class Rig:
    def __init__(self, broker, data_dir, stack):
        self.broker = broker
        self.data_dir = data_dir
        self.clock = SteppedClock(at("2026-02-10T12:00"))
        self.market = scripted_market(self.clock)
        self.url = stack.enter_context(serve(self.market))
        self._stack = stack
        self.open_database()
        self.seen = defaultdict(list)
        self.daemon = None
        self._running = AsyncExitStack()
        self._watching = AsyncExitStack()
        stack.push_async_callback(self._watching.aclose)
        stack.push_async_callback(self.stop)

    def open_database(self):
        self.database = self._stack.enter_context(
            closing(Database(database_place(Settings(data_dir=self.data_dir))))
        )

    def set_time(self, text):
        self.clock.move_to(at(text))
        self.market.fill_around(self.clock.now())

    def enrol(self, *sites):
        with self.database.write() as db:
            save_sites(db, sites, delivery_day(self.clock.now()))

    def query(self, function, *arguments):
        with self.database.read() as db:
            return function(db, *arguments)

    async def start(self, settle=True, **changes):
        urls = {"mqtt_url": self.broker.url, "ote_url": f"{self.url}/ote", "cnb_url": f"{self.url}/cnb"}
        settings = Settings(data_dir=self.data_dir, **urls | changes)
        self.daemon = await self._running.enter_async_context(running_daemon(settings, self.clock))
        if settle:
            await self.settle()

    async def stop(self):
        await self._running.aclose()

    async def settle(self):
        """Until the daemon has nothing left to do, and we have seen all that it sent."""
        await until(
            lambda: (
                self.daemon.is_listening and self.daemon.is_idle and not self.query(planning_queue.has_work)
            ),
            "an idle daemon",
        )
        await self._round_trip()

    async def go_to(self, text, step=None):
        """A jump of over ten minutes is an outage to the daemon, so pass `step` where that matters."""
        target = at(text)
        while self.clock.now() < target:
            self.clock.move_to(min(self.clock.now() + step, target) if step else target)
            await self.settle()

    async def watch(self):
        await self._watching.aclose()
        self._client = await self._watching.enter_async_context(self._new_client())
        await self._client.subscribe([(f"{ROOT}#", 1), ("echo", 1)])
        self._watching.callback(asyncio.create_task(self._listen(self._client)).cancel)

    async def send(self, payload, ean=EAN, retain=False, leaf="telemetry"):
        data = payload if isinstance(payload, bytes) else json.dumps(payload)
        await self._client.publish(f"{ROOT}sites/{ean}/{leaf}", data, qos=1, retain=retain)

    async def ask(self, request, ean=EAN, retain=False):
        """The plan that answers a request."""
        before = len(self.seen[f"sites/{ean}/plan"])
        await self.send(request, ean, retain, leaf="requests")
        await until(lambda: len(self.seen[f"sites/{ean}/plan"]) > before, "a new plan")
        await self.settle()
        return self.of_site("plan", ean)

    def http(self, token=None, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        url = f"http://127.0.0.1:{self.daemon.context.settings.http_port}"
        return httpx.AsyncClient(base_url=url, headers=headers, trust_env=False, timeout=100, **options)

    async def get(self, path):
        async with self.http() as client:
            return await client.get(path)

    def last(self, topic):
        return self.seen[topic][-1] if self.seen[topic] else None

    async def wait_for(self, topic, accept=bool):
        await until(lambda: self.last(topic) and accept(self.last(topic)), topic)
        return self.last(topic)

    def of_site(self, leaf, ean=EAN):
        return self.last(f"sites/{ean}/{leaf}")

    def alerts(self, audience, kind):
        return [alert for alert in self.seen[f"alerts/{audience}"] if alert["kind"] == kind]

    async def retained(self, topic):
        """What a client that connects now is given."""
        async with self._new_client() as client:
            await client.subscribe([(ROOT + topic, 1), ("end", 1)])
            await client.publish("end", "null", qos=1)
            return json.loads((await anext(client.messages)).payload)

    def _new_client(self):
        return aiomqtt.Client("127.0.0.1", self.broker.port, socket_options=[NO_DELAY])

    async def _round_trip(self):
        mark = str(uuid.uuid4())
        await self._client.publish("echo", json.dumps(mark), qos=1)
        await until(lambda: self.last("echo") == mark, "the broker's echo")

    async def _listen(self, client):
        with suppress(aiomqtt.MqttError):
            async for message in client.messages:
                if not message.topic.value.endswith(("/telemetry", "/requests")):
                    document = json.loads(message.payload) if message.payload else None
                    self.seen[message.topic.value.removeprefix(ROOT)].append(document)


@asynccontextmanager
async def open_rig(broker, data_dir):
    async with AsyncExitStack() as stack:
        rig = Rig(broker, data_dir, stack)
        await rig.watch()
        yield rig


def samples_between(first, end, every=timedelta(minutes=15), **fields):
    start = at(first)
    count = (at(end) - start) // every
    return [{"at": (start + every * n).isoformat(), "grid_kw": 1.0} | fields for n in range(count)]
