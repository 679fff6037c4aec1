"""Two nodes in network namespaces of their own, each cut off in turn from PostgreSQL and from Mosquitto.

Needs root, iproute2 and nftables. Arguments such as `leader-broker` choose the cuts, and `--logs` prints what
the nodes logged.
"""

import argparse
import asyncio
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from sqlalchemy import make_url, select

from benchmarks.common import report
from benchmarks.namespaces import NODES, Network, inside, require_root_and_tools
from benchmarks.partition_homes import Homes
from benchmarks.partition_nodes import NodeProcess
from connectors.database import checkpoints, planning_queue, schema
from connectors.database.engine import Database
from connectors.mqtt.broker import BrokerAddress
from service.runtime.logs import configure_logs
from tests.support.mosquitto import Mosquitto
from tests.support.postgres import Postgres

# In this order, each node loses each server once: cutting the leader off makes the other one lead.
CUTS = ("leader-database", "follower-broker", "leader-broker", "follower-database")
WAIT_LIMIT_S, LIMIT_PER_CUT_S = 120, 600
# A cut goes on for this long after the other node has taken everything over.
STEADY_S = 5
# What docs/operations.md promises: about 15 s for a node's locks, and a minute for a lost broker.
TAKEOVER_TARGET_S = {"database": 20, "broker": 60}


class Outcome(NamedTuple):
    """Times count from the cut, but `rejoin_s` from its end."""

    node: int
    new_leader_s: float | None
    overlap_s: float
    takeover_s: float
    plan_wait_s: float
    requests_lost: int
    samples: int
    samples_lost: int
    samples_doubled: int
    fees_lost: int
    rejoin_s: float


async def wait(is_true, what=None):
    """At the limit it stops the run if `what` is given, and otherwise leaves the loss to be counted."""
    deadline_s = time.monotonic() + WAIT_LIMIT_S
    while not is_true():
        if time.monotonic() > deadline_s:
            if what:
                raise RuntimeError(f"gave up waiting for {what} after {WAIT_LIMIT_S} s")
            return
        await asyncio.sleep(0.1)


class Cluster(ExitStack):
    """The servers, in the hub's namespace, and the two nodes."""

    def __init__(self, network, folder):
        super().__init__()
        self.network, self.folder, self.nodes = network, folder, {}

    def start(self):
        addresses = {node: self.network.hub_address(node) for node in NODES}
        postgres = Postgres(f"listen_addresses=127.0.0.1,{','.join(addresses.values())}")
        self.callback(postgres.close)
        url = make_url(postgres.new_database()).set(drivername="postgresql+psycopg")
        self.database = self.enter_context(closing(Database(url)))
        with (postgres.folder / "data" / "pg_hba.conf").open("a") as rules:
            rules.write("host all all samenet trust\n")
        self.query(lambda db: db.exec_driver_sql("SELECT pg_reload_conf()"))
        broker = Mosquitto(self.folder / "mosquitto")
        broker.start("\n".join(f"listener {broker.port} {address}" for address in addresses.values()))
        self.callback(broker.kill)
        self.ports = {"database": postgres.port, "broker": broker.port}
        for node, address in addresses.items():
            settings = {
                "DATA_DIR": self.folder / f"node{node}",
                "DATABASE_URL": url.set(host=address).render_as_string(hide_password=False),
                "MQTT_URL": f"mqtt://{address}:{broker.port}",
                "FEE_MIN_COVERAGE_PCT": 100,
            }
            process = NodeProcess(self.network.namespace(node), self.folder, settings)
            self.nodes[node] = self.enter_context(closing(process))

    def query(self, function, *arguments):
        with self.database.read() as db:
            return function(db, *arguments)

    def node_numbers(self):
        """Those for which the broker may be queueing."""
        return self.query(checkpoints.load, "slots", [])

    def is_whole(self):
        is_listening = all(node.since_s("listening") for node in self.nodes.values())
        return is_listening and len(self.node_numbers()) == len(self.nodes)

    def overlap_s(self, since_s):
        one, other = (node.spans_s("leading") for node in self.nodes.values())
        now_s = time.monotonic()
        return sum(max(min(a[1], b[1], now_s) - max(a[0], b[0], since_s), 0) for a in one for b in other)

    async def finish_a_round(self):
        await wait(lambda: not self.query(lambda db: db.execute(select(schema.pending_rollups)).all()))
        with self.database.write() as db:
            planning_queue.start_round(db, False)
        await wait(lambda: self.query(planning_queue.is_round_done), "a round")


