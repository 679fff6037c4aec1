"""Synthetic sensor faults: from a home's true readings to what its box sends."""

import math
import random
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

from domain.days import QUARTER_S, delivery_day

FAULTS_BY_SOURCE = {
    "charge": ("charge_in_whole_pct", "charge_over_100"),
    "clock": ("clock_drifts", "clock_fast", "clock_slow", "clock_set_back"),
    "counter": (
        "counter_stuck",
        "counter_freezes",
        "counter_wraps",
        "counter_resets",
        "counter_resets_daily",
        "counter_lags",
        "counter_in_wh",
        "counters_swapped",
        "counter_sentinels",
    ),
    "grid": ("grid_stuck", "grid_freezes", "grid_sign_flipped", "grid_sentinels"),
    "optional": ("probe_unplugged", "optional_sentinels"),
    "link": ("dropout", "dropout_backfilled"),
}
SOURCE_OF = {fault: source for source, faults in FAULTS_BY_SOURCE.items() for fault in faults}
UNTIDY_PCT = 30

# These are dealt out first, so that even a small fleet has a bit of everything.
_COMMON_FAULTS = (
    "probe_unplugged",
    "counter_freezes",
    "clock_fast",
    "dropout",
    "counter_lags",
    "counters_swapped",
    "clock_drifts",
    "counter_wraps",
    "optional_sentinels",
    "dropout_backfilled",
    "grid_sign_flipped",
)
_COUNTERS = ("import_kwh", "export_kwh")
_SENTINELS = (65535, math.nan, "unavailable")
_SENTINEL_SHARE = 0.1
_WRAP_KWH = 100_000
# Short enough that a home with all of them is still heard in 80 % of a day, and so has earned its fee.
_LONGEST_SPELL_HOURS = {"link": 2.0, "grid_sentinels": 1.0}

Readings = dict[str, Any]


def random_faults(rng: random.Random, count: int) -> tuple[str, ...]:
    """Each is in another source."""
    return tuple(rng.choice(FAULTS_BY_SOURCE[source]) for source in rng.sample(list(FAULTS_BY_SOURCE), count))


def fleet_faults(homes: int, untidy_pct: int = UNTIDY_PCT) -> list[tuple[str, ...]]:
    """An untidy home reads its charge in whole per cent, and has one more fault. The kinds take turns."""
    rng = random.Random(1)
    kinds = list(dict.fromkeys([*_COMMON_FAULTS, *SOURCE_OF]))
    kinds.remove("charge_in_whole_pct")
    faults: list[tuple[str, ...]] = [()] * homes
    for turn, home in enumerate(rng.sample(range(homes), math.ceil(homes * untidy_pct / 100))):
        faults[home] = ("charge_in_whole_pct", kinds[turn % len(kinds)])
    return faults


