"""A fleet of battery homes as one LP for HiGHS: the reference for steering."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from optimizer.model import of_homes
from optimizer.steering.signal import Homes

HOURS = 0.25


def joint_cost_czk(problems, lowest_kw=-np.inf, highest_kw=np.inf):
    """The least cost with the fleet's grid power between the bounds. None where that cannot be."""
    periods, homes = problems.load_kw.shape
    battery, grid = problems.battery, problems.grid

    def flat(values):
        return np.broadcast_to(values, (periods, homes)).ravel()

    first, last = np.eye(periods)[[0, -1], :, None]
    # Bought, sold, PV, charge, discharge and stored energy.
    cost = [HOURS * problems.buy_czk_kwh, -HOURS * problems.sell_czk_kwh, 0, 0, HOURS * battery.wear_czk_kwh]
    cost.append(-battery.end_value_czk_kwh * last)
    most = [
        grid.import_limit_kw,
        grid.export_limit_kw,
        problems.pv_kw,
        battery.charge_kw,
        battery.discharge_kw,
    ]
    eye, total = sparse.eye(periods * homes), sparse.kron(sparse.eye(periods), np.ones((1, homes)))
    into, out_of = (
        sparse.diags(flat(HOURS * one))
        for one in (battery.charge_efficiency, 1 / battery.discharge_efficiency)
    )
    rows = [
        [eye, -eye, eye, -eye, eye, None],
        [None, None, None, -into, out_of, eye - sparse.eye(periods * homes, k=-homes)],
        [total, -total, None, None, None, None],
    ]
    fixed = [flat(problems.load_kw), flat(battery.energy_kwh * first)]
    result = milp(
        np.concatenate([flat(one) for one in cost]),
        constraints=LinearConstraint(
            sparse.bmat(rows),
            *(np.concatenate([*fixed, np.broadcast_to(one, periods)]) for one in (lowest_kw, highest_kw)),
        ),
        bounds=Bounds(
            *(
                np.concatenate([flat(one) for one in side])
                for side in ([0] * 5 + [battery.min_kwh], [*most, battery.capacity_kwh])
            )
        ),
    )
    return None if result.x is None else result.fun + (battery.end_value_czk_kwh * battery.energy_kwh).sum()


def as_fleet(problems, batch_homes=256):
    everyone = np.arange(problems.load_kw.shape[1])
    batches = (of_homes(problems, everyone[first : first + batch_homes]) for first in everyone[::batch_homes])
    return [
        Homes(one, np.zeros_like(one.load_kw), np.ones(one.load_kw.shape[1], dtype=bool)) for one in batches
    ]
