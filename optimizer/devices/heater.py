"""A tank or a building, heated on and off within a band: dynamic programming over its temperature."""

from typing import NamedTuple

import numpy as np

from optimizer.devices.offer import Offer
from optimizer.devices.runs import by_run_limits, summed_ahead, walk
from optimizer.model import Flags, Floats, Heater, of_homes

# A tank's band is some 25 degrees wide, and a building's only a few.
_WIDE_BAND_K, _WIDE_STATES, _NARROW_STATES = 8, 256, 128
# How far the states close up before they are spread anew.
_MOST_SHRINK = 1.3
# A hundredth of a degree too cold outweighs any saving.
COLD_CZK_K = 1e4
# Finite, since interpolation multiplies it by zero.
_FORBIDDEN_CZK = 1e15


class _Move(NamedTuple):
    """Some periods on, or off, from each period. It takes a temperature x to scale × x + shift."""

    periods: int
    is_on: bool
    cost_czk: Floats
    scale: Floats
    shift_k: Floats
    lowest_c: Floats
    """The range of x from which the move stays in the band."""
    highest_c: Floats


def respond(heater: Heater, offer: Offer) -> Floats:
    on_czk = np.where(heater.committed_kw > 0, 0, offer.on_cost_czk(heater, heater.power_kw))
    on = np.zeros(on_czk.shape, dtype=bool)
    is_wide = (heater.max_c - heater.min_c).max(axis=0) > _WIDE_BAND_K
    for alike, run, rest in by_run_limits(heater):
        for homes, states in (
            (alike[is_wide[alike]], _WIDE_STATES),
            (alike[~is_wide[alike]], _NARROW_STATES),
        ):
            if homes.size:
                on[:, homes] = _solve(*of_homes((heater, on_czk), homes), run, rest, states)
    return on * heater.power_kw


def temperatures_c(heater: Heater, power_kw: Floats) -> Floats:
    """At each period's end."""
    result_c = heater.drift_k + (power_kw > 0) * heater.gain_k
    now_c = heater.start_c
    for t in range(len(result_c)):
        result_c[t] = now_c = result_c[t] + heater.keep * now_c
    return result_c


def cold_k(heater: Heater, power_kw: Floats) -> Floats:
    """By how much each period ends under the band."""
    return np.maximum(heater.min_c - temperatures_c(heater, power_kw), 0)


def _solve(heater: Heater, on_czk: Floats, run: int, rest: int, states: int) -> Flags:
    periods, homes = on_czk.shape
    floor_c = _floor_c(heater, np.isfinite(on_czk))
    first_c, step_k = _grid(heater, floor_c, states)
    off_czk = np.where(heater.committed_kw > 0, np.inf, 0)
    wait = _move(heater, floor_c, 1, False, off_czk)
    start = _move(heater, floor_c, run, True, summed_ahead(on_czk, run) + heater.start_cost_czk)
    stop = _move(heater, floor_c, rest, False, off_czk)
    go_on = _move(heater, floor_c, 1, True, on_czk)
    # The cost from the end of each period on, while off and while on. A spare row serves interpolation.
    later_czk = np.zeros((periods, 2, states + 1, homes))
    columns = np.arange(homes)

    def total_czk(move: _Move, t: int, now_c: Floats) -> Floats:
        end = min(t + move.periods, periods) - 1
        rows = (move.scale * now_c + (move.shift_k[t] - first_c[end])) / step_k[end]
        np.minimum(np.maximum(rows, 0, out=rows), states - 1, out=rows)
        whole = rows.astype(np.intp)
        table, cells = later_czk[end, int(move.is_on)], whole * homes + columns
        result_czk = table.take(cells)
        result_czk += (rows - whole) * (table[1:].take(cells) - result_czk)
        result_czk += move.cost_czk[t] + COLD_CZK_K * np.maximum(move.lowest_c[t] - now_c, 0)
        return np.where(now_c > move.highest_c[t], _FORBIDDEN_CZK, result_czk) if move.is_on else result_czk

    for t in range(periods - 1, 0, -1):
        states_c = np.maximum(first_c[t - 1] + step_k[t - 1] * np.arange(states)[:, None], floor_c[t - 1])
        for table, (off, on) in zip(later_czk[t - 1], ((wait, start), (stop, go_on)), strict=True):
            np.minimum(total_czk(off, t, states_c), total_czk(on, t, states_c), out=table[:-1])

    now_c = heater.start_c.copy()

    def ask(t: int, is_on: Flags, on_before: Flags) -> Flags:
        if t:
            now_c[:] = heater.keep * now_c + heater.drift_k[t - 1] + on_before[-1] * heater.gain_k[t - 1]
        goes_on = total_czk(go_on, t, now_c) < total_czk(stop, t, now_c)
        return np.where(is_on, goes_on, total_czk(start, t, now_c) < total_czk(wait, t, now_c))

    return walk(heater, run, rest, ask)


