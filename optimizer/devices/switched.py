"""A device that is fully on for a given number of periods."""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.devices.offer import UNMET_CZK_KWH, Offer
from optimizer.devices.runs import by_run_limits, summed_ahead, walk
from optimizer.model import Codes, Device, Flags, Floats, Switched, of_homes


def respond(device: Switched, offer: Offer) -> Floats:
    on_czk = offer.on_cost_czk(device, device.power_kw)
    missed_czk = UNMET_CZK_KWH * QUARTER_HOURS * device.power_kw
    return cheapest_periods(device, on_czk, device.periods, missed_czk) * device.power_kw


def unmet_kwh(device: Switched, power_kw: Floats) -> Floats:
    return np.asarray((device.periods - (power_kw > 0).sum(axis=0)) * QUARTER_HOURS * device.power_kw)


def cheapest_periods(device: Device, on_czk: Floats, count: Codes, missed_czk: Floats) -> Flags:
    """Exact, with the cost of starts. Committed periods are among the `count`."""
    on_czk = np.where(device.committed_kw > 0, 0, on_czk)
    count = np.minimum(count, np.isfinite(on_czk).sum(axis=0))
    on = np.zeros(on_czk.shape, dtype=bool)
    for homes, run, rest in by_run_limits(device):
        on[:, homes] = _solve(*of_homes((device, on_czk, count, missed_czk), homes), run, rest)
    return on


def _solve(device: Device, on_czk: Floats, count: Codes, missed_czk: Floats, run: int, rest: int) -> Flags:
    """Dynamic programming over the number of periods still to run."""
    periods, homes = on_czk.shape
    start_czk = summed_ahead(on_czk, run) + device.start_cost_czk
    stop_czk = np.where(device.committed_kw > 0, np.inf, 0)
    at_end_czk = np.arange(count.max() + 1)[:, None] * missed_czk
    while_off_czk, while_on_czk = {periods: at_end_czk}, {periods: at_end_czk}
    prefers_on = np.zeros((periods, 2, *at_end_czk.shape), dtype=bool)

    def choose(off_czk: Floats, length: int, t: int, run_czk: Floats, choice: Flags) -> Floats:
        running_czk = while_on_czk[t + length][:-length] + run_czk
        # Among equals it runs sooner, which leaves time to recover from a surprise.
        np.less_equal(running_czk, off_czk[length:] + 1e-9, out=choice[length:])
        np.minimum(running_czk, off_czk[length:], out=off_czk[length:])
        return off_czk

    for t in reversed(range(periods)):
        resting_czk = while_off_czk[min(t + rest, periods)] + stop_czk[t]
        while_on_czk[t] = choose(resting_czk, 1, t, on_czk[t], prefers_on[t, 1])
        waiting_czk = while_off_czk[t + 1].copy()
        while_off_czk[t] = choose(waiting_czk, min(run, periods - t), t, start_czk[t], prefers_on[t, 0])
        for table in (while_off_czk, while_on_czk):
            table.pop(t + max(run, rest), None)

    left, columns = count.copy(), np.arange(homes)

    def ask(t: int, is_on: Flags, on_before: Flags) -> Flags:
        left[:] -= on_before[-1] if t else 0
        return np.asarray(prefers_on[t, is_on.astype(np.intp), left, columns])

    return walk(device, run, rest, ask)
