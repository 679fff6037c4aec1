"""Choose one of each home's known answers, so that the fleet stays in a band at the least cost.

The prices come from the dual of that choice, smoothed so that Newton's method can climb it. At those prices
some homes are torn between answers, and the ties are broken one home at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.model import Codes, Floats

# Answers within so much of a home's best count as ties. The first is for the climb, the last for the result.
_SMOOTHINGS_CZK = (0.3, 0.03, 0.003, 0.0003)
_NEWTON_STEPS, _POLISH_MOVES, _POLISH_STEPS = 25, 400, 25
_MARKUPS_CZK_KWH = (0.03, 0.1, 0.4, 0.5)
_LIMIT_SLACK = 0.03


@dataclass(frozen=True)
class Band:
    """For the fleet's change in each period. A bound may be infinite."""

    lowest_kw: Floats
    highest_kw: Floats
    most_czk_kwh: Floats
    """The largest signal allowed. If even that is too weak, the fleet stays outside the band."""

    def outside_kw(self, change_kw: Floats) -> Floats:
        """The periods are the last axis."""
        return change_kw - np.clip(change_kw, self.lowest_kw, self.highest_kw)

    def within(self, room_kw: tuple[Floats, Floats]) -> "Band":
        """The band, clipped to the room that other dispatches and the cap leave."""
        return Band(np.clip(self.lowest_kw, *room_kw), np.clip(self.highest_kw, *room_kw), self.most_czk_kwh)

    def loosened(self, shares: Floats) -> "Band":
        """Only the bounds that leave room grow. One that asks for a change stays."""
        lowest_kw = self.lowest_kw * (1 + shares * (self.lowest_kw < 0))
        return Band(lowest_kw, self.highest_kw * (1 + shares * (self.highest_kw > 0)), self.most_czk_kwh)

    def scaled(self, share: float) -> "Band":
        return Band(self.lowest_kw * share, self.highest_kw * share, self.most_czk_kwh)


class Options(NamedTuple):
    change_kw: Floats
    """(homes, answers, periods)"""
    extra_czk: Floats
    """(homes, answers)"""


class Mix(NamedTuple):
    signal_czk_kwh: Floats
    shares: Floats
    """(homes, answers)"""
    change_kw: Floats
    worth_czk: float
    """Of the smoothed dual."""


def best_mix(options: Options, band: Band, start_czk_kwh: Floats) -> Mix:
    signal_czk_kwh = start_czk_kwh
    for smoothing_czk in _SMOOTHINGS_CZK:
        mix = _mix_at(options, band, signal_czk_kwh, smoothing_czk)
        damping = 1.0
        for _ in range(_NEWTON_STEPS):
            better, damping = _climb(options, band, mix, smoothing_czk, damping)
            if better is None:
                break
            mix = better
        signal_czk_kwh = mix.signal_czk_kwh
    return mix


def choose(options: Options, band: Band, mix: Mix) -> Codes:
    """Each home with several equally good answers takes the one that best corrects the total so far."""
    chosen: Codes = mix.shares.argmax(axis=1)
    error_kw = np.zeros_like(mix.change_kw)
    matters = (mix.signal_czk_kwh != 0).astype(float)
    torn = np.flatnonzero(mix.shares.max(axis=1) < 0.999)
    for home in torn:
        likely = np.flatnonzero(mix.shares[home] > 0.001)
        errors_kw = error_kw + options.change_kw[home, likely] - mix.shares[home] @ options.change_kw[home]
        best = (errors_kw**2 @ matters).argmin()
        chosen[home], error_kw = likely[best], errors_kw[best]
    _polish(options, band, mix, chosen)
    return chosen


def _worth_czk(options: Options, signal_czk_kwh: Floats) -> Floats:
    flat_kw = options.change_kw.reshape(-1, len(signal_czk_kwh))
    return (flat_kw @ (QUARTER_HOURS * signal_czk_kwh)).reshape(options.extra_czk.shape)


def _mix_at(options: Options, band: Band, signal_czk_kwh: Floats, smoothing_czk: float) -> Mix:
    priced_czk = options.extra_czk + _worth_czk(options, signal_czk_kwh)
    least_czk = priced_czk.min(axis=1, keepdims=True)
    weights = np.exp(np.maximum((least_czk - priced_czk) / smoothing_czk, -50))
    total = weights.sum(axis=1, keepdims=True)
    shares = weights / total
    bound_kw = np.select([signal_czk_kwh > 0, signal_czk_kwh < 0], [band.highest_kw, band.lowest_kw], 0)
    worth_czk = (least_czk - smoothing_czk * np.log(total)).sum() - QUARTER_HOURS * signal_czk_kwh @ bound_kw
    return Mix(signal_czk_kwh, shares, np.tensordot(shares, options.change_kw, 2), float(worth_czk))


