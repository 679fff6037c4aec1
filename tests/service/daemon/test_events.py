"""The table of events names real jobs, and an event wakes those alone."""

import asyncio
from datetime import timedelta

from service.daemon.events import JOBS_WOKEN_BY, Event, Jobs
from service.runtime.clock import SteppedClock
from service.runtime.tasks import cancel_all
from tests.support.builders import at
from tests.support.rig import until


async def test_every_event_has_a_row_and_every_name_is_a_job_of_the_leading_node(rig):
    await rig.start()
    # A webhook's job runs only where its URL is set.
    started = {*rig.daemon._node._jobs._runners, "webhooks"}
    assert set(JOBS_WOKEN_BY) == set(Event)
    assert {name for names in JOBS_WOKEN_BY.values() for name in names} <= started


async def test_an_event_wakes_every_job_of_the_names_in_its_row_and_no_other():
    jobs, runs = Jobs(SteppedClock(at("2026-06-01T12:00:00"))), []

    def start(name):
        async def job(now):
            runs.append(name)
            return now + timedelta(days=1)

        return asyncio.create_task(jobs.add(name, job).run())

    tasks = [start(name) for name in ("fleet", "fleet", "receipts")]
    await until(lambda: jobs.is_idle, "the runs at start-up")
    runs.clear()
    jobs.emit(Event.ROUND_STARTED)
    jobs.emit(Event.PRICES_STORED)  # Only a leader has these jobs.
    await until(lambda: jobs.is_idle, "the woken jobs")
    await cancel_all(tasks)
    assert runs == ["fleet", "fleet"]
