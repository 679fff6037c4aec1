"""Alternate between the devices and the battery, and keep only what truly costs less."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.devices.turns import Placing, Terms, goal_cost_czk, late_czk, take_turns
from optimizer.devices.worth import stored_worth_czk_kwh
from optimizer.meter import cost_czk, over_limit_kw, settle_grid_kw
from optimizer.model import Codes, Flags, Floats, Problems, of_homes
from optimizer.phases import with_devices_as_load
from optimizer.pieces import OVERLOAD_CZK_KWH, filled
from optimizer.schedule import schedule_battery

MAX_ROUNDS = 14
MIN_GAIN_CZK = 0.02
# How far the value of stored energy moves in one pass.
FIRST_MIX, MIX_KEPT, LEAST_MIX = 0.5, 0.7, 0.1
SETTLED_CZK_KWH = 0.01


@dataclass(frozen=True)
class Trial:
    """One placement of all the devices, with the battery scheduled around it."""

    placing: Placing
    score_czk: Floats
    overloads: Flags
    """A device runs by choice while the import limit is broken."""
    worth_czk_kwh: Floats
    discharge_kw: Floats


def try_out(problems: Problems, placing: Placing) -> Trial:
    loaded = with_devices_as_load(problems, list(placing.power_kw))
    schedule = schedule_battery(loaded)
    grid_kw = settle_grid_kw(
        loaded.load_kw + schedule.battery_kw, loaded.pv_kw, schedule.curtail, loaded.grid
    )
    overload_kw = over_limit_kw(grid_kw, loaded.grid)
    # A period without a price must not look free.
    priced = replace(
        problems, buy_czk_kwh=filled(problems.buy_czk_kwh), sell_czk_kwh=filled(problems.sell_czk_kwh)
    )
    score_czk = cost_czk(priced, grid_kw, schedule.battery_kw, schedule.battery_kwh)
    score_czk += OVERLOAD_CZK_KWH * QUARTER_HOURS * overload_kw.sum(axis=0)
    overloads = np.zeros(len(score_czk), dtype=bool)
    for device, power_kw in zip(problems.devices, placing.power_kw, strict=True):
        score_czk += goal_cost_czk(device, power_kw) + late_czk(device, power_kw)
        overloads |= ((power_kw > device.committed_kw) & (overload_kw > 0)).any(axis=0)
    worth_czk_kwh = stored_worth_czk_kwh(problems, schedule)
    return Trial(placing, score_czk, overloads, worth_czk_kwh, np.maximum(-schedule.battery_kw, 0))


def committed_placing(problems: Problems) -> Placing:
    power_kw = np.stack([device.committed_kw for device in problems.devices])
    return Placing(power_kw, np.zeros_like(power_kw[:, 0]))


def search(problems: Problems, order: Sequence[int]) -> Trial:
    """Place the devices at a guessed value of stored energy, move the guess towards the result, repeat."""
    bare = try_out(problems, committed_placing(problems))
    no_pull = np.zeros_like(bare.score_czk)
    # The first placing does without the battery's support, so it cannot overload.
    terms = Terms(bare.worth_czk_kwh, np.zeros_like(bare.discharge_kw), bare.placing.power_kw, no_pull)
    best = try_out(problems, take_turns(problems, order, bare.placing, terms)[0])
    terms = replace(
        terms,
        worth_czk_kwh=bare.worth_czk_kwh + FIRST_MIX * (best.worth_czk_kwh - bare.worth_czk_kwh),
        support_kw=terms.support_kw + problems.battery.discharge_kw,
    )
    homes = np.arange(len(no_pull))
    mix, last_off_czk_kwh = np.full(len(homes), FIRST_MIX), np.zeros_like(bare.worth_czk_kwh)
    has_failed = np.zeros(len(homes), dtype=bool)
    for _ in range(MAX_ROUNDS):
        some, before, old = of_homes((problems, best, terms), homes)
        placing, gain_czk = take_turns(some, order, before.placing, old)
        is_tried = gain_czk > MIN_GAIN_CZK
        # If nothing new was proposed, the best placement so far stands.
        off_czk_kwh = before.worth_czk_kwh - old.worth_czk_kwh
        goes_on = is_tried | (np.abs(off_czk_kwh).max(axis=0) > SETTLED_CZK_KWH)
        if (tried := homes[is_tried]).size:
            some, before, old, placing = of_homes((some, before, old, placing), np.flatnonzero(is_tried))
            trial = try_out(some, placing)
            wins = ~trial.overloads & (trial.score_czk < before.score_czk - 1e-6)
            adopt(best, tried[wins], of_homes(trial, np.flatnonzero(wins)))
            has_failed[tried[~wins]] = True
            off_czk_kwh[:, is_tried] = ~trial.overloads * (trial.worth_czk_kwh - old.worth_czk_kwh)
            terms.support_kw[:, tried] = np.where(
                trial.overloads, np.maximum(trial.discharge_kw, before.discharge_kw), old.support_kw
            )
        # The step shrinks when it turns back, so that two answers do not alternate for ever.
        turns_back = (off_czk_kwh * last_off_czk_kwh[:, homes]).sum(axis=0) < 0
        mix[homes] = mix[homes] * np.where(turns_back, MIX_KEPT, 1)
        terms.worth_czk_kwh[:, homes] += np.where(is_tried | has_failed[homes], mix[homes], 1) * off_czk_kwh
        last_off_czk_kwh[:, homes] = off_czk_kwh
        if not (homes := homes[goes_on & (mix[homes] > LEAST_MIX)]).size:
            break
    return best


def adopt(best: Trial, homes: Codes, better: Trial) -> None:
    for mine, theirs in ((best, better), (best.placing, better.placing)):
        for name, values in vars(mine).items():
            if isinstance(values, np.ndarray):
                values[..., homes] = getattr(theirs, name)
