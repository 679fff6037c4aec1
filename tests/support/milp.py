"""A problem of the planning file as a MILP for HiGHS: the reference that the planner is held to.

It reads the file's own fields and shares no code with the planner. Every goal is hard here.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.support.problems import as_document

HOURS = 0.25


class Optimum(NamedTuple):
    cost_czk: float
    bound_czk: float
    """No plan is cheaper. Under `cost_czk` where the time ran out."""


class Model:
    def __init__(self, periods):
        self.periods = periods
        self.eye = sparse.eye(periods)
        self._columns, self._rows = [], []

    def series(self, lowest, highest, cost=0.0, whole=False):
        """A variable for each period."""
        self._columns.append([np.broadcast_to(one, self.periods) for one in (lowest, highest, cost, whole)])
        return len(self._columns) - 1

    def require(self, lowest, terms, highest):
        """`terms` maps a series to its matrix, or to a factor for each period."""
        blocks = {
            column: sparse.csr_matrix(
                term if np.ndim(term) == 2 else sparse.diags(np.ones(self.periods) * term)
            )
            for column, term in terms.items()
        }
        count = next(iter(blocks.values())).shape[0]
        self._rows.append((np.broadcast_to(lowest, count), blocks, np.broadcast_to(highest, count)))

    def total(self, lowest, column, highest):
        self.require(lowest, {column: np.ones((1, self.periods))}, highest)

    def earlier(self, by=1):
        return sparse.eye(self.periods, k=-by)

    def solve(self, seconds, relaxed):
        lowest, highest, cost, whole = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        row_lowest, blocks, row_highest = zip(*self._rows, strict=True)
        matrix = sparse.bmat([[row.get(column) for column in range(len(self._columns))] for row in blocks])
        return milp(
            cost,
            constraints=LinearConstraint(matrix, np.concatenate(row_lowest), np.concatenate(row_highest)),
            bounds=Bounds(lowest, highest),
            integrality=whole * (not relaxed),
            options={"mip_rel_gap": 1e-6, "time_limit": seconds},
        )


def optimum(problem, seconds=120, relaxed=False):
    """None where no plan meets every goal, or none was found in time. `relaxed` gives the LP bound."""
    buy, sell, load, pv = (
        np.array(problem[name]) for name in ("buy_czk_kwh", "sell_czk_kwh", "load_kw", "pv_kw")
    )
    model = Model(len(buy))
    most_in, most_out = problem["grid"]["import_limit_kw"], problem["grid"]["export_limit_kw"]
    bought, sold = model.series(0, most_in, HOURS * buy), model.series(0, most_out, -HOURS * sell)
    is_buying = _either(model, bought, most_in, sold, most_out)
    balance = {bought: 1, sold: -1, model.series(0, pv): 1}
    start_czk = 0
    if battery := problem.get("battery"):
        balance |= _battery(model, battery, sold, is_buying, most_out)
        start_czk = battery["end_value_czk_kwh"] * battery["energy_kwh"]
    on_one_phase = []
    for device in problem.get("devices", []):
        column, power_kw = _DEVICES[device["kind"]](model, device, _window(problem, device))
        balance[column] = -power_kw
        if device.get("phases") == 1 or "phase" in device:
            on_one_phase.append((column, power_kw, device.get("phase")))
    for phase in (1, 2, 3) if problem["grid"].get("phases") == 3 else ():
        # Three times the power on that phase. A device that names none can be on any.
        at_most = {column: kw * (2 if own in (phase, None) else -1) for column, kw, own in on_one_phase}
        at_least = {column: kw * (2 if own == phase else -1) for column, kw, own in on_one_phase}
        model.require(-np.inf, {bought: 1, sold: -1} | at_most, most_in)
        model.require(-max(most_in, most_out), {bought: 1, sold: -1} | at_least, np.inf)
    model.require(load, balance, load)
    result = model.solve(seconds, relaxed)
    if result.x is None:
        return None
    return Optimum(result.fun + start_czk, (result.fun if relaxed else result.mip_dual_bound) + start_czk)


def optimal_cost_czk(problems, home=0):
    found = optimum(as_document(problems, home))
    return found and found.cost_czk


def _either(model, one, most_of_one, other, most_of_other):
    is_one = model.series(0, 1, whole=True)
    model.require(-np.inf, {one: 1, is_one: -most_of_one}, 0)
    model.require(-np.inf, {other: 1, is_one: most_of_other}, most_of_other)
    return is_one


def _battery(model, battery, sold, is_buying, most_out):
    charge = model.series(0, battery["charge_kw"])
    discharge = model.series(0, battery["discharge_kw"], HOURS * battery["wear_czk_kwh"])
    is_charging = _either(model, charge, battery["charge_kw"], discharge, battery["discharge_kw"])
    first, last = np.eye(model.periods)[[0, -1]]
    floor_kwh = max(battery["min_kwh"], battery.get("reserve_kwh", 0))
    energy = model.series(floor_kwh, battery["capacity_kwh"], -battery["end_value_czk_kwh"] * last)
    flows = {
        charge: -HOURS * battery["charge_efficiency"],
        discharge: HOURS / battery["discharge_efficiency"],
    }
    start = battery["energy_kwh"] * first
    model.require(start, flows | {energy: model.eye - model.earlier()}, start)
    if not battery.get("grid_charging", True):
        model.require(-np.inf, {charge: 1, is_buying: battery["charge_kw"]}, battery["charge_kw"])
    if not battery.get("export", True):
        model.require(-np.inf, {sold: 1, is_charging: -most_out}, 0)
    return {charge: -1, discharge: 1}


def _window(problem, device):
    start = datetime.fromisoformat(problem["start"])
    starts = [start + timedelta(minutes=15 * period) for period in range(len(problem["load_kw"]))]
    first = datetime.fromisoformat(device["from"]) if "from" in device else start
    end = datetime.fromisoformat(device["until"]) if "until" in device else starts[-1] + timedelta(days=1)
    return np.array([first <= at < end for at in starts]) & ~np.array(device.get("blocked", False))


def _switch(model, device, window):
    on = model.series(0, window, whole=True)
    run, rest = device.get("min_run_periods", 1), device.get("min_rest_periods", 1)
    if run > 1 or rest > 1 or device.get("start_cost_czk"):
        starts, stops = model.series(0, 1, device.get("start_cost_czk", 0)), model.series(0, 1)
        model.require(0, {on: model.eye - model.earlier(), starts: -1, stops: 1}, 0)
        model.require(-np.inf, {starts: sum(model.earlier(by) for by in range(run)), on: -1}, 0)
        model.require(-np.inf, {stops: sum(model.earlier(by) for by in range(rest)), on: 1}, 1)
    return on


def _ev(model, device, window):
    on, is_low = _switch(model, device, window), model.series(0, window, whole=True)
    power = model.series(0, device["max_kw"])
    model.require(-np.inf, {power: 1, on: -device["max_kw"]}, 0)
    model.require(0, {power: 1, on: -device["min_kw"], is_low: device["min_kw"]}, np.inf)
    model.total(0, is_low, 1)
    model.total(device["energy_kwh"] / HOURS, power, device["energy_kwh"] / HOURS)
    return power, 1


def _switched(model, device, window):
    on = _switch(model, device, window)
    model.total(device["periods"], on, device["periods"])
    return on, device["power_kw"]


def _appliance(model, device, window):
    length = len(device["profile_kw"])
    starts = model.series(0, [window[t : t + length].sum() == length for t in range(len(window))], whole=True)
    model.total(1, starts, 1)
    return starts, sum(power_kw * model.earlier(by) for by, power_kw in enumerate(device["profile_kw"]))


def heat_balance(device):
    """kWh per K, kW lost per K, the surroundings in °C, other heat in kW, and heat when on in kW."""
    if device["kind"] == "tank":
        capacity = device["volume_l"] * 4.186 / 3600
        return capacity, device["loss_w_k"] / 1000, 20, -np.array(device["draw_kw"]), device["power_kw"]
    outdoor = np.array(device["outdoor_c"])
    heat = device["power_kw"] * np.interp(outdoor, *zip(*device["cop"], strict=True))
    return device["capacity_kwh_k"], device["loss_w_k"] / 1000, outdoor, device.get("gains_kw", 0), heat


def _heater(model, device, window):
    capacity, loss, around, other, heat = heat_balance(device)
    on, step = _switch(model, device, window), HOURS / capacity
    temperature = model.series(device["min_c"], device["max_c"])
    keep = 1 - loss * step
    given = step * (other + loss * around) + keep * device["temperature_c"] * np.eye(model.periods)[0]
    model.require(given, {temperature: model.eye - keep * model.earlier(), on: -step * heat}, given)
    return on, device["power_kw"]


_DEVICES = {"ev": _ev, "switched": _switched, "appliance": _appliance, "tank": _heater, "heat_pump": _heater}
