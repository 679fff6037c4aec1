"""The planning problem as a MILP for HiGHS: the reference that the planner is held to."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

HOURS = 0.25


def optimal_cost_czk(problems, home=0):
    """None where the import limit cannot be kept."""
    buy, sell, load, pv = (
        series[:, home]
        for series in (problems.buy_czk_kwh, problems.sell_czk_kwh, problems.load_kw, problems.pv_kw)
    )
    b = {name: value[home] for name, value in vars(problems.battery).items()}
    most_in, most_out = problems.grid.import_limit_kw[home], problems.grid.export_limit_kw[home]
    n = len(buy)
    one, eye = np.ones(n), sparse.eye(n)
    stored = eye - sparse.eye(n, k=-1)
    gain, loss = HOURS * b["charge_efficiency"], HOURS / b["discharge_efficiency"]
    # Columns: import, export, PV used, charge, discharge, energy, is importing, is charging.
    matrix = sparse.bmat(
        [
            [eye, -eye, eye, -eye, eye, None, None, None],
            [None, None, None, -gain * eye, loss * eye, stored, None, None],
            [eye, None, None, None, None, None, -most_in * eye, None],
            [None, eye, None, None, None, None, most_out * eye, None],
            [None, None, None, eye, None, None, None, -b["charge_kw"] * eye],
            [None, None, None, None, eye, None, None, b["discharge_kw"] * eye],
        ]
    )
    start = np.r_[b["energy_kwh"], np.zeros(n - 1)]
    rows = LinearConstraint(
        matrix,
        np.r_[load, start, np.full(4 * n, -np.inf)],
        np.r_[load, start, 0 * one, most_out * one, 0 * one, b["discharge_kw"] * one],
    )
    bounds = Bounds(
        np.r_[np.zeros(5 * n), b["min_kwh"] * one, np.zeros(2 * n)],
        np.r_[
            most_in * one,
            most_out * one,
            pv,
            b["charge_kw"] * one,
            b["discharge_kw"] * one,
            b["capacity_kwh"] * one,
            np.ones(2 * n),
        ],
    )
    cost = HOURS * np.r_[buy, -sell, np.zeros(2 * n), b["wear_czk_kwh"] * one, np.zeros(3 * n)]
    cost[6 * n - 1] = -b["end_value_czk_kwh"]
    integrality = np.r_[np.zeros(6 * n), np.ones(2 * n)]
    result = milp(
        cost, constraints=rows, bounds=bounds, integrality=integrality, options={"mip_rel_gap": 1e-6}
    )
    if result.status == 2:
        return None
    assert result.success, result.message
    return result.fun + b["end_value_czk_kwh"] * b["energy_kwh"]