async def try_cut(cluster, homes, role, server):
    await wait(lambda: cluster.is_whole() and len(homes.plan_waits_s) >= 3, "both nodes, and the first plans")
    leader, follower = sorted(NODES, key=lambda node: cluster.nodes[node].since_s("leading") is None)
    cut_off, other = (leader, follower) if role == "leader" else (follower, leader)
    victim, survivor = cluster.nodes[cut_off], cluster.nodes[other]

    with cluster.network.cut(cut_off, cluster.ports[server]):
        cut_s = time.monotonic()
        await wait(lambda: survivor.since_s("leading") and len(cluster.node_numbers()) == 1, "the takeover")
        takeover_s, leading_s = time.monotonic() - cut_s, survivor.since_s("leading") - cut_s
        await asyncio.sleep(STEADY_S)
    mended_s = time.monotonic()
    await wait(lambda: victim.spans_s("listening")[-1][0] > mended_s, "the node's return")
    rejoin_s = victim.spans_s("listening")[-1][0] - mended_s

    await homes.finish()
    await wait(lambda: homes.has_all_receipts and not homes.unanswered_requests)
    await homes.catch_up()
    await cluster.finish_a_round()
    return Outcome(
        cut_off,
        leading_s if role == "leader" else None,
        cluster.overlap_s(cut_s),
        takeover_s,
        max(wait_s for asked_s, wait_s in homes.plan_waits_s.items() if asked_s + wait_s > cut_s),
        homes.unanswered_requests,
        *homes.count_samples(),
        homes.count_lost_fees(),
        rejoin_s,
    )


async def measure(cluster, cuts):
    print(
        "| Cut | New leader | Two leaders | Its queued telemetry stored | Longest wait for a plan "
        "| Requests lost | Samples | Lost | Doubled | Fees lost | Rejoins in |\n|---|" + "--:|" * 10
    )
    broker, outcomes = BrokerAddress("127.0.0.1", cluster.ports["broker"]), []
    await wait(cluster.is_whole, "both nodes")
    for batch, cut in enumerate(cuts):
        role, server = cut.split("-")
        async with Homes(batch, cluster.database, broker, cluster.folder) as homes:
            one = await try_cut(cluster, homes, role, server)
        outcomes.append((server, one))
        new_leader = "no change" if one.new_leader_s is None else f"{one.new_leader_s:.1f} s"
        print(
            f"| Node {one.node}, the {role}, from the {server} | {new_leader} | {one.overlap_s:.1f} s "
            f"| {one.takeover_s:.1f} s | {one.plan_wait_s:.1f} s | {one.requests_lost} | {one.samples:,} "
            f"| {one.samples_lost} | {one.samples_doubled} | {one.fees_lost} | {one.rejoin_s:.1f} s |",
            flush=True,
        )
    report_targets(outcomes)


def report_targets(outcomes):
    for server, target_s in TAKEOVER_TARGET_S.items():
        if times_s := [one.takeover_s for lost, one in outcomes if lost == server]:
            slowest_s = max(times_s)
            report(
                f"Takeover without the {server}", f"{slowest_s:.1f} s", f"{target_s} s", slowest_s <= target_s
            )
    overlap_s = sum(one.overlap_s for _, one in outcomes)
    report("Two leaders at once", f"{overlap_s:.2f} s", "0 s", overlap_s == 0)
    for name in ("requests_lost", "samples_lost", "samples_doubled", "fees_lost"):
        total = sum(getattr(one, name) for _, one in outcomes)
        report(name.replace("_", " ").capitalize(), total, 0, total == 0)


def run_in_hub(options):
    configure_logs("error")
    with TemporaryDirectory() as folder, Cluster(Network(options.network), Path(folder)) as cluster:
        try:
            cluster.start()
            asyncio.run(measure(cluster, options.cuts or CUTS))
        finally:
            if options.logs:
                for number, node in cluster.nodes.items():
                    print(f"Node {number}:\n{node.log.read_text()}")


def run_in_new_network(options):
    """Starts this program again, in the hub's namespace."""
    require_root_and_tools()
    with TemporaryDirectory() as folder, Network(f"spotpilot-{os.getpid()}").built() as network:
        # Every file of the run goes here, also PostgreSQL's, which has a user of its own.
        Path(folder).chmod(0o711)
        program = sys.executable, "-m", "benchmarks.partitions", *sys.argv[1:], "--network", network.name
        run = subprocess.Popen(inside(network.hub, *program), env=os.environ | {"TMPDIR": folder})
        try:
            return run.wait(LIMIT_PER_CUT_S * len(options.cuts or CUTS))
        finally:
            # A chance to stop PostgreSQL properly: killed, it would leave shared memory behind.
            run.terminate()
            with suppress(subprocess.TimeoutExpired):
                run.wait(10)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cuts", nargs="*", metavar="CUT", help=", ".join(CUTS))
    parser.add_argument("--logs", action="store_true")
    parser.add_argument("--network", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.cuts) - set(CUTS):
        parser.error(f"no such cut: {', '.join(sorted(unknown))}. Choose from {', '.join(CUTS)}")
    # So that the namespaces are removed then too.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit("stopped"))
    sys.exit(run_in_hub(options) if options.network else run_in_new_network(options))
