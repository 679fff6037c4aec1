"""Run a job when it is due, and whenever it is prompted."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime

import structlog

from service.runtime.clock import Clock

log = structlog.get_logger()

RETRY_AFTER_FAILURE_S = 5.0

Job = Callable[[datetime], Awaitable[datetime]]
"""Takes the time, makes something true, and says when it is next due."""


class Runner:
    def __init__(self, name: str, job: Job, clock: Clock) -> None:
        self.name = name
        self.has_run = asyncio.Event()
        self._job = job
        self._clock = clock
        self._prompted = asyncio.Event()
        self._asleep: tuple[datetime, datetime] | None = None

    def prompt(self) -> None:
        self._prompted.set()

    @property
    def is_idle(self) -> bool:
        # A clock that was set back ends the sleep too.
        return (
            self._asleep is not None
            and self._asleep[0] <= self._clock.now() < self._asleep[1]
            and not self._prompted.is_set()
        )

    async def run(self) -> None:
        while True:
            self._asleep = None
            self._prompted.clear()
            now = self._clock.now()
            try:
                due = await self._job(now)
            except Exception:
                log.exception("job_failed", job=self.name)
                await asyncio.sleep(RETRY_AFTER_FAILURE_S)
                continue
            self.has_run.set()
            self._asleep = now, due
            while self.is_idle:
                await wait_for_event(self._prompted, self._clock.real_wait_s(due))


async def wait_for_event(event: asyncio.Event, at_most_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(at_most_s):
            await event.wait()
