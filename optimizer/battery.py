"""The exact schedule of a battery whose period costs are convex.

X_t(λ) is the stored energy after period t at which one more kWh is worth λ, and Δ_t(λ) is the best
change in period t at that worth. Going backwards, X_{t−1}(λ) = clip(X_t(λ) − Δ_t(λ), min, capacity).
Only the pieces' own prices are needed as λ, so there is no grid of states and no solver.
"""

import numpy as np

from optimizer.model import Battery, Floats
from optimizer.pieces import IS_CHARGE, PERIOD_KINDS, Pieces

# At equal prices act sooner, since a forecast is surest about the near future.
_TIE_CZK_KWH = np.where(IS_CHARGE, -1e-9, 1e-9)[:, None, None]


def break_even_kwh(pieces: Pieces, battery: Battery) -> Floats:
    """X_t at the price of each kind of piece in period t: (7, periods, homes)."""
    worth = pieces.kind_czk_kwh + _TIE_CZK_KWH
    kinds, periods, homes = worth.shape
    constants = kinds - PERIOD_KINDS
    # A row for each λ, in the order of the periods, so that those no longer needed drop off the end.
    lambdas = np.concatenate(
        [worth[PERIOD_KINDS:, 0], worth[:PERIOD_KINDS].swapaxes(0, 1).reshape(-1, homes)]
    )
    energy_kwh = np.where(lambdas < battery.end_value_czk_kwh, battery.capacity_kwh, battery.min_kwh)
    price, length_kwh = pieces.price_czk_kwh, pieces.length_kwh
    has_length = length_kwh.max(axis=2) > 0
    result_kwh = np.empty_like(worth)
    for t in reversed(range(periods)):
        earlier = constants + PERIOD_KINDS * t
        result_kwh[:PERIOD_KINDS, t] = energy_kwh[earlier:]
        result_kwh[PERIOD_KINDS:, t] = energy_kwh[:constants]
        energy_kwh, lambdas = energy_kwh[:earlier], lambdas[:earlier]
        energy_kwh -= pieces.edges_kwh[0, t]
        for piece in np.flatnonzero(has_length[:, t]):
            energy_kwh -= (lambdas >= price[piece, t]) * length_kwh[piece, t]
        np.maximum(energy_kwh, battery.min_kwh, out=energy_kwh)
        np.minimum(energy_kwh, battery.capacity_kwh, out=energy_kwh)
    is_at_floor = IS_CHARGE[:, None, None] & (result_kwh <= battery.min_kwh + 1e-9)
    return np.where(is_at_floor, refill_kwh(battery), result_kwh)


def refill_kwh(battery: Battery) -> Floats:
    """What is charged at any price. A battery found under its minimum is left there, but for its reserve."""
    return np.maximum(np.minimum(battery.energy_kwh, battery.min_kwh), battery.reserve_kwh)


def run_forward(pieces: Pieces, target_kwh: Floats, start_kwh: Floats) -> Floats:
    """Stored energy at each period's end, when each piece is used up to its kind's target."""
    room_kwh = pieces.by_piece(target_kwh) - pieces.edges_kwh[:-1]
    length_kwh = pieces.length_kwh
    result_kwh = np.empty(room_kwh.shape[1:])
    energy_kwh = start_kwh
    for t in range(len(result_kwh)):
        used_kwh = np.minimum(np.maximum(room_kwh[:, t] - energy_kwh, 0), length_kwh[:, t])
        result_kwh[t] = energy_kwh = energy_kwh + (pieces.edges_kwh[0, t] + used_kwh.sum(axis=0))
    return result_kwh
