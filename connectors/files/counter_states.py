"""Tell a counter's states from the consumption of each period."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

# Consumption does not rise this often without ever falling.
MANY_RISES = 20
# Nor does it creep up by steps this many times smaller than itself.
_LEVEL_PER_STEP = 30


def looks_like_counter(values: Sequence[Decimal]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(values) if later != earlier]
    if len(steps) < 2 or min(steps) < 0:
        return False
    return len(steps) >= MANY_RISES or values[0] > _LEVEL_PER_STEP * max(steps)
