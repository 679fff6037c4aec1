"""How long a takeover takes, what a locked database does to memory, what a flood does to other sites, and
what sensor faults do to a day's energy and fee. Throughout, the demo's share of the homes is untidy."""

import json
import threading
import time
from contextlib import closing, suppress
from datetime import datetime, timedelta

import httpx
import numpy as np

from benchmarks.big_fleet import BigFleet, Sender
from benchmarks.common import memory_mb, report
from benchmarks.untidy import outcomes_of, print_table, report_targets
from connectors.database import checkpoints, samples
from service.demo.untidy import Box, fleet_faults
from service.runtime.logs import configure_logs
from tests.support.untidy import Case

HOMES, BACKLOG_MESSAGES, FLOOD_PER_S = 1000, 300_000, 20_000
DAY_HOMES = 150


class UntidyFleet(BigFleet):
    def __init__(self, homes, **options):
        super().__init__(homes, **options)
        # The run is short, so faults that come and go have begun before it.
        spell = self.start - timedelta(minutes=10), self.start
        self.boxes = [Box(faults, home, *spell) for home, faults in enumerate(fleet_faults(homes))]

    def sample(self, home, minute):
        topic, payload = super().sample(home, minute)
        if self.boxes[home].faults:
            true = json.loads(payload)
            sent = self.boxes[home].send(datetime.fromisoformat(true["at"]), true)
            payload = json.dumps(sent[0] if len(sent) == 1 else sent)
        return topic, payload


def wait(is_true):
    began = time.perf_counter()
    while time.perf_counter() - began < 120:
        with suppress(httpx.HTTPError):
            if is_true():
                return time.perf_counter() - began
        time.sleep(0.01)
    raise SystemExit("gave up waiting")


def query(fleet, function, *arguments):
    with fleet.context.database.read() as db:
        return function(db, *arguments)


def ready_daemon(fleet):
    daemon = fleet.run_daemon()
    wait(lambda: daemon.get("/readyz").is_success and fleet.is_round_done())
    return daemon


def takeover():
    with UntidyFleet(HOMES, on_postgres=True) as fleet, fleet.telemetry():
        leader, _ = ready_daemon(fleet), ready_daemon(fleet)
        before = query(fleet, checkpoints.load, "round")
        leader.process.kill()
        leading_s = wait(lambda: query(fleet, checkpoints.load, "round") != before)
        drained_s = leading_s + wait(lambda: query(fleet, checkpoints.load, "slots") == [2])
    figure = f"a new leader in {leading_s:.1f} s, the dead one's queue stored in {drained_s:.1f} s"
    report("Takeover", figure, "30 s", drained_s <= 30)


def delay_s(fleet, sender, home):
    """From a home's message to its row."""
    ean = fleet.sites[home].ean
    before = query(fleet, samples.load_states, [ean])
    sender.send([fleet.sample(home, 0)])
    return wait(lambda: query(fleet, samples.load_states, [ean]) != before)


def flood_and_lock():
    with UntidyFleet(HOMES) as fleet, closing(Sender(fleet.broker.port)) as sender:
        daemon, stop, sent = ready_daemon(fleet), threading.Event(), []
        # Only a tidy home's message is sure to change its row.
        flooding, *others = [home for home, box in enumerate(fleet.boxes) if not box.faults]

        def flood():
            with closing(Sender(fleet.broker.port)) as flooder:
                while not stop.wait(max(len(sent) * 1000 / FLOOD_PER_S - (time.perf_counter() - began), 0)):
                    sent.append(flooder.send([fleet.sample(flooding, 0)] * 1000))

        calm_s, began = [delay_s(fleet, sender, home) for home in others[:20]], time.perf_counter()
        (thread := threading.Thread(target=flood)).start()
        flooded_s = [delay_s(fleet, sender, home) for home in others[20:100]]
        stop.set()
        thread.join()
        print(
            f"       Another site's sample is stored in {np.median(calm_s):.2f} s; while one sends "
            f"{1000 * len(sent) / (time.perf_counter() - began):,.0f} messages/s, "
            f"in {np.median(flooded_s):.2f} s, "
            f"and at worst {max(flooded_s):.2f} s"
        )
        before_mb = memory_mb(daemon.process, "VmRSS")
        with fleet.context.database.write():
            sender.send(fleet.sample(number % HOMES, -1) for number in range(BACKLOG_MESSAGES))
            wait(lambda: daemon.get("/readyz").status_code == 503)
            time.sleep(20)
            grown_mb = memory_mb(daemon.process, "VmRSS") - before_mb
        print(
            f"       With the database locked and {BACKLOG_MESSAGES:,} messages waiting, "
            f"memory grew by {grown_mb:.0f} MB"
        )


def sensor_faults():
    outcomes = outcomes_of([Case(home, faults) for home, faults in enumerate(fleet_faults(DAY_HOMES))])
    print_table(
        {
            "tidy": [one for one in outcomes if not one.case.faults],
            "untidy": [one for one in outcomes if one.case.faults],
        }
    )
    # Whole per cent of charge has no bearing on the energy, so each home has one fault that has.
    report_targets(outcomes, outcomes)


if __name__ == "__main__":
    configure_logs("error")
    sensor_faults()
    takeover()
    flood_and_lock()
