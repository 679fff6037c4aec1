"""The memory of a daemon and its workers over many rounds. The clock skips the waits between them."""

import sys
import time
from contextlib import closing

from benchmarks.big_fleet import BigFleet, Sender
from benchmarks.common import memory_mb, report
from connectors.database import planning_queue

FLAT_WITHIN = 0.05


def finished_round(fleet):
    with fleet.context.database.read() as db:
        return (
            planning_queue.current_round(db).number
            if planning_queue.is_round_done(db) and not planning_queue.has_work(db)
            else 0
        )


def main(homes=2000, rounds=8):
    peaks_mb, last_round = [], 0
    with BigFleet(homes) as fleet, closing(Sender(fleet.broker.port)) as sender:
        fleet.clock.set(fleet.start)
        daemon = fleet.run_daemon()
        for number in range(rounds):
            used_mb = []
            while not used_mb or finished_round(fleet) <= last_round:
                time.sleep(0.2)
                used_mb.append(memory_mb(daemon.process, "VmRSS"))
            last_round = finished_round(fleet)
            daemon.get("/").raise_for_status()
            peaks_mb.append(max(*used_mb, memory_mb(daemon.process, "VmRSS")))
            daemon.skip_quarter_hour()
            time.sleep(0.1)
            sender.send(
                fleet.sample(home, 15 * number + minute) for minute in (13, 14) for home in range(homes)
            )
    growth = max(peaks_mb[1:]) / peaks_mb[0] - 1
    figure = f"{', '.join(f'{mb:.0f}' for mb in peaks_mb)} MB; {100 * growth:+.1f} % after the first"
    report(f"Most memory in each round of {homes:,} homes", figure, "under 5 %", growth < FLAT_WITHIN)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
