"""Whole homes on real days, as the planning file holds them. The devices are synthetic."""

from datetime import date
from functools import cache

import numpy as np

from domain.days import quarter_start, quarters_of_day, rfc3339
from tests.support.milp import HOURS, heat_balance
from tests.support.problems import as_document, real_problems
from tests.support.shared import csv_rows, shared_path

WASH_PROFILES_KW = ([2, 0.3, 0.3, 1], [0.2, 2.1, 1.9, 0.2, 0.2, 0.2, 0.6], [1.8, 0.1, 0.1, 0.1, 1.8, 0.9])


def real_homes(day, count, kinds=(), seed=0):
    quarters = quarters_of_day(date.fromisoformat(day))
    problems = real_problems(day, count, seed)
    homes = []
    for number in range(count):
        random = np.random.default_rng([seed, quarters.start, number])
        home = as_document(problems, number, rfc3339(quarter_start(quarters.start)))
        home["id"] = f"{day}/{number}"
        if kinds:
            home["grid"]["import_limit_kw"] = float(random.choice([11.04, 13.8, 17.25, 17.25]))
            home["devices"] = [{"id": kind, "kind": kind} | _MAKERS[kind](random, quarters) for kind in kinds]
        homes.append(home)
    return homes


def thermostat(device, periods):
    """Power and temperatures under a thermostat that knows no prices.

    It holds the temperature as low as it safely can, so it loses the least heat.
    """
    capacity, loss, *series = heat_balance(device)
    around, other, heat, lowest = (np.broadcast_to(one, periods) for one in (*series, device["min_c"]))
    run, rest = device.get("min_run_periods", 1), device.get("min_rest_periods", 1)

    def after(t, now_c, is_on):
        return now_c + HOURS / capacity * (is_on * heat[t] + other[t] - loss * (now_c - around[t]))

    def is_safe_off(first, now_c, off_periods):
        for t in range(first, periods):
            if (now_c := after(t, now_c, t >= first + off_periods)) < lowest[t]:
                return False
        return True

    now_c, is_on, held, history = device["temperature_c"], False, rest, []
    for t in range(periods):
        if held >= (run if is_on else rest) and is_on == is_safe_off(t, now_c, rest if is_on else 1):
            is_on, held = not is_on, 0
        now_c, held = after(t, now_c, is_on), held + 1
        history.append((is_on * device["power_kw"], now_c))
    return np.array(history).T


def under_thermostat(home):
    """The same home with its only device, a heater, as a part of the load."""
    (heater,) = home["devices"]
    power_kw, _ = thermostat(heater, len(home["load_kw"]))
    return home | {"devices": [], "load_kw": (home["load_kw"] + power_kw).tolist()}


def _window(random, quarters, shortest):
    length = random.integers(shortest, len(quarters) + 1)
    first = quarters.start + int(random.integers(0, len(quarters) - length + 1))
    return {"from": rfc3339(quarter_start(first)), "until": rfc3339(quarter_start(first + int(length)))}


def _ev(random, quarters):
    min_kw, max_kw = ((4.1, 11), (4.1, 11), (1.4, 7.4), (1.4, 3.7))[random.integers(4)]
    energy_kwh = round(random.uniform(0.5, 3.5) * max_kw, 1)
    return _window(random, quarters, 28) | {"energy_kwh": energy_kwh, "min_kw": min_kw, "max_kw": max_kw}


def _switched(random, quarters):
    power_kw = float(random.choice([2, 2.2, 3]))
    return _window(random, quarters, 40) | {"power_kw": power_kw, "periods": int(random.integers(6, 21))}


def _appliance(random, quarters):
    return _window(random, quarters, 16) | {"profile_kw": WASH_PROFILES_KW[random.integers(3)]}


def _tank(random, quarters):
    draw_kw = np.zeros(len(quarters))
    for first, last in ((24, 34), (44, 56), (72, 82), (80, 90)):
        draw_kw[random.integers(first, last)] += random.uniform(2, 9)
    return {
        "power_kw": float(random.choice([2, 2.2, 3])),
        "volume_l": int(random.choice([160, 200, 300])),
        "loss_w_k": round(random.uniform(1.2, 2.5), 2),
        "draw_kw": draw_kw.round(2).tolist(),
        "temperature_c": round(random.uniform(46, 55), 1),
        "min_c": 45,
        "max_c": int(random.choice([65, 70, 75])),
    }


def _heat_pump(random, quarters):
    loss_w_k = round(random.uniform(120, 260))
    return {
        "power_kw": round(loss_w_k * random.uniform(0.013, 0.017), 1),
        "capacity_kwh_k": round(random.uniform(6, 16), 1),
        "loss_w_k": loss_w_k,
        "gains_kw": 0.4,
        "outdoor_c": [_outdoor_c()[f"{quarter_start(quarter):%m-%dT%H:%M}"] for quarter in quarters],
        "cop": [[-15, 2.0], [-7, 2.7], [2, 3.5], [7, 4.3], [15, 5.2]],
        "temperature_c": round(random.uniform(20.2, 21), 1),
        "min_c": 20,
        "max_c": 23,
        "min_run_periods": int(random.choice([2, 3, 4])),
        "min_rest_periods": int(random.choice([1, 2])),
    }


@cache
def _outdoor_c():
    rows = csv_rows(shared_path("data/homes/wpuq_hamelin_2019.csv.gz"))
    return {row["timestamp"][5:16]: float(row["outdoor_c"]) for row in rows}


_MAKERS = {"ev": _ev, "switched": _switched, "appliance": _appliance, "tank": _tank, "heat_pump": _heat_pump}
