"""Run the real daemon against the stand-in market and the simulated fleet."""

import asyncio
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from datetime import time as wall_clock
from pathlib import Path

from config.settings import Settings
from connectors.controllers.outbox import Outbox
from connectors.database import dispatches
from connectors.database.sites import save_sites
from connectors.mqtt.broker import new_client
from domain.days import PRAGUE, delivery_day, prague_time, quarter_of, quarter_start
from domain.errors import InputError
from service.controller.reference import Controller
from service.daemon.process import Daemon, running_daemon
from service.demo import standin, synthetic
from service.demo.fleet import BACKFILL_DAYS, Fleet
from service.demo.narrator import Narrator
from service.demo.scenario import Scenario
from service.desk.dispatch import Request, commit, preview
from service.desk.reports import report_of
from service.runtime import timetable
from service.runtime.clock import SteppedClock
from service.runtime.tasks import cancel_all
from service.runtime.terminal import console

STEP = timedelta(minutes=5)
REPORT_EVERY_HOURS = 3
PATIENCE_S = 30
START_TIME, DISPATCH_TIME = wall_clock(11), wall_clock(19)
DISPATCH_KW_A_HOME = 1.0


async def run_demo(scenario: Scenario, homes: int, hours: int, untidy_pct: int, stays: bool) -> None:
    start = prague_time(scenario.day, START_TIME)
    clock = SteppedClock(start)
    narrator = Narrator(clock)
    console().print(f"SpotPilot demo. {scenario.origin}", style="bold")
    async with AsyncExitStack() as stack:
        url = stack.enter_context(standin.serve(standin.StandIn(clock, scenario.days, scenario.fixings)))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spotpilot-demo-")))
        daemon = await stack.enter_async_context(running_daemon(_settings(folder, url), clock))
        console().print(f"The daemon and its broker run at {daemon.broker}, on a fast clock in Prague time.")
        console().print(
            f"Watch it live at http://127.0.0.1:{daemon.context.settings.http_port}/\n", style="bold"
        )
        await _until(lambda: daemon.is_listening and daemon.is_idle)
        client = await stack.enter_async_context(new_client(daemon.broker, "narrator"))
        listening = asyncio.create_task(narrator.listen(client))
        stack.callback(listening.cancel)

        quarters = range(quarter_of(start), quarter_of(start + timedelta(hours=hours)))
        fleet = await _enrol_fleet(stack, daemon, homes, untidy_pct, quarters)
        narrator.say(f"{homes} homes are online, and have sent their last days")
        narrator.tell_faults(fleet)
        await _play(daemon, clock, fleet, narrator, quarter_start(quarters.stop))
        with daemon.context.database.read() as db:
            credits_czk = [
                float(sum(czk for _, _, czk in dispatches.credits_czk(db, site.ean, quarters)))
                for site in fleet.sites
            ]
        narrator.tell_savings(fleet, hours, credits_czk)
        if stays:
            console().print("\nThe clock has stopped, and the dashboard stays up. Ctrl-C ends the demo.")
            await asyncio.Event().wait()


def _settings(folder: Path, url: str) -> Settings:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        mqtt_port, http_port = one.getsockname()[1], other.getsockname()[1]
    # This reads no environment, so the demo can never touch a real broker or database.
    return Settings.model_construct(
        data_dir=folder,
        embedded_mqtt_port=mqtt_port,
        http_port=http_port,
        ote_url=f"{url}/ote",
        cnb_url=f"{url}/cnb",
    )


async def _enrol_fleet(
    stack: AsyncExitStack, daemon: Daemon, homes: int, untidy_pct: int, quarters: range
) -> Fleet:
    sites = [replace(site, steering=True) for site in synthetic.sites(homes)]
    with daemon.context.database.write() as db:
        # The days that the homes send first count towards the fee only if they were enrolled by then.
        save_sites(db, sites, delivery_day(daemon.context.clock.now()) - timedelta(days=BACKFILL_DAYS))
    folder = daemon.context.settings.data_dir / "homes"
    controllers = [
        Controller(site, daemon.broker, stack.enter_context(closing(Outbox(folder / f"{site.ean}.db"))))
        for site in sites
    ]
    stack.push_async_callback(cancel_all, [asyncio.create_task(one.link.run()) for one in controllers])
    await _until(lambda: all(one.link.is_connected for one in controllers))
    fleet = Fleet(sites, controllers, quarters, untidy_pct)
    await fleet.backfill()
    await _until(lambda: fleet.has_plans_from_own_data)
    return fleet


async def _play(daemon: Daemon, clock: SteppedClock, fleet: Fleet, narrator: Narrator, end: datetime) -> None:
    steer_at, number = prague_time(delivery_day(clock.now()), DISPATCH_TIME), 0
    while (now := clock.now()) < end:
        local = now.astimezone(PRAGUE)
        if now == timetable.PRICES_PUBLISHED.on(local.date()):
            narrator.say("the daemon asks OTE for tomorrow, and will ask again until it is there")
        await _until(lambda: daemon.is_idle and fleet.has_plans_from(clock.now()))
        if now == steer_at:
            request = Request.model_validate(
                {"from": "20:00", "to": "21:00", "change_kw": -DISPATCH_KW_A_HOME * len(fleet.sites)}
            )
            # A price file can have a day with nothing to steer by.
            with suppress(InputError):
                number = await asyncio.to_thread(preview, daemon.context, request)
                await asyncio.to_thread(commit, daemon.context, number)
        if number and now in (steer_at, steer_at + timedelta(hours=2.5)):
            narrator.tell_dispatch(report_of(daemon.context, number))
        battery_kw = await fleet.live(now, STEP / timedelta(hours=1))
        if local.minute == 0 and local.hour % REPORT_EVERY_HOURS == 0:
            narrator.tell_fleet(fleet, battery_kw)
            narrator.tell_fees(fleet)
        if now + STEP >= end:
            return
        # Intake must note the new time before a round starts, or the jump would pass for an outage.
        if quarter_of(now + STEP) > quarter_of(now):
            clock.move_to(now + STEP - timedelta(seconds=1))
            await _until(lambda: daemon.is_listening)
        clock.move_to(now + STEP)


async def _until(is_true: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not is_true():
        if time.monotonic() > deadline_s:
            raise InputError(f"the demo stopped, since the daemon did not answer in {PATIENCE_S} s")
        await asyncio.sleep(0.005)
