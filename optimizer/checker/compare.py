"""Comparisons with a tolerance. A NaN fails each of them."""

from collections.abc import Iterator

import numpy as np

from optimizer.model import Flags, Floats

TOLERANCE = 1e-5

# What a fault means, and where the plan is sound.
Rules = Iterator[tuple[str, Flags]]


def at_most(value: Floats | float, limit: Floats | float) -> Flags:
    return np.asarray(value <= limit + TOLERANCE)


def between(lowest: Floats | float, value: Floats, highest: Floats) -> Flags:
    return at_most(lowest, value) & at_most(value, highest)


def equal(one: Floats, other: Floats | float) -> Flags:
    return np.abs(one - other) <= TOLERANCE
