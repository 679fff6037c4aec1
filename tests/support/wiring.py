"""Enrolled homes planned as the daemon plans them, and their plans judged in amperes.

The judging reads only the published plan and the true wiring, and shares no code with planner or checker.
"""

from dataclasses import replace

import numpy as np

from connectors.mqtt.requests import parse_request
from service.planning.checked_plans import checked_plans
from service.planning.device_models import line_up, model_device, start_cost_czk
from service.planning.plan_documents import Labels
from service.planning.site_limits import fit_to_breakers
from service.planning.site_problems import site_problems

VOLTS = 230
# Plans are published in whole watts.
ROUNDING_KW, ROUNDING_AMPS = 0.002, 0.02


def daemon_problems(sites, outlook, requests, soc_pct=50.0, with_phases=True):
    """`requests` has a list for each site."""

    def model(request):
        spec = parse_request(request)
        return model_device(spec.model_copy(update={"start_cost_czk": start_cost_czk(spec)}), outlook.horizon)

    lineup = line_up([{one["id"]: model(one) for one in of_site} for of_site in requests])
    problems = site_problems(sites, outlook, np.full(len(sites), soc_pct))
    labels = [Labels(outlook.horizon.start, slots) for slots in lineup.slots]
    if with_phases:
        return fit_to_breakers(problems, sites, lineup.devices), labels
    return replace(problems, devices=lineup.devices), labels


def published(problems, labels):
    outcomes = checked_plans(problems, labels, 3)
    assert [outcome.fault for outcome in outcomes if outcome.fault] == []
    return [outcome.plan for outcome in outcomes]


def phase_amps(plan, wiring, phases=3, grid_kw=None):
    """(phases, periods), positive on import. `wiring` gives the phase of each one-phase device, from 1."""
    grid_kw = np.array(plan["grid_kw"] if grid_kw is None else grid_kw)
    amps = np.tile(1000 * grid_kw / phases / VOLTS, (phases, 1))
    for name, phase in wiring.items() if phases == 3 else ():
        device_amps = 1000 * np.array(plan["devices"][name]) / VOLTS
        amps -= device_amps / 3
        amps[phase - 1] += device_amps
    return amps
