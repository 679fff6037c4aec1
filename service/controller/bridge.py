"""Send an Infigy box's readings as telemetry."""

import asyncio
from collections import deque
from typing import Any

import structlog

from connectors.controllers.infigy import Store, follow_store
from connectors.controllers.link import Link
from connectors.controllers.profile import Profile
from domain.errors import InputError
from domain.telemetry import WRONG_BATTERY_SIGN, Sample, balanced_battery_sign
from service.controller.averages import Averages
from service.runtime.clock import Clock
from service.runtime.tasks import cancel_all

log = structlog.get_logger()

SIGN_VOTES = 3


class Bridge:
    def __init__(self, link: Link, profile: Profile, battery_sign: str | None, clock: Clock) -> None:
        self._link = link
        self._profile = profile
        self._battery_sign = battery_sign or profile.battery_sign
        self._clock = clock
        self._averages = Averages()
        self._votes: deque[int] = deque(maxlen=SIGN_VOTES)
        self._fault: str | None = None

    async def run(self, box_url: str, every_s: float) -> None:
        parts = (self._link.run(), follow_store(box_url, self.see), self._keep_sending(every_s))
        tasks = [asyncio.create_task(part) for part in parts]
        try:
            await asyncio.gather(*tasks)
        finally:
            await cancel_all(tasks)

    def see(self, store: Store | None) -> None:
        measures, self._fault = None, None
        try:
            measures = None if store is None else self._profile.measures(store, self._battery_sign)
        except InputError as error:
            self._fault = str(error)
        self._averages.see(measures, self._clock.now())

    async def send(self) -> None:
        now = self._clock.now()
        if self._fault:
            log.warning("box_unreadable", cause=self._fault)
        if sample := self._averages.take(now):
            readings: dict[str, Any] = {
                name: value for name, value in sample.items() if isinstance(value, float)
            }
            if "grid_kw" in readings:
                self._check_sign(Sample(now, **readings))
            await self._link.record(sample)

    async def _keep_sending(self, every_s: float) -> None:
        while True:
            await asyncio.sleep(every_s)
            await self.send()

    def _check_sign(self, sample: Sample) -> None:
        if vote := balanced_battery_sign(sample):
            self._votes.append(vote)
        if self._votes.count(-1) == SIGN_VOTES:
            self._votes.clear()
            other = "discharge" if self._battery_sign == "charge" else "charge"
            log.warning("battery_sign_doubted", cause=WRONG_BATTERY_SIGN, remedy=f"--battery-sign {other}")
