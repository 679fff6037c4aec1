"""Find the signals that move a fleet into a band most cheaply.

Homes answer a trial signal, the best mix of all their answers so far gives the next trial, and so on. That is
column generation. A large fleet takes its first trials from a sample.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from optimizer.model import Codes, Floats, of_homes
from optimizer.steering.choice import Band, Mix, Options, best_mix, choose
from optimizer.steering.signal import Answer, Homes, answer, regroup

SAMPLE_HOMES, THREADS = 160, 2
SAMPLE_TRIALS, FLEET_TRIALS = 14, 9
_QUIET_TRIALS, _CLOSE_ENOUGH = 8, 0.005
# A home that answers too strongly can be left out, but one that does not answer cannot be added.
_OVERBID = 1.1
# Each home's signal differs by about this share, so that homes which are alike do not all move at once.
SCATTER = 0.15
_FIRST_TRIALS_CZK_KWH = (0.3, 1.5)
_NEGLIGIBLE_KW, _FORBIDDEN_CZK = 1e-3, 1e6


class Steering(NamedTuple):
    signal_czk_kwh: Floats
    """The signal, as (periods, homes). It is 0 for a home that need not move."""
    baseline_kw: Floats
    change_kw: Floats
    extra_czk: Floats
    price_czk_kwh: Floats
    """What one more kWh of change would cost in each period."""


class Trials:
    """An answer is a home's plan under one signal. The first answer is the plan with no signal."""

    def __init__(self, fleet: Sequence[Homes]) -> None:
        self._fleet = fleet
        self._random = np.random.default_rng(0)
        self._ends = np.cumsum([len(homes) for homes in fleet])
        self._baselines = _answers(fleet, [0.0] * len(fleet))
        self.baseline = _joined(self._baselines)
        self.signals_czk_kwh = [np.zeros_like(self.baseline.grid_kw)]
        self.options = Options(np.zeros_like(self.baseline.grid_kw.T)[:, None], np.zeros((self._ends[-1], 1)))

    def scattered(self, signal_czk_kwh: Floats, band: Band) -> Floats:
        factors = np.exp(SCATTER * self._random.standard_normal(self.baseline.grid_kw.shape))
        most_czk_kwh = band.most_czk_kwh[:, None]
        return np.clip(signal_czk_kwh[:, None] * factors, -most_czk_kwh, most_czk_kwh)

    def add(self, signal_czk_kwh: Floats, batches: slice = slice(None)) -> tuple[Floats, float]:
        """Ask those batches, with a signal for each home or one for all. Returns the change and its cost."""
        by_home = np.broadcast_to(signal_czk_kwh, self.baseline.grid_kw.shape)
        self.signals_czk_kwh.append(by_home)
        answers = list(self._baselines)
        answers[batches] = _answers(self._fleet[batches], np.split(by_home, self._ends[:-1], axis=1)[batches])
        given = _joined(answers)
        # An answer that gives up comfort or a deadline is never chosen.
        is_harmful = given.short_kwh > self.baseline.short_kwh + 1e-3
        change_kw = np.where(is_harmful, 0, given.grid_kw - self.baseline.grid_kw)
        is_idle = np.abs(change_kw).max(axis=0) < _NEGLIGIBLE_KW
        extra_czk = np.where(is_idle, _FORBIDDEN_CZK, given.cost_czk - self.baseline.cost_czk)
        self.options = Options(
            np.concatenate([self.options.change_kw, change_kw.T[:, None]], axis=1),
            np.column_stack([self.options.extra_czk, extra_czk]),
        )
        return change_kw.sum(axis=1), float(extra_czk[~is_idle].sum())

    def has_news(self, last_trials: int) -> bool:
        """Whether any home gave a new answer in them."""
        old_czk, new_czk = np.split(self.options.extra_czk, [-last_trials], axis=1)
        is_known = np.abs(new_czk[:, :, None] - old_czk[:, None]).min(axis=2, initial=np.inf) < 1e-7
        return not (is_known | (new_czk == _FORBIDDEN_CZK)).all()

    def signals_of(self, chosen: Codes) -> Floats:
        signals_czk_kwh = np.empty_like(self.baseline.grid_kw)
        for trial, by_home in enumerate(self.signals_czk_kwh):
            signals_czk_kwh[:, chosen == trial] = by_home[:, chosen == trial]
        return signals_czk_kwh


