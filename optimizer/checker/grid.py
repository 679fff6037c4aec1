"""The rules for the connection to the grid: the sum, and each phase."""

from typing import NamedTuple

import numpy as np

from optimizer.checker.compare import Rules, at_most, between, equal
from optimizer.model import Floats, Grid, Plans, Problems


class Extremes(NamedTuple):
    """The power on the phases that import the least and the most."""

    lowest_kw: Floats
    highest_kw: Floats


def grid_rules(problems: Problems, plans: Plans) -> Rules:
    grid, phases, allowed = problems.grid, problems.phases, allowed_grid(problems, plans)
    grid_kw = plans.grid_kw - plans.overload_kw
    yield "a grid limit is broken", between(-grid.export_limit_kw, grid_kw, grid.import_limit_kw)
    if np.isinf(phases.import_kw).all():
        return
    yield "a phase is overloaded", between(-allowed.export_limit_kw, grid_kw, allowed.import_limit_kw)
    is_forced = np.ones(grid_kw.shape, dtype=bool)
    for device, power_kw in zip(problems.devices, plans.device_kw, strict=True):
        is_forced &= at_most(power_kw, device.committed_kw)
    on_phases = _extremes(problems, plans, plans.grid_kw)
    yield (
        "a device overloads a phase",
        is_forced
        | at_most(on_phases.highest_kw, phases.import_kw) & at_most(-phases.export_kw, on_phases.lowest_kw),
    )
    devices_kw = sum(plans.device_kw, np.zeros_like(grid_kw))
    yield (
        "the devices would overload a phase without the PV and the battery",
        is_forced | at_most(_extremes(problems, plans, devices_kw).highest_kw, phases.devices_kw),
    )


def told_rules(problems: Problems, told: Grid) -> Rules:
    """The levels call for full power, so only these limits hold a controller back."""
    grid = problems.grid
    is_true = equal(told.import_limit_kw, grid.import_limit_kw) & equal(
        told.export_limit_kw, grid.export_limit_kw
    )
    yield "the controller is told a wrong limit", np.broadcast_to(is_true, problems.load_kw.shape)


def allowed_grid(problems: Problems, plans: Plans) -> Grid:
    """The total import and export at which the sum, or the first phase, reaches its limit."""
    grid, phases = problems.grid, problems.phases
    if np.isinf(phases.import_kw).all():
        return grid
    at_rest = _extremes(problems, plans, np.zeros_like(plans.grid_kw))
    return Grid(
        np.minimum(grid.import_limit_kw, phases.count * np.maximum(phases.import_kw - at_rest.highest_kw, 0)),
        np.minimum(grid.export_limit_kw, phases.count * np.maximum(phases.export_kw + at_rest.lowest_kw, 0)),
    )


def _extremes(problems: Problems, plans: Plans, total_kw: Floats) -> Extremes:
    """Of `total_kw`, all but the one-phase devices' power is spread evenly."""
    count = problems.phases.count
    surely_kw, possibly_kw = np.zeros((2, 3, *total_kw.shape))
    even_kw = total_kw
    for device, power_kw in zip(problems.devices, plans.device_kw, strict=True):
        uneven_kw = np.where((device.phases == 1) & (count == 3), power_kw, 0)
        even_kw = even_kw - uneven_kw
        for row, phase in enumerate((1, 2, 3)):
            surely_kw[row] += uneven_kw * (device.phase == phase)
            possibly_kw[row] += uneven_kw * np.isin(device.phase, (0, phase))
    return Extremes(even_kw / count + surely_kw.min(axis=0), even_kw / count + possibly_kw.max(axis=0))
