"""From a controller's message to its new plan, through Mosquitto, while the fleet is being replanned."""

import asyncio
import os
import time
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import report
from domain.days import rfc3339
from service.demo import synthetic
from service.runtime.logs import configure_logs
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.rig import open_rig, samples_between

SITES, TRIALS = 3000, 20
UNTIL = "2026-02-11T07:00+01:00"
CAR = {"id": "car", "kind": "ev", "until": UNTIL, "energy_kwh": 20, "min_kw": 4.1, "max_kw": 11}
BOILER = {"id": "boiler", "kind": "switched", "until": UNTIL, "power_kw": 2.2, "periods": 12}
PUMP = {"id": "pump", "kind": "heat_pump", "power_kw": 3, "capacity_kwh_k": 10, "loss_w_k": 180}
PUMP |= {"temperature_c": 21, "min_c": 20, "max_c": 23, "min_run_periods": 3}
# In turn, for the sites of the fleet.
NEEDS = ([], [CAR], [], [BOILER], [], [CAR, BOILER], [], [PUMP], [], [CAR, PUMP])


async def wait(is_true):
    while not is_true():  # noqa: ASYNC110
        await asyncio.sleep(0.005)


async def request_s(rig, ean, number):
    name, started_s = f"second-car-{number}", time.perf_counter()
    await rig.send(CAR | {"id": name, "energy_kwh": 8}, ean, leaf="requests")
    await wait(lambda: name in rig.of_site("plan", ean)["devices"])
    return time.perf_counter() - started_s


async def backfill_s(rig, ean, _):
    samples = samples_between("2026-02-03T00:00", rfc3339(rig.clock.now()), battery_soc_pct=40)
    tag, started_s = rig.of_site("fee", ean), time.perf_counter()
    await rig.send(samples, ean)
    await wait(
        lambda: not rig.of_site("plan", ean)["battery_charge_assumed"] and rig.of_site("fee", ean) != tag
    )
    return time.perf_counter() - started_s


async def measure(rig):
    sites = synthetic.sites(SITES)
    rig.market.days = {day: synthetic.market_day(day) for day in rig.market.days}
    rig.enrol(*sites)
    await rig.start(settle=False)
    await wait(lambda: rig.daemon.is_listening)
    for number, site in enumerate(sites):
        if needs := NEEDS[number % len(NEEDS)]:
            await rig.send(needs, site.ean, leaf="requests")
    await wait(lambda: (rig.of_site("plan", sites[-1].ean) or {}).get("devices") and rig.daemon.is_idle)
    # From the end of the round, and with a step that meets every kind of home.
    eans = (site.ean for site in sites[::-7] if site.battery_kwh and site.controller in ("infigy", "cubee"))
    idle_s = [await request_s(rig, next(eans), number) for number in range(TRIALS)]
    print(f"       A request to an idle daemon: median {np.median(idle_s):.2f} s, worst {max(idle_s):.2f} s")
    for name, trial, limit_s in (
        ("Request to plan", request_s, 2),
        ("Backfill to plan and tag", backfill_s, 10),
    ):
        busy_s = []
        for number in range(TRIALS):
            if rig.daemon.is_idle:
                rig.clock.move_to(rig.clock.now() + timedelta(minutes=15))
            await asyncio.sleep(0.1 + number % 5 / 5)
            busy_s.append(await trial(rig, next(eans), number))
        figure = f"median {np.median(busy_s):.2f} s, worst {max(busy_s):.2f} s"
        report(f"{name}, during a round", figure, f"≤ {limit_s} s", max(busy_s) <= limit_s)


async def main(folder):
    os.environ["SPOTPILOT_HTTP_PORT"] = str(free_port())
    configure_logs("error")
    broker = Mosquitto(folder / "mosquitto")
    broker.start()
    try:
        async with open_rig(broker, folder / "data") as rig:
            await measure(rig)
    finally:
        broker.kill()


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