def _grid(heater: Heater, floor_c: Floats, states: int) -> tuple[Floats, Floats]:
    """The coldest state of each period, and the step between states.

    The states cool along with the heater, so a period off leads from one exactly to another. The cost
    jumps wherever one more period on is needed, and interpolating in every period would smear that.
    """
    band_k = np.maximum((_top_c(heater) - floor_c).max(axis=0), 1e-6)
    shrunk = np.arange(len(floor_c))[:, None] * -np.log(heater.keep) % np.log(_MOST_SHRINK)
    step_k = band_k / (states - 2) * _MOST_SHRINK * np.exp(-shrunk)
    unheated_c = temperatures_c(heater, np.zeros_like(floor_c))
    return floor_c - (floor_c - unheated_c) % step_k, step_k


def _move(heater: Heater, floor_c: Floats, periods: int, is_on: bool, cost_czk: Floats) -> _Move:
    change_k = heater.drift_k + is_on * heater.gain_k
    # A committed run goes on whatever the temperature. The device's own thermostat guards it.
    ceiling_c = np.where(heater.committed_kw > 0, np.inf, heater.max_c)
    scale, shift_k = np.ones_like(heater.keep), np.zeros_like(change_k)
    lowest_c, highest_c = np.full_like(shift_k, -np.inf), np.full_like(shift_k, np.inf)
    for ahead in range(periods):
        within = np.s_[: len(shift_k) - ahead]
        scale = scale * heater.keep
        shift_k[within] = heater.keep * shift_k[within] + change_k[ahead:]
        lowest_c[within] = np.maximum(lowest_c[within], (floor_c[ahead:] - shift_k[within]) / scale)
        highest_c[within] = np.minimum(highest_c[within], (ceiling_c[ahead:] - shift_k[within]) / scale)
    return _Move(periods, is_on, np.minimum(cost_czk, _FORBIDDEN_CZK), scale, shift_k, lowest_c, highest_c)


def _floor_c(heater: Heater, can_run: Flags) -> Floats:
    """The coldest that each period may end, if heating from then on is to keep the band."""
    floor_c, rise_k = heater.min_c.copy(), heater.drift_k + can_run * heater.gain_k
    for t in range(len(floor_c) - 2, -1, -1):
        needed_c = np.minimum((floor_c[t + 1] - rise_k[t + 1]) / heater.keep, heater.max_c[t])
        floor_c[t] = np.maximum(floor_c[t], needed_c)
    return floor_c


def _top_c(heater: Heater) -> Floats:
    """The warmest that each period can end, which is over the band where the weather does it."""
    top_c, before_c = heater.drift_k + (heater.committed_kw > 0) * heater.gain_k, heater.start_c
    for t in range(len(top_c)):
        top_c[t] = before_c = np.maximum(top_c[t] + heater.keep * before_c, heater.max_c[t])
    return top_c
