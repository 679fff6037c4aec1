"""Find the signals that move a fleet into a band most cheaply.

Homes answer a trial signal, the best mix of all their answers so far gives the next trial, and so on. That is
column generation. A large fleet takes its first trials from a sample.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from optimizer.model import Floats, of_homes
from optimizer.steering.choice import Band, Mix, Options, best_mix, choose
from optimizer.steering.signal import Answer, Homes, answer, regroup

SAMPLE_HOMES, THREADS = 256, 2
SAMPLE_TRIALS, FLEET_TRIALS = 24, 2
# Each home's signal differs by about this share, so that homes which are alike do not all move at once.
SCATTER = 0.15
_FIRST_TRIALS_CZK_KWH = (0.3, 1.5)
_NEGLIGIBLE_KW, _FORBIDDEN_CZK = 1e-3, 1e6


class Steering(NamedTuple):
    signal_czk_kwh: Floats
    """(periods, homes), and 0 for a home that need not move."""
    baseline_kw: Floats
    change_kw: Floats
    extra_czk: Floats
    price_czk_kwh: Floats
    """What one more kWh of change would cost in each period."""


class Trials:
    """Every answer that the homes have given. The first is to no signal."""

    def __init__(self, fleet: Sequence[Homes]) -> None:
        self._fleet = fleet
        self._random = np.random.default_rng(0)
        self._ends = np.cumsum([len(homes) for homes in fleet])
        self.baseline = self._answer(np.zeros((1, self._ends[-1])))
        self.signals_czk_kwh = [np.zeros_like(self.baseline.grid_kw)]
        self.options = Options(np.zeros_like(self.baseline.grid_kw.T)[:, None], np.zeros((self._ends[-1], 1)))

    def add(self, signal_czk_kwh: Floats, band: Band | None = None) -> tuple[Floats, float]:
        """Returns the fleet's change and its cost.

        With a band, the signal is scattered up to the band's dearest.
        """
        by_home = np.repeat(signal_czk_kwh[:, None], self._ends[-1], axis=1)
        if band is not None:
            most = band.most_czk_kwh[:, None]
            by_home = np.clip(
                by_home * np.exp(SCATTER * self._random.standard_normal(by_home.shape)), -most, most
            )
        self.signals_czk_kwh.append(by_home)
        given = self._answer(self.signals_czk_kwh[-1])
        # Comfort and deadlines are not for sale.
        is_harmful = given.short_kwh > self.baseline.short_kwh + 1e-3
        change_kw = np.where(is_harmful, 0, given.grid_kw - self.baseline.grid_kw)
        is_idle = np.abs(change_kw).max(axis=0) < _NEGLIGIBLE_KW
        extra_czk = np.where(is_idle, _FORBIDDEN_CZK, given.cost_czk - self.baseline.cost_czk)
        self.options = Options(
            np.concatenate([self.options.change_kw, change_kw.T[:, None]], axis=1),
            np.column_stack([self.options.extra_czk, extra_czk]),
        )
        return change_kw.sum(axis=1), float(extra_czk[~is_idle].sum())

    def refine(self, band: Band, signal_czk_kwh: Floats, trials: int) -> Mix:
        mix = best_mix(self.options, band, signal_czk_kwh)
        for _ in range(trials):
            self.add(mix.signal_czk_kwh, band)
            mix = best_mix(self.options, band, mix.signal_czk_kwh)
        return mix

    def _answer(self, signal_czk_kwh: Floats) -> Answer:
        signals = np.split(signal_czk_kwh, self._ends[:-1], axis=1)
        # numpy lets go of the interpreter for most of a full batch.
        with ThreadPoolExecutor(THREADS) as pool:
            answers = list(pool.map(answer, self._fleet, signals))
        return Answer(*(np.concatenate(part, axis=-1) for part in zip(*answers, strict=True)))


def steer(fleet: Sequence[Homes], band: Band, whole: Trials | None = None) -> Steering:
    whole = whole or Trials(fleet)
    sample, share = take_sample(fleet)
    first = whole if share == 1 else Trials(sample)
    wanted = np.sign(band.outside_kw(np.zeros_like(band.lowest_kw)))
    for level_czk_kwh in _FIRST_TRIALS_CZK_KWH:
        first.add(wanted * level_czk_kwh, band)
    # A few homes move in coarse steps, so it takes more answers to hit the band.
    is_small = sum(map(len, fleet)) < SAMPLE_HOMES / 2
    mix = first.refine(band.scaled(share), np.zeros_like(wanted), SAMPLE_TRIALS * (1 + 2 * is_small))
    if first is not whole:
        whole.add(mix.signal_czk_kwh * 1.2, band)
        mix = whole.refine(band, mix.signal_czk_kwh, FLEET_TRIALS)
    chosen = choose(whole.options, band, mix)
    homes = np.arange(len(chosen))
    return Steering(
        signal_czk_kwh=np.array(whole.signals_czk_kwh)[chosen, :, homes].T,
        baseline_kw=whole.baseline.grid_kw,
        change_kw=whole.options.change_kw[homes, chosen].T,
        extra_czk=whole.options.extra_czk[homes, chosen],
        price_czk_kwh=mix.signal_czk_kwh,
    )


def take_sample(fleet: Sequence[Homes]) -> tuple[Sequence[Homes], float]:
    """Evenly from the whole fleet, and the share of the fleet that it is."""
    count = sum(map(len, fleet))
    if count <= 2 * SAMPLE_HOMES:
        return fleet, 1.0
    is_taken = np.zeros(count, dtype=bool)
    is_taken[np.random.default_rng(0).choice(count, SAMPLE_HOMES, replace=False)] = True
    parts = np.split(is_taken, np.cumsum([len(homes) for homes in fleet])[:-1])
    taken = [
        of_homes(homes, np.flatnonzero(part)) for homes, part in zip(fleet, parts, strict=True) if part.any()
    ]
    return regroup(taken), SAMPLE_HOMES / count
