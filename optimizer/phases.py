"""Limits on each phase, as limits on the sum.

The base load, the PV, the battery and three-phase devices are spread evenly over the phases. So once the
one-phase devices are placed, the busiest phase is full at a known total import, and the idlest at a known
total export. The battery is planned within those totals, and a controller is told them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimizer.model import Appliance, Car, Device, Flags, Floats, Grid, Heater, Problems, Switched

# Past this multiple of a phase's limit, even a home that imports nothing in all would overload that phase.
_MOST_UNEVEN = 1.5


def has_phase_limits(problems: Problems) -> bool:
    return bool(np.isfinite(problems.phases.import_kw).any())


def grid_beside(problems: Problems, device_kw: Sequence[Floats]) -> Grid:
    """The limits on the sum in each period, while the devices run at these powers."""
    grid, phases = problems.grid, problems.phases
    if not has_phase_limits(problems):
        return grid
    least_kw, most_kw, total_kw = _one_phase_kw(problems, device_kw)
    return Grid(
        np.clip(phases.count * (phases.import_kw - most_kw) + total_kw, 0, grid.import_limit_kw),
        np.clip(phases.count * (phases.export_kw + least_kw) - total_kw, 0, grid.export_limit_kw),
    )


def with_devices_as_load(problems: Problems, device_kw: Sequence[Floats]) -> Problems:
    """What is left for the battery to plan."""
    load_kw = problems.load_kw + sum(device_kw)
    return replace(problems, load_kw=load_kw, grid=grid_beside(problems, device_kw), devices=())


def headroom_kw(problems: Problems, device: Device, others_kw: Sequence[Floats], supply_kw: Floats) -> Floats:
    """The most that `device` may draw beside the others, while PV and battery give `supply_kw`."""
    devices_kw = sum(others_kw)
    net_kw = problems.load_kw + devices_kw - supply_kw
    in_all_kw = grid_beside(problems, others_kw).import_limit_kw - net_kw
    if not has_phase_limits(problems):
        return in_all_kw
    phases = problems.phases
    _, most_kw, total_kw = _one_phase_kw(problems, others_kw)
    even_kw = (devices_kw - total_kw) / phases.count
    on_three_kw = np.minimum(in_all_kw, phases.count * (phases.devices_kw - even_kw - most_kw))
    on_three_kw = np.where(most_kw > _MOST_UNEVEN * phases.import_kw + 1e-9, -1, on_three_kw)
    if not (is_on_one := is_on_one_phase(problems, device)).any():
        return on_three_kw
    phase_kw = np.minimum(phases.import_kw - (net_kw - total_kw) / phases.count, phases.devices_kw - even_kw)
    phase_kw = np.minimum(phase_kw, _MOST_UNEVEN * phases.import_kw)
    named_kw, unnamed_kw = _by_phase_kw(problems, others_kw)
    shared_kw = np.where(
        device.phase > 0, np.choose(device.phase - 1, named_kw, mode="clip") + unnamed_kw, most_kw
    )
    on_one_kw = np.minimum(phase_kw - shared_kw, problems.grid.import_limit_kw - net_kw)
    # Nothing more starts while another phase is over its limit.
    return np.where(is_on_one, on_one_kw * (on_three_kw > -1e-9) * (on_one_kw > 0), on_three_kw)


def busiest_phase_kw(problems: Problems, device_kw: Sequence[Floats]) -> Floats:
    """What the devices alone put on it."""
    _, most_kw, total_kw = _one_phase_kw(problems, device_kw)
    return np.asarray(most_kw + (sum(device_kw) - total_kw) / problems.phases.count)


def is_on_one_phase(problems: Problems, device: Device) -> Flags:
    """On one phase of three."""
    return np.asarray((device.phases == 1) & (problems.phases.count == 3))


def most_power_kw(device: Device) -> Floats:
    if isinstance(device, Car):
        return device.max_kw
    if isinstance(device, Appliance):
        return np.asarray(np.nanmax(np.vstack([device.profile_kw, device.committed_kw]), axis=0))
    assert isinstance(device, Switched | Heater)
    return device.power_kw


def least_power_kw(device: Device) -> Floats:
    """The room without which it cannot run."""
    return device.min_kw if isinstance(device, Car) else most_power_kw(device)


def _one_phase_kw(problems: Problems, device_kw: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
    """The one-phase devices' power on the idlest phase, on the busiest, and in all.

    Those that name no phase are taken to be on the busiest.
    """
    if not problems.devices:
        nothing_kw = np.zeros_like(problems.load_kw)
        return nothing_kw, nothing_kw, nothing_kw
    named_kw, unnamed_kw = _by_phase_kw(problems, device_kw)
    return named_kw.min(axis=0), named_kw.max(axis=0) + unnamed_kw, named_kw.sum(axis=0) + unnamed_kw


def _by_phase_kw(problems: Problems, device_kw: Sequence[Floats]) -> tuple[Floats, Floats]:
    """One-phase power on each of the three phases, and on a phase that is not named."""
    power_kw = np.zeros((4, *problems.load_kw.shape))
    for device, own_kw in zip(problems.devices, device_kw, strict=True):
        is_on_one = is_on_one_phase(problems, device)
        for phase in np.unique(device.phase * is_on_one):
            power_kw[phase] += own_kw * (is_on_one & (device.phase == phase))
    return power_kw[1:], power_kw[0]
