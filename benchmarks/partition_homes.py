"""Synthetic homes that keep sending through a cut, and count what became of it."""

import asyncio
import time
from contextlib import AsyncExitStack, closing
from datetime import timedelta

from sqlalchemy import select

from connectors.controllers.link import Link
from connectors.controllers.outbox import Outbox
from connectors.database import fees, schema
from connectors.database.sites import save_sites
from connectors.mqtt.broker import new_client
from connectors.mqtt.documents import encode
from connectors.mqtt.topics import site_topic
from domain.days import delivery_day, quarter_of, quarter_start
from service.runtime.clock import SystemClock
from service.runtime.tasks import cancel_all
from tests.support.builders import ean, site

HOMES = 20
# At one a second, they outlast the longest cut.
PAST_QUARTERS = 300


class Homes(AsyncExitStack):
    """Each second, every home sends the one sample of its next past quarter-hour, and one asks for a plan.

    The nodes give the lower fee only for 100 % of the quarter-hours, so any lost sample costs a fee. One more
    home, the control, leaves a quarter-hour out to show that.
    """

    def __init__(self, batch, database, broker, folder):
        super().__init__()
        self._database, self._broker = database, broker
        self._next_quarter = quarter_of(SystemClock().now()) - PAST_QUARTERS
        self._left_out_quarter = self._next_quarter + 2
        eans = [ean(1000 * batch + number) for number in range(HOMES + 1)]
        with database.write() as db:
            enrolled_on = delivery_day(quarter_start(self._next_quarter))
            save_sites(db, [site(ean=one, pv_kwp=0) for one in eans], enrolled_on)
        *self._links, self._control = (
            Link(one, broker, self.enter_context(closing(Outbox(folder / f"{one}.db"))), ["plan"])
            for one in eans
        )
        self._samples_each = 0
        self._unanswered = {}
        self.plan_waits_s = {}
        """From each request to the plan that holds it, by the time of asking."""
        self._sending = asyncio.Event()

    async def __aenter__(self):
        client = await self.enter_async_context(new_client(self._broker, "requests"))
        self._sending.set()
        self._sender = asyncio.create_task(self._keep_sending(client))
        work = [*(link.run() for link in (*self._links, self._control)), self._watch_plans()]
        self.push_async_callback(cancel_all, [self._sender, *map(asyncio.create_task, work)])
        return self

    @property
    def unanswered_requests(self):
        return len(self._unanswered)

    @property
    def has_all_receipts(self):
        return not any(len(link.outbox) for link in (*self._links, self._control))

    async def finish(self):
        """Send the rest of the quarter-hours, up to the present."""
        self._sending.clear()
        await self._sender
        await self.catch_up()

    async def catch_up(self):
        if (left := quarter_of(SystemClock().now()) + 1 - self._next_quarter) > 0:
            await self._record(left)

    def count_samples(self):
        """How many were sent, lost and stored twice."""
        samples = schema.samples.c
        with self._database.read() as db:
            query = select(samples.ean, samples.seq).where(
                samples.ean.in_([link.ean for link in self._links])
            )
            stored = [tuple(row) for row in db.execute(query)]
        sent = {(link.ean, seq) for link in self._links for seq in range(1, self._samples_each + 1)}
        return len(sent), len(sent - set(stored)), len(stored) - len(set(stored))

    def count_lost_fees(self):
        today, eans = delivery_day(SystemClock().now()), [link.ean for link in self._links]
        with self._database.read() as db:
            tags = fees.current_tags(db, [*eans, self._control.ean], today, today)
        if tags[self._control.ean, today].eligible:
            raise RuntimeError("the control home kept its fee, so this run could not have seen a lost one")
        return sum(not tags[one, today].eligible for one in eans)

    async def _keep_sending(self, client):
        for second in range(PAST_QUARTERS - 2):
            if not self._sending.is_set():
                return
            await self._record(1)
            link, device = self._links[second % HOMES], f"boiler-{second}"
            until = (SystemClock().now() + timedelta(hours=6)).isoformat()
            request = {"id": device, "kind": "switched", "power_kw": 0.2, "periods": 1, "until": until}
            self._unanswered[link, device] = time.monotonic()
            await client.publish(site_topic(link.ean, "requests"), encode(request), qos=1)
            await asyncio.sleep(1)

    async def _record(self, count):
        quarters = range(self._next_quarter, self._next_quarter + count)
        self._next_quarter += count
        self._samples_each += count
        for link in (*self._links, self._control):
            own = [one for one in quarters if link is not self._control or one != self._left_out_quarter]
            samples = [{"at": quarter_start(one).isoformat(), "grid_kw": 1 + one % 7 / 10} for one in own]
            if samples:
                await link.record(*samples)

    async def _watch_plans(self):
        while True:
            for (link, device), asked_s in list(self._unanswered.items()):
                if device in (link.documents["plan"] or {}).get("devices", ()):
                    self.plan_waits_s[asked_s] = time.monotonic() - self._unanswered.pop((link, device))
            await asyncio.sleep(0.05)
