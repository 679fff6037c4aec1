"""Choose one direction in each period whose cost is not convex.

That happens where a negative price pays for the battery's losses, or where selling pays more than
buying costs. A coarse search over stored energy finds a good schedule. The costs are then replaced
by convex ones that are true around that schedule and too high elsewhere, and solved exactly.
"""

from dataclasses import replace

import numpy as np

from optimizer.model import Battery, Codes, Flags, Floats, of_homes
from optimizer.pieces import PIECE_COUNT, Pieces

SEARCH_STATES = 48
_NO_LENGTH_KWH = 1e-12
# Finite, since interpolation multiplies it by zero.
_IMPOSSIBLE_CZK = 1e30


def make_convex(pieces: Pieces, battery: Battery) -> Pieces:
    homes = np.flatnonzero(_is_bent(pieces).any(axis=0))
    if not homes.size:
        return pieces
    bent = of_homes(pieces, homes)
    kinds = pieces.kinds.copy()
    kinds[..., homes] = _convex_kinds(bent, _search_changes_kwh(bent, of_homes(battery, homes)))
    return replace(pieces, kinds=kinds)


def _is_bent(pieces: Pieces) -> Flags:
    dearest = np.full(pieces.kinds.shape[1:], -np.inf)
    is_bent = np.zeros(dearest.shape, dtype=bool)
    for price, exists in zip(pieces.price_czk_kwh, pieces.length_kwh > _NO_LENGTH_KWH, strict=True):
        is_bent |= exists & (price < dearest)
        dearest = np.where(exists, np.maximum(dearest, price), dearest)
    return is_bent


def _search_changes_kwh(pieces: Pieces, battery: Battery) -> Floats:
    """Dynamic programming over a grid of states. A move ends on a state or on an edge of the pieces."""
    _, periods, homes = pieces.edges_kwh.shape
    step_kwh = np.maximum(battery.capacity_kwh - battery.min_kwh, 1e-9) / (SEARCH_STATES - 1)
    # From here on energy is counted in steps above the minimum.
    edges, price = pieces.edges_kwh / step_kwh, pieces.price_czk_kwh * step_kwh
    states = np.arange(SEARCH_STATES)[:, None] * np.ones(homes)
    reach = int(min(np.abs(edges).max(), SEARCH_STATES - 1))
    whole_moves = np.arange(-reach, reach + 1.0)[:, None]

    # The cost from each state on, between rows that stand for states outside the battery.
    margin = reach + 2
    later_czk = np.full((periods, SEARCH_STATES + 2 * margin, homes), _IMPOSSIBLE_CZK)
    later_czk[-1, margin:-margin] = -battery.end_value_czk_kwh * step_kwh * states
    cells = np.arange(SEARCH_STATES * homes).reshape(states.shape)
    for t in range(periods - 1, 0, -1):
        after_czk, best_czk = later_czk[t], later_czk[t - 1, margin:-margin]
        for row, move_czk in enumerate(_move_czk(whole_moves, edges[:, t], price[:, t]), margin - reach):
            np.minimum(best_czk, after_czk[row : row + SEARCH_STATES] + move_czk, out=best_czk)
        rows = np.clip(edges[:, t], -reach - 1, reach + 1) + margin
        edge_czk = _move_czk(edges[:, t], edges[:, t], price[:, t])
        by_edge_czk = _interpolate(after_czk, rows[:, None], cells) + edge_czk[:, None]
        np.minimum(best_czk, by_edge_czk.min(axis=0), out=best_czk)

    changes, columns = np.empty((periods, homes)), np.arange(homes)
    energy = np.maximum(battery.energy_kwh - battery.min_kwh, 0) / step_kwh
    for t in range(periods):
        moves = np.vstack([np.clip(edges[:, t], -energy, SEARCH_STATES - 1 - energy), states - energy])
        total_czk = _move_czk(moves, edges[:, t], price[:, t])
        total_czk += _interpolate(
            later_czk[t], np.clip(energy + moves, 0, SEARCH_STATES - 1) + margin, columns
        )
        changes[t] = moves[total_czk.argmin(axis=0), columns]
        energy = energy + changes[t]
    return changes * step_kwh


def _move_czk(moves: Floats, edges: Floats, price: Floats) -> Floats:
    cost_czk = np.where((moves < edges[0]) | (moves > edges[-1]), _IMPOSSIBLE_CZK, 0.0)
    for piece in range(PIECE_COUNT):
        cost_czk += price[piece] * (
            np.minimum(np.maximum(moves, edges[piece]), edges[piece + 1]) - edges[piece]
        )
    return cost_czk


def _interpolate(table: Floats, rows: Floats, cells: Codes) -> Floats:
    """The table's flat `cells`, moved down by a fractional number of `rows`."""
    whole = rows.astype(np.intp)
    index: Codes = cells + whole * table.shape[1]
    upper = table.take(index)
    result: Floats = upper + (rows - whole) * (table[1:].take(index) - upper)
    return result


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
