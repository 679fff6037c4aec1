"""A whole cycle of the daemon, from its start, while every home sends a sample a minute."""

import sys
import time

from benchmarks.big_fleet import BigFleet, loop_lag_p99_ms
from benchmarks.common import memory_mb, report
from optimizer import planner
from optimizer.checker import find_faults
from service.desk.participants import load_participants

REFERENCE_HOMES = 2048


def planner_alone_s(fleet):
    with fleet.context.database.read() as db:
        homes = load_participants(
            db, fleet.context, [site.ean for site in fleet.sites[:REFERENCE_HOMES]], fleet.start
        )
    began = time.perf_counter()
    for batch in homes.fleet:
        find_faults(batch.problems, planner.plan(batch.problems))
    return (time.perf_counter() - began) * len(fleet.sites) / len(homes.eans)


def cycle(homes, processes):
    with BigFleet(homes, on_postgres=processes > 0) as fleet:
        fleet.add_tomorrow()
        reference_s = planner_alone_s(fleet)
        fleet.clock.set(fleet.start)
        began, daemons = time.perf_counter(), [fleet.run_daemon() for _ in range(processes or 1)]
        with fleet.telemetry():
            while not fleet.is_round_done():
                time.sleep(0.25)
            took_s, metrics = time.perf_counter() - began, [daemon.metrics() for daemon in daemons]
            peak_mb = sum(memory_mb(daemon.process) for daemon in daemons)
            pages = {
                path: timed_s(daemons[0], path)
                for path in ("/", "/sites", "/sites?q=cubee+0012&page=2", f"/sites/{fleet.sites[-1].ean}")
            }
        stored, planned = (
            sum(one[(name,)] for one in metrics) for name in ("samples_total", "site_updates_total")
        )
        if planned < homes or any(key[0] == "refused_total" for key in metrics[0]) or fleet.faults():
            raise SystemExit("sites were left out, or their samples or plans were refused")
        print(
            f"       {homes:,} homes: {took_s:.0f} s, "
            f"{took_s / reference_s:.1f} × planner and checker alone; "
            f"{peak_mb:.0f} MB, and {memory_mb(fleet.broker.process):.0f} MB in the broker; "
            f"{100 * stored / (homes * took_s / 60):.1f} % of the samples sent were stored by then; "
            f"loop lag p99 under {max(map(loop_lag_p99_ms, metrics)):.0f} ms"
        )
        print(
            "       Pages: " + ", ".join(f"{path[:8]} {page_s:.2f} s" for path, page_s in pages.items()),
            flush=True,
        )
    return took_s, peak_mb


def timed_s(daemon, path):
    began = time.perf_counter()
    daemon.get(path).raise_for_status()
    return time.perf_counter() - began


def main(homes=100_000, processes=0):
    """With `processes`, so many on PostgreSQL."""
    (small_s, small_mb), (took_s, peak_mb) = cycle(homes // 10, processes), cycle(homes, processes)
    report(f"A cycle for {homes:,} homes", f"{took_s:.0f} s", "300 s", took_s < 300)
    report("Its memory", f"{peak_mb:.0f} MB", "4,096 MB", peak_mb < 4096)
    growth = took_s / small_s, peak_mb / small_mb
    report(
        "Against a tenth of them",
        f"{growth[0]:.1f} × the time, {growth[1]:.1f} × the memory",
        "12",
        max(growth) <= 12,
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
