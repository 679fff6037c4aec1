"""Play a day of homes with sensor faults through intake, roll-up and tagging, and judge it by the truth."""

import json
import random
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from config.settings import Settings
from connectors.database import fees, quarter_hours, receipts
from connectors.database.sites import save_sites
from connectors.mqtt.message import Message
from connectors.mqtt.topics import site_topic
from domain.days import QUARTER_S, delivery_day, quarter_of, quarters_of_day
from service.demo.untidy import SOURCE_OF, Box, random_faults
from service.fees.tagging import settle_sites
from service.runtime.clock import SteppedClock
from service.runtime.context import open_context
from service.telemetry.intake import Intake
from tests.support.builders import ean, site
from tests.support.lived_day import DAY_END, DAY_START, END, START, TICK_S, TICKS, lived_day

TOLERANCE = 0.02
# Two per cent of a day with next to no import or export is less than a meter shows.
LEAST_TOLERANCE_KWH = 0.05
LEAST_KNOWN_SHARE = 0.75
SAMPLING_S = (10, 60, 300, 900, 30, 60)
STEP = timedelta(minutes=2)
DAY = delivery_day(DAY_START)
QUARTERS = quarters_of_day(DAY)
_EDGES_S = np.arange(QUARTERS.start, QUARTERS.stop + 1) * QUARTER_S - START.timestamp()
_TICKS_S = np.arange(TICKS + 1) * TICK_S


class Case(NamedTuple):
    """The seed decides the home, its sampling, and when its faults strike."""

    seed: int
    faults: tuple[str, ...]
    measured: bool = False

    @property
    def every_s(self):
        return SAMPLING_S[self.seed % len(SAMPLING_S)]

    @property
    def sends_means(self):
        """Else each power is a snapshot."""
        return random.Random(self.seed).random() < 0.5

    def __str__(self):
        return "-".join([str(self.seed), *self.faults, *["measured"] * self.measured])


def mixed_case(seed):
    rng = random.Random(seed)
    return Case(seed, random_faults(rng, rng.randint(2, 6)))


class Energy(NamedTuple):
    """One direction of a day."""

    day_kwh: float
    true_kwh: float
    """In the quarter-hours that are booked as wholly known."""
    booked_kwh: float
    unknowable_kwh: float
    """How far off even a perfect reader of the sound source could be."""

    @property
    def error_kwh(self):
        return abs(self.booked_kwh - self.true_kwh)

    @property
    def tolerance_kwh(self):
        return max(TOLERANCE * self.day_kwh, LEAST_TOLERANCE_KWH)

    @property
    def is_wrong(self):
        return bool(self.error_kwh > self.tolerance_kwh + self.unknowable_kwh)


@dataclass
class Outcome:
    case: Case
    energies: dict[str, Energy]
    known_share: float
    keeps_fee: bool

    @property
    def is_wrong(self):
        return any(energy.is_wrong for energy in self.energies.values())

    @property
    def is_sound(self):
        return not self.is_wrong and self.known_share >= LEAST_KNOWN_SHARE and self.keeps_fee

    def __str__(self):
        energies = "; ".join(
            f"{name} {one.booked_kwh:.2f} for {one.true_kwh:.2f} "
            f"± {one.tolerance_kwh + one.unknowable_kwh:.2f}{' WRONG' * one.is_wrong}"
            for name, one in self.energies.items()
        )
        return (
            f"{'means' if self.case.sends_means else 'snapshots'} every {self.case.every_s} s: {energies}; "
            f"{self.known_share:.0%} known; fee {'kept' if self.keeps_fee else 'LOST'}. "
            f"python -m benchmarks.untidy {self.case}"
        )


