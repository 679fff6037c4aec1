"""Choose one direction in each period whose cost is not convex.

That happens where a negative price pays for the battery's losses, or where selling pays more than
buying costs. A coarse search over stored energy finds a good schedule. The costs are then replaced
by convex ones that are true around that schedule and too high elsewhere, and solved exactly.
"""

from dataclasses import replace

import numpy as np

from optimizer.model import Battery, Codes, Flags, Floats, take
from optimizer.pieces import PIECE_COUNT, Pieces

SEARCH_STATES = 32
_NO_LENGTH_KWH = 1e-12


def make_convex(pieces: Pieces, battery: Battery) -> Pieces:
    homes = np.flatnonzero(_is_bent(pieces).any(axis=0))
    if not homes.size:
        return pieces
    bent = take(pieces, np.s_[..., homes])
    kinds = pieces.kinds.copy()
    kinds[..., homes] = _convex_kinds(bent, _search_changes_kwh(bent, take(battery, homes)))
    return replace(pieces, kinds=kinds)


def _is_bent(pieces: Pieces) -> Flags:
    dearest = np.full(pieces.kinds.shape[1:], -np.inf)
    is_bent = np.zeros(dearest.shape, dtype=bool)
    for price, exists in zip(pieces.price_czk_kwh, pieces.length_kwh > _NO_LENGTH_KWH, strict=True):
        is_bent |= exists & (price < dearest)
        dearest = np.where(exists, np.maximum(dearest, price), dearest)
    return is_bent


def _search_changes_kwh(pieces: Pieces, battery: Battery) -> Floats:
    """Dynamic programming over a grid of states, trying each edge of the pieces as the move."""
    edges_kwh, price, length_kwh = pieces.edges_kwh, pieces.price_czk_kwh, pieces.length_kwh
    _, periods, homes = edges_kwh.shape
    usable_kwh = battery.capacity_kwh - battery.min_kwh
    step_kwh = np.maximum(usable_kwh, 1e-9) / (SEARCH_STATES - 1)
    states_kwh = np.arange(SEARCH_STATES)[:, None] * step_kwh
    columns = np.arange(homes)

    def try_moves(t: int, energy_kwh: Floats, later_czk: Floats) -> tuple[Floats, Floats]:
        change_kwh = np.minimum(np.maximum(edges_kwh[:, t, None], -energy_kwh), usable_kwh - energy_kwh)
        position = (energy_kwh + change_kwh) / step_kwh
        below = np.minimum(position.astype(np.intp), SEARCH_STATES - 2)
        cell = below * homes + columns
        cost_czk = later_czk.take(cell) + (position - below) * np.diff(later_czk, axis=0).take(cell)
        for piece in range(PIECE_COUNT):
            used_kwh = np.minimum(np.maximum(change_kwh - edges_kwh[piece, t], 0), length_kwh[piece, t])
            cost_czk += price[piece, t] * used_kwh
        return change_kwh, cost_czk

    later_czk = np.empty((periods, SEARCH_STATES, homes))
    later_czk[-1] = -battery.end_value_czk_kwh * states_kwh
    for t in range(periods - 1, 0, -1):
        later_czk[t - 1] = try_moves(t, states_kwh, later_czk[t])[1].min(axis=0)

    changes_kwh = np.empty((periods, homes))
    energy_kwh = np.maximum(battery.energy_kwh - battery.min_kwh, 0)
    for t in range(periods):
        change_kwh, cost_czk = try_moves(t, energy_kwh[None], later_czk[t])
        changes_kwh[t] = change_kwh[cost_czk[:, 0].argmin(axis=0), 0, columns]
        energy_kwh = energy_kwh + changes_kwh[t]
    return changes_kwh


def _convex_kinds(pieces: Pieces, change_kwh: Floats) -> Codes:
    """Going outwards from the piece that holds `change_kwh`, a price out of order takes its neighbour's."""
    kinds, price = pieces.kinds.copy(), pieces.price_czk_kwh
    exists = pieces.length_kwh > _NO_LENGTH_KWH
    outside_kwh = np.maximum(pieces.edges_kwh[:-1] - change_kwh, change_kwh - pieces.edges_kwh[1:])
    anchor = np.where(exists, outside_kwh, np.inf).argmin(axis=0)
    for side, order in ((1, range(1, PIECE_COUNT)), (-1, range(PIECE_COUNT - 2, -1, -1))):
        for piece in order:
            inner = piece - side
            out_of_order = ~exists[piece] | (side * (price[piece] - price[inner]) < 0)
            borrows = (side * (piece - anchor) > 0) & out_of_order
            kinds[piece] = np.where(borrows, kinds[inner], kinds[piece])
            price[piece] = np.where(borrows, price[inner], price[piece])
    return kinds
