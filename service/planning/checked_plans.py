"""Plans that passed the checker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimizer import planner
from optimizer.checker import find_faults
from optimizer.model import Plans, Problems, of_homes
from optimizer.phases import grid_beside
from service.planning.plan_documents import OPTIMISED, SELF_CONSUMPTION, Document, Labels, plan_documents
from service.planning.plan_limits import add_limits, name_oversized_devices


@dataclass(frozen=True)
class Outcome:
    plan: Document | None
    """None only if self-consumption failed the checker too."""
    fault: str | None = None


def checked_plans(problems: Problems, labels: Sequence[Labels], places: int) -> list[Outcome]:
    """One outcome for each home. A plan that fails the checker gives way to self-consumption."""
    try:
        documents, faults = _publishable(problems, planner.plan(problems), labels, OPTIMISED, places)
        outcomes = [Outcome(one) for one in documents]
    except Exception as error:
        if len(labels) > 1:
            return _one_half_at_a_time(problems, labels, places)
        faults, outcomes = {0: f"the planner failed: {error!r}"}, [Outcome(None)]
    if faults:
        refused = of_homes(replace(problems, devices=()), np.array(list(faults)))
        safe = planner.plan_self_consumption(refused)
        documents, unsafe = _publishable(
            refused, safe, [labels[home] for home in faults], SELF_CONSUMPTION, places
        )
        for position, (home, fault) in enumerate(faults.items()):
            outcomes[home] = Outcome(None if position in unsafe else documents[position], fault)
    return outcomes


def _publishable(
    problems: Problems, plans: Plans, labels: Sequence[Labels], strategy: str, places: int
) -> tuple[list[Document], dict[int, str]]:
    """The documents, and the checker's faults by home."""
    limited = replace(problems, grid=grid_beside(problems, plans.device_kw))
    documents = plan_documents(limited, plans, labels, strategy, places)
    add_limits(documents, limited, places)
    name_oversized_devices(documents, problems, labels)
    return documents, find_faults(problems, plans, told=limited.grid)


def _one_half_at_a_time(problems: Problems, labels: Sequence[Labels], places: int) -> list[Outcome]:
    """So that one home's devices cannot cost the others their plans."""
    return [
        outcome
        for homes in np.array_split(np.arange(len(labels)), 2)
        for outcome in checked_plans(of_homes(problems, homes), [labels[home] for home in homes], places)
    ]