class Home:
    """Like the reference controller, it keeps each sample until a receipt covers it."""

    def __init__(self, number, case):
        self.case, self.day = case, lived_day(case.seed, case.measured)
        battery_kwh = self.day.battery_kwh
        self.site = site(
            ean=ean(number), pv_kwp=self.day.pv_kwp, battery_kwh=battery_kwh, battery_kw=battery_kwh / 2
        )
        self.box = Box(case.faults, case.seed, DAY_START, DAY_END)
        every = case.every_s // TICK_S
        self.ticks = np.arange(random.Random(case.seed).randrange(every), TICKS - every, every)
        self.columns = {name: values[self.ticks].round(3) for name, values in self.day.states.items()}
        for name, kw in self.day.powers_kw.items():
            means_kw = kw[self.ticks[0] : self.ticks[-1] + every].reshape(-1, every).mean(axis=1)
            self.columns[name] = (means_kw if case.sends_means else kw[self.ticks]).round(3)
        self.booked = self.outcome = None
        self._rows = np.column_stack(list(self.columns.values()))
        # A mean is stamped at its start, and can be sent only at its end.
        self._due_s = self.ticks * TICK_S + case.every_s * case.sends_means
        self._taken = self._seq = 0
        self._unreceipted = []

    def messages(self, now, ledger):
        through = ledger.whole.last if ledger else 0
        self._unreceipted = [one for one in self._unreceipted if one["seq"] > through]
        payloads = [self._unreceipted[:1000]] if self._unreceipted else []
        due = slice(self._taken, self._due_s.searchsorted((now - START).total_seconds(), side="right"))
        self._taken = due.stop
        for tick, row in zip(self.ticks[due].tolist(), self._rows[due].tolist(), strict=True):
            true = dict(zip(self.columns, row, strict=True))
            if samples := self.box.send(START + timedelta(seconds=tick * TICK_S), true):
                for sample in samples:
                    sample["seq"] = self._seq = self._seq + 1
                self._unreceipted += samples
                payloads.append(samples if len(samples) > 1 else samples[0])
        topic = site_topic(self.site.ean, "telemetry")
        return [Message(topic, json.dumps(payload).encode()) for payload in payloads]

    def true_kwh(self, name, edges_s=_EDGES_S):
        return np.diff(np.interp(edges_s, _TICKS_S, self.day.states[name]))

    def judge(self, name):
        is_known = (self.booked["known_s"] == QUARTER_S) & np.isfinite(self.booked[name])
        true_kwh = self.true_kwh(name)
        return Energy(
            true_kwh.sum(),
            true_kwh[is_known].sum(),
            self.booked[name][is_known].sum(),
            self._sampling_error_kwh(name, is_known) + self._clock_error_kwh(name, is_known),
        )

    def _sampling_error_kwh(self, name, is_known):
        at_s, true_kwh = self.ticks * TICK_S, self.true_kwh(name)
        if not any(SOURCE_OF[fault] == "counter" for fault in self.case.faults):
            # A sound counter leaves open only how a span that crosses an edge is shared.
            return abs((np.diff(np.interp(_EDGES_S, at_s, self.columns[name])) - true_kwh)[is_known].sum())
        # Samples of power miss what happens between them. They may stand in for any stretch of the day.
        power_kw = np.maximum(self.columns["grid_kw"] * (1 if name == "import_kwh" else -1), 0)
        held_kwh = np.append(0, power_kw[:-1].cumsum()) * self.case.every_s / 3600
        errors_kwh = (np.diff(np.interp(_EDGES_S, at_s, held_kwh)) - true_kwh) * is_known
        return np.ptp(np.append(0, errors_kwh.cumsum()))

    def _clock_error_kwh(self, name, is_known):
        """A late stamp looks like a slow link, so energy may be booked by the box's clock or by ours."""
        shown_s = [(self.box.clock(START + timedelta(seconds=s)) - START).total_seconds() for s in _EDGES_S]
        by_box_kwh = self.true_kwh(name, 2 * _EDGES_S - shown_s)
        return abs((by_box_kwh - self.true_kwh(name))[is_known].sum())


def play(cases):
    """Returns the homes, each with its `booked` quarter-hours and its `outcome`."""
    homes, clock = [Home(number, case) for number, case in enumerate(cases, 1)], SteppedClock(START)
    eans = [home.site.ean for home in homes]
    with TemporaryDirectory() as folder:
        # This reads no environment, so it can never touch a real database.
        settings = Settings.model_construct(data_dir=Path(folder))
        with open_context(settings, clock) as context:
            with context.database.write() as db:
                save_sites(db, [home.site for home in homes], delivery_day(START))
            _run(context, clock, homes)
            with context.database.read() as db:
                booked = quarter_hours.MEASURED.load(db, eans, QUARTERS)
                tags = fees.current_tags(db, eans, DAY, DAY)
    for home, records in zip(homes, booked, strict=True):
        home.booked = records
        energies = {name: home.judge(name) for name in ("import_kwh", "export_kwh")}
        is_known = (records["known_s"] == QUARTER_S) & np.isfinite(
            records["import_kwh"] + records["export_kwh"]
        )
        home.outcome = Outcome(home.case, energies, is_known.mean(), tags[home.site.ean, DAY].eligible)
    return homes


def _run(context, clock, homes):
    intake = Intake(context, True, lambda *_: None)
    while (before := clock.now()) < END:
        clock.move_to(now := before + STEP)
        with context.database.read() as db:
            ledgers = receipts.load(db, [home.site.ean for home in homes])
        intake.store([one for home in homes for one in home.messages(now, ledgers.get(home.site.ean))])
        if quarter_of(now) > quarter_of(before):
            with context.database.write() as db:
                settle_sites(db, context, context.sites.refresh(db), now)
