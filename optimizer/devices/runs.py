"""Choose the periods in which an on-off device runs.

A state is a moment at which the device is free to switch. A start jumps over the minimum run and a
stop over the minimum rest, so these limits add no states.
"""

from collections.abc import Callable, Iterator

import numpy as np

from optimizer.model import Codes, Device, Flags, Floats


def by_run_limits(device: Device) -> Iterator[tuple[Codes, int, int]]:
    """The homes that share a minimum run and rest, with the two."""
    limits = np.minimum([device.min_run_periods, device.min_rest_periods], len(device.allowed))
    for run, rest in sorted(set(zip(*limits.tolist(), strict=True))):
        yield np.flatnonzero((limits[0] == run) & (limits[1] == rest)), run, rest


def summed_ahead(values: Floats, count: int) -> Floats:
    """The sum of each period and those after it, `count` in all or up to the horizon."""
    total = values.copy()
    for ahead in range(1, count):
        total[:-ahead] += values[ahead:]
    return total


def walk(device: Device, run: int, rest: int, prefers_on: Callable[[int, Flags, Flags], Flags]) -> Flags:
    """Go forward, and ask `prefers_on(period, is_on, on_before)` wherever the device is free to switch."""
    on = np.zeros(device.allowed.shape, dtype=bool)
    is_on, free_from = device.was_on, np.zeros(len(device.was_on), dtype=np.intp)
    for t in range(len(on)):
        switches = (free_from <= t) & (prefers_on(t, is_on, on[:t]) != is_on)
        on[t] = is_on = is_on ^ switches
        free_from = np.where(switches, t + np.where(is_on, run, rest), free_from)
    return on


def count_starts(device: Device, power_kw: Floats) -> Floats:
    on = power_kw > 0
    return np.asarray((on & ~np.vstack([device.was_on, on[:-1]])).sum(axis=0))