def _climb(
    options: Options, band: Band, mix: Mix, smoothing_czk: float, damping: float
) -> tuple[Mix | None, float]:
    """One damped Newton step, in which no price changes its sign. None once the dual is at its maximum."""
    signal = mix.signal_czk_kwh
    side = np.sign(np.where(signal != 0, signal, band.outside_kw(mix.change_kw)))
    excess_kw = mix.change_kw - np.select(
        [side > 0, side < 0], [band.highest_kw, band.lowest_kw], mix.change_kw
    )
    free = np.flatnonzero((side != 0) & ~((side * signal >= band.most_czk_kwh) & (side * excess_kw > 0)))
    if np.abs(excess_kw[free]).max(initial=0) < 1e-4 * len(mix.shares):
        return None, damping
    torn = np.flatnonzero(mix.shares.max(axis=1) < 1 - 1e-6)
    shares, change_kw = mix.shares[torn, :, None], options.change_kw[torn][:, :, free]
    spread_kw = (np.sqrt(shares) * (change_kw - (shares * change_kw).sum(axis=1, keepdims=True))).reshape(
        -1, len(free)
    )
    slope = QUARTER_HOURS / smoothing_czk * spread_kw.T @ spread_kw
    for _ in range(12):
        moved = signal.copy()
        moved[free] += np.linalg.solve(slope + damping * len(mix.shares) * np.eye(len(free)), excess_kw[free])
        trial = _mix_at(options, band, side * np.clip(side * moved, 0, band.most_czk_kwh), smoothing_czk)
        if trial.worth_czk > mix.worth_czk + 1e-9:
            return trial, damping / 5
        damping *= 6
    return None, damping


def _polish(options: Options, band: Band, mix: Mix, chosen: Codes) -> None:
    """Change the answers of one or two homes at a time, while that pays at a rising fine for
    leaving the band."""
    everyone = np.arange(len(chosen))
    total_kw = options.change_kw[everyone, chosen].sum(axis=0)
    priced_czk = options.extra_czk + _worth_czk(options, mix.signal_czk_kwh)
    # The moves that lose least at the signal's prices. Many of a home's answers are the same.
    nearest = np.argsort(priced_czk - priced_czk.min(axis=1, keepdims=True), axis=None, kind="stable")
    is_new = np.diff(np.sort(priced_czk, axis=1), axis=1, prepend=-np.inf) > 1e-7
    np.put_along_axis(is_new, priced_czk.argsort(axis=1), is_new.copy(), axis=1)
    if len(chosen) > _POLISH_MOVES / 2:
        is_new[everyone, chosen] = False
    homes, answers = np.unravel_index(nearest[is_new.ravel()[nearest]][:_POLISH_MOVES], priced_czk.shape)
    for markup_czk_kwh in _MARKUPS_CZK_KWH if homes.size else ():
        fine_czk_kw = QUARTER_HOURS * np.minimum(
            np.abs(mix.signal_czk_kwh) + markup_czk_kwh, band.most_czk_kwh
        )
        if markup_czk_kwh == _MARKUPS_CZK_KWH[-1]:
            # A limit is kept at any price. It is relaxed a little only where that helps to meet a target.
            is_limit = band.lowest_kw != band.highest_kw
            fine_czk_kw = np.where(is_limit, QUARTER_HOURS * band.most_czk_kwh, fine_czk_kw)
            band = band if is_limit.all() else band.loosened(_LIMIT_SLACK * is_limit)
        for _ in range(_POLISH_STEPS):
            step_kw = options.change_kw[homes, answers] - options.change_kw[homes, chosen[homes]]
            step_czk = options.extra_czk[homes, answers] - options.extra_czk[homes, chosen[homes]]
            # A pair of one move with itself means that single move.
            counts = 1 - np.eye(len(homes))
            cost_czk = step_czk[:, None] + counts * step_czk
            reach_kw = 2 * np.abs(step_kw).max(axis=0)
            is_near = (total_kw + reach_kw > band.highest_kw) | (total_kw - reach_kw < band.lowest_kw)
            for t in np.flatnonzero(is_near & (reach_kw > 0)):
                after_kw = total_kw[t] + step_kw[:, t, None] + counts * step_kw[:, t]
                outside_kw = np.abs(after_kw - np.clip(after_kw, band.lowest_kw[t], band.highest_kw[t]))
                cost_czk += fine_czk_kw[t] * (outside_kw - np.abs(band.outside_kw(total_kw)[t]))
            cost_czk[(homes[:, None] == homes) & (counts > 0)] = 0
            if cost_czk.min() > -1e-6:
                break
            for move in set(np.unravel_index(cost_czk.argmin(), cost_czk.shape)):
                chosen[homes[move]], total_kw = answers[move], total_kw + step_kw[move]