def steer(fleet: Sequence[Homes], band: Band, whole: Trials | None = None) -> Steering:
    whole = whole or Trials(fleet)
    sample, share = take_sample(fleet)
    if share == 1:
        # A few homes move in coarse steps, so it takes more answers to hit the band.
        mix = _search(whole, band, SAMPLE_TRIALS * (6 if sum(map(len, fleet)) < SAMPLE_HOMES else 2))
    else:
        mix = _carry_over(Trials(sample), share, whole, band)
    chosen = choose(whole.options, band, mix)
    homes = np.arange(len(chosen))
    return Steering(
        signal_czk_kwh=whole.signals_of(chosen),
        baseline_kw=whole.baseline.grid_kw,
        change_kw=whole.options.change_kw[homes, chosen].T,
        extra_czk=whole.options.extra_czk[homes, chosen],
        price_czk_kwh=mix.signal_czk_kwh,
    )


def _search(trials: Trials, band: Band, most_trials: int) -> Mix:
    wanted = np.sign(band.outside_kw(np.zeros_like(band.lowest_kw)))
    for level_czk_kwh in _FIRST_TRIALS_CZK_KWH:
        trials.add(trials.scattered(wanted * level_czk_kwh, band))
    mix = best_mix(trials.options, band, np.zeros_like(wanted))
    for done in range(most_trials):
        trials.add(trials.scattered(mix.signal_czk_kwh, band))
        mix = best_mix(trials.options, band, mix.signal_czk_kwh)
        if done >= _QUIET_TRIALS and not trials.has_news(_QUIET_TRIALS):
            break
    return mix


def _carry_over(sample: Trials, share: float, whole: Trials, band: Band) -> Mix:
    """Plan every home at the sample's prices. Then correct the remaining error with a third at a time."""
    found = _search(sample, band.scaled(share), SAMPLE_TRIALS)
    asked_kw = np.abs(band.outside_kw(np.zeros_like(band.lowest_kw))).max()
    allowed_kw = np.abs(band.outside_kw(found.change_kw / share)).max() + _CLOSE_ENOUGH * asked_kw
    whole.add(whole.scattered(_OVERBID * found.signal_czk_kwh, band))
    mix = best_mix(whole.options, band, found.signal_czk_kwh)
    # Homes that are all alike split up only if they get the very signals that split the sample.
    samples_czk_kwh = sample.signals_of(choose(sample.options, band.scaled(share), found))
    drawn_czk_kwh = samples_czk_kwh[:, np.arange(len(mix.shares)) % samples_czk_kwh.shape[1]]
    for trial in range(FLEET_TRIALS):
        if trial and np.abs(band.outside_kw(mix.change_kw)).max() <= allowed_kw:
            break
        signal_czk_kwh = drawn_czk_kwh if trial % 2 else whole.scattered(mix.signal_czk_kwh, band)
        whole.add(signal_czk_kwh, slice(trial % 3, None, 3))
        mix = best_mix(whole.options, band, mix.signal_czk_kwh)
    return mix


def _answers(fleet: Sequence[Homes], signals_czk_kwh: Sequence[Floats | float]) -> list[Answer]:
    # Threads help here, since numpy releases the GIL for most of a full batch.
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(answer, fleet, signals_czk_kwh))


def _joined(answers: Sequence[Answer]) -> Answer:
    return Answer(*(np.concatenate(part, axis=-1) for part in zip(*answers, strict=True)))


def take_sample(fleet: Sequence[Homes]) -> tuple[Sequence[Homes], float]:
    """A sample taken evenly from the fleet, and its share of the fleet."""
    count = sum(map(len, fleet))
    if count <= 3 * SAMPLE_HOMES:
        return fleet, 1.0
    is_taken = np.zeros(count, dtype=bool)
    is_taken[np.random.default_rng(0).choice(count, SAMPLE_HOMES, replace=False)] = True
    parts = np.split(is_taken, np.cumsum([len(homes) for homes in fleet])[:-1])
    taken = [
        of_homes(homes, np.flatnonzero(part)) for homes, part in zip(fleet, parts, strict=True) if part.any()
    ]
    return regroup(taken), SAMPLE_HOMES / count
