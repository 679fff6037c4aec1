"""Alternate between the devices and the battery, and keep only what truly costs less."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.devices.turns import Placing, Terms, goal_cost_czk, late_czk, take_turns
from optimizer.devices.worth import stored_worth_czk_kwh
from optimizer.meter import cost_czk, settle_grid_kw
from optimizer.model import Codes, Flags, Floats, Problems, of_homes
from optimizer.pieces import OVERLOAD_CZK_KWH, filled
from optimizer.schedule import schedule_battery

MAX_ROUNDS = 14
MIN_GAIN_CZK = 0.02
MIX = 0.5
PULL_KEPT = 0.3
PULL = 0.5


@dataclass(frozen=True)
class Trial:
    """A placing, with the battery scheduled around it."""

    placing: Placing
    score_czk: Floats
    overloads: Flags
    """A device runs by choice while the import limit is broken."""
    worth_czk_kwh: Floats
    discharge_kw: Floats


def try_out(problems: Problems, placing: Placing) -> Trial:
    loaded = replace(problems, load_kw=problems.load_kw + placing.power_kw.sum(axis=0))
    schedule = schedule_battery(loaded)
    grid_kw = settle_grid_kw(
        loaded.load_kw + schedule.battery_kw, loaded.pv_kw, schedule.curtail, loaded.grid
    )
    overload_kw = grid_kw - problems.grid.import_limit_kw
    overload_kw[overload_kw <= 1e-6] = 0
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
    bare = try_out(problems, committed_placing(problems))
    no_pull = np.zeros_like(bare.score_czk)
    # The first placing does without the battery's support, so it cannot overload.
    terms = Terms(bare.worth_czk_kwh, np.zeros_like(bare.discharge_kw), bare.placing.power_kw, no_pull)
    best = try_out(problems, take_turns(problems, order, bare.placing, terms)[0])
    terms = Terms(
        worth_czk_kwh=bare.worth_czk_kwh + MIX * (best.worth_czk_kwh - bare.worth_czk_kwh),
        support_kw=terms.support_kw + problems.battery.discharge_kw,
        anchor_kw=best.placing.power_kw,
        pull_czk_kwh=no_pull,
    )
    homes = np.arange(len(no_pull))
    is_fresh = np.zeros(len(homes), dtype=bool)
    for _ in range(MAX_ROUNDS):
        some, before, old = of_homes((problems, best, terms), homes)
        placing, gain_czk = take_turns(some, order, before.placing, old)
        is_promising = gain_czk > MIN_GAIN_CZK
        stale = homes[~is_promising & ~is_fresh[homes]]
        terms.worth_czk_kwh[:, stale] = best.worth_czk_kwh[:, stale]
        terms.pull_czk_kwh[stale] = 0
        is_fresh[stale] = True
        promising = np.flatnonzero(is_promising)
        homes = homes[promising]
        if homes.size:
            some, before, old, placing, gain_czk = of_homes((some, before, old, placing, gain_czk), promising)
            trial = try_out(some, placing)
            wins = ~trial.overloads & (trial.score_czk < before.score_czk - 1e-6)
            adopt(best, homes[wins], of_homes(trial, np.flatnonzero(wins)))
            is_fresh[homes[wins]] = False
            mix = np.where(trial.overloads, 0, MIX)
            terms.worth_czk_kwh[:, homes] += mix * (trial.worth_czk_kwh - old.worth_czk_kwh)
            moved_kwh = QUARTER_HOURS * np.abs(placing.power_kw - before.placing.power_kw).sum(axis=(0, 1))
            pull = PULL * gain_czk / moved_kwh
            terms.pull_czk_kwh[homes] = np.where(wins | trial.overloads, PULL_KEPT * old.pull_czk_kwh, pull)
            terms.support_kw[:, homes] = np.where(
                trial.overloads, np.maximum(trial.discharge_kw, before.discharge_kw), old.support_kw
            )
        homes = np.union1d(homes, stale)
        if not homes.size:
            break
    return best


def adopt(best: Trial, homes: Codes, better: Trial) -> None:
    for mine, theirs in ((best, better), (best.placing, better.placing)):
        for name, values in vars(mine).items():
            if isinstance(values, np.ndarray):
                values[..., homes] = getattr(theirs, name)
