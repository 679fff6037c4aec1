"""An hour of a daemon whose homes each send a sample a minute."""

import sys
import time

import numpy as np

from benchmarks.big_fleet import BigFleet, loop_lag_p99_ms
from benchmarks.common import memory_mb, report

FLAT_WITHIN = 0.05


def main(homes=10_000, minutes=60):
    with BigFleet(homes) as fleet:
        fleet.clock.set(fleet.start)
        daemon, used_mb = fleet.run_daemon(), []
        with fleet.telemetry():
            for _ in range(minutes):
                # Each second, since a round is over in a fraction of a minute.
                for _ in range(60):
                    time.sleep(1)
                    used_mb.append(memory_mb(daemon.process, "VmRSS"))
                daemon.get("/").raise_for_status()
            metrics = daemon.metrics()
    print(
        f"       {metrics['samples_total',]:,.0f} samples stored, "
        f"{metrics['site_updates_total',]:,.0f} plans made"
    )
    for name, measure in (("Most", np.max), ("Median", np.median)):
        quarters_mb = [float(measure(part)) for part in np.array_split(used_mb, 4)]
        growth = max(quarters_mb[1:]) / quarters_mb[0] - 1
        figure = f"{', '.join(f'{mb:.0f}' for mb in quarters_mb)} MB; {100 * growth:+.1f} % after the first"
        report(f"{name} memory in each quarter of the run", figure, "under 5 %", growth < FLAT_WITHIN)
    lag_ms = loop_lag_p99_ms(metrics)
    report("Event-loop lag", f"p99 under {lag_ms:.0f} ms", "100 ms", lag_ms <= 100)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
