"""A daemon in a namespace of its own, which writes down when it leads and when it listens."""

import asyncio
import json
import math
import os
import subprocess
import sys
import time

from benchmarks.namespaces import inside
from config.settings import load_settings
from domain.days import ONE_DAY, days_through, delivery_day, is_working_day
from service.daemon.process import running_daemon
from service.demo import synthetic
from service.demo.standin import StandIn, serve
from service.runtime.clock import SystemClock
from service.runtime.logs import configure_logs

LOOK_EVERY_S = 0.01


class NodeProcess:
    def __init__(self, namespace, folder, settings):
        self._states, self.log = folder / f"{namespace}.states", folder / f"{namespace}.log"
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SPOTPILOT_")}
        environment |= {f"SPOTPILOT_{name}": str(value) for name, value in settings.items()}
        with self._states.open("w") as states, self.log.open("w") as log:
            command = inside(namespace, sys.executable, "-m", __name__)
            self.process = subprocess.Popen(command, env=environment, stdout=states, stderr=log)

    def spans_s(self, state):
        """When it was "leading" or "listening", on the monotonic clock that all namespaces share."""
        if self.process.poll() is not None:
            raise RuntimeError(f"a node has died:\n{self.log.read_text()[-3000:]}")
        changes = [json.loads(line) for line in self._states.read_text().split("\n")[:-1]]
        edges_s = [at_s for name, at_s in changes if name == state]
        return list(zip(edges_s[::2], [*edges_s[1::2], math.inf], strict=False))

    def since_s(self, state):
        """None unless it is in that state now."""
        return next((from_s for from_s, until_s in self.spans_s(state) if until_s == math.inf), None)

    def close(self):
        self.process.kill()
        self.process.wait()


async def _write_changes(daemon):
    before = {"leading": False, "listening": False}
    while True:
        now = {"leading": bool(daemon._node and daemon._node.leader), "listening": daemon.is_listening}
        for name in (name for name in now if now[name] != before[name]):
            print(json.dumps([name, time.monotonic()]), flush=True)
        before = now
        await asyncio.sleep(LOOK_EVERY_S)


async def _run_daemon():
    configure_logs("info")
    clock = SystemClock()
    today = delivery_day(clock.now())
    days = list(days_through(today - ONE_DAY * 7, today + ONE_DAY * 2))
    fixings = [synthetic.fixing(day) for day in days if is_working_day(day)]
    with serve(StandIn(clock, {day: synthetic.market_day(day) for day in days}, fixings)) as url:
        os.environ.update(SPOTPILOT_OTE_URL=f"{url}/ote", SPOTPILOT_CNB_URL=f"{url}/cnb")
        async with running_daemon(load_settings(), clock) as daemon:
            await asyncio.gather(daemon.run_until(asyncio.Event()), _write_changes(daemon))


if __name__ == "__main__":
    asyncio.run(_run_daemon())