class Box:
    """Give it readings in time order. A fault that comes and goes begins between `start` and `end`."""

    def __init__(self, faults: Collection[str], seed: int, start: datetime, end: datetime) -> None:
        self.faults = faults
        self._rng = rng = random.Random(seed)
        self._start = start
        self._spells = {}
        for fault in faults:
            longest_hours = _LONGEST_SPELL_HOURS.get(fault) or _LONGEST_SPELL_HOURS.get(SOURCE_OF[fault], 10)
            begins = start + (end - start) * rng.uniform(0.05, 0.85)
            self._spells[fault] = begins, begins + timedelta(hours=longest_hours * rng.uniform(0.25, 1))
        self._clock_error = timedelta(minutes=rng.uniform(6, 12))
        self._drift = rng.choice((-1, 1)) * rng.uniform(30, 180) / 86_400
        self._refresh_phase_s = rng.uniform(0, QUARTER_S)
        self._held: dict[str, tuple[object, Readings]] = {}
        self._backlog: list[Readings] = []

    def send(self, at: datetime, true: Readings) -> list[Readings]:
        """The samples that leave the home now: none in a dropout, and perhaps many after it."""
        if self._is_in_spell("dropout", at):
            return []
        self._backlog.append(self.read(at, true))
        if self._is_in_spell("dropout_backfilled", at):
            return []
        samples, self._backlog = self._backlog, []
        return samples

    def read(self, at: datetime, true: Readings) -> Readings:
        sample = true | {"at": self.clock(at).isoformat(timespec="seconds")}
        if "battery_soc_pct" in true:
            sample["battery_soc_pct"] = self.charge_pct(true["battery_soc_pct"])
        for fault in self.faults:
            sample |= self._misread(fault, at, true)
        return sample

    def clock(self, at: datetime) -> datetime:
        """What the box's clock shows."""
        if "clock_fast" in self.faults:
            return at + self._clock_error
        if "clock_slow" in self.faults:
            return at - self._clock_error
        if "clock_drifts" in self.faults:
            return at + (at - self._start) * self._drift
        return at - timedelta(hours=1) if self._has_begun("clock_set_back", at) else at

    def charge_pct(self, true_pct: float) -> float:
        pct = round(true_pct) if "charge_in_whole_pct" in self.faults else true_pct
        return round(pct * 1.004, 1) if "charge_over_100" in self.faults else pct

    def _misread(self, fault: str, at: datetime, true: Readings) -> Readings:
        """The fields that `fault` changes."""
        fields = ("grid_kw",) if SOURCE_OF[fault] == "grid" else _COUNTERS
        now = {name: true[name] for name in fields}
        match fault:
            case "counter_stuck" | "grid_stuck":
                return self._hold(fault, now)
            case "counter_freezes" | "grid_freezes" if self._is_in_spell(fault, at):
                return self._hold(fault, now)
            case "counter_lags":
                return self._hold(fault, now, (at.timestamp() - self._refresh_phase_s) // QUARTER_S)
            case "counter_resets":
                return _since(self._hold(fault, now), now) if self._has_begun(fault, at) else {}
            case "counter_resets_daily":
                return _since(self._hold(fault, now, delivery_day(at)), now)
            case "counter_wraps":
                risen = _since(self._hold(fault, now), now)
                return {name: round((kwh - 3) % _WRAP_KWH, 3) for name, kwh in risen.items()}
            case "counter_in_wh":
                return {name: round(1000 * kwh) for name, kwh in now.items()}
            case "counters_swapped":
                return dict(zip(_COUNTERS, reversed(now.values()), strict=True))
            case "counter_sentinels":
                return self._now_and_then(_COUNTERS, (0, *_SENTINELS))
            case "grid_sign_flipped":
                return {"grid_kw": -true["grid_kw"]}
            case "grid_sentinels" if self._is_in_spell(fault, at):
                return {"grid_kw": self._rng.choice(_SENTINELS)}
            case "probe_unplugged":
                return {"devices": {"tank": {"temperature_c": -127}}}
            case "optional_sentinels":
                return self._now_and_then(("pv_kw", "battery_kw", "battery_soc_pct"), _SENTINELS)
        return {}

    def _hold(self, fault: str, now: Readings, period: object = None) -> Readings:
        """The first readings of `period`."""
        if fault not in self._held or self._held[fault][0] != period:
            self._held[fault] = period, now
        return self._held[fault][1]

    def _now_and_then(self, fields: tuple[str, ...], values: tuple[object, ...]) -> Readings:
        return {name: self._rng.choice(values) for name in fields if self._rng.random() < _SENTINEL_SHARE}

    def _has_begun(self, fault: str, at: datetime) -> bool:
        return fault in self._spells and at >= self._spells[fault][0]

    def _is_in_spell(self, fault: str, at: datetime) -> bool:
        return self._has_begun(fault, at) and at < self._spells[fault][1]


def _since(zero: Readings, now: Readings) -> Readings:
    return {name: round(kwh - zero[name], 3) for name, kwh in now.items()}
