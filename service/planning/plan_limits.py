"""What a published plan says about the limits that it was made within."""

from collections.abc import Sequence

import numpy as np

from optimizer.model import Floats, Problems
from optimizer.phases import is_on_one_phase, least_power_kw
from service.planning.plan_documents import Document, Labels


def add_limits(documents: Sequence[Document], problems: Problems, places: int) -> None:
    """A controller follows the levels at full power, so it must know where to stop."""
    for name, limit_kw in vars(problems.grid).items():
        by_home = _by_home(limit_kw.round(places), *problems.load_kw.shape)
        for document, series_kw in zip(documents, by_home, strict=True):
            document[name] = series_kw
    may_export = np.broadcast_to(problems.battery.export, len(documents))
    for document, is_allowed in zip(documents, may_export.tolist(), strict=True):
        document["battery_export"] = is_allowed


def name_oversized_devices(
    documents: Sequence[Document], problems: Problems, labels: Sequence[Labels]
) -> None:
    """Adds the cause to the shortfall of a device that the connection cannot carry."""
    if not problems.devices:
        return
    shape = problems.load_kw.shape
    phase_kw = np.broadcast_to(problems.phases.import_kw, shape).max(axis=0)
    whole_kw = np.broadcast_to(problems.grid.import_limit_kw, shape).max(axis=0)
    whole_kw = np.minimum(whole_kw, problems.phases.count * phase_kw)
    for home, (document, of_home) in enumerate(zip(documents, labels, strict=True)):
        for shortfall in document["shortfalls"]:
            if shortfall["kind"] in ("deadline", "comfort"):
                device = problems.devices[of_home.slots[shortfall["id"]]]
                needs_kw = least_power_kw(device)[home]
                if is_on_one_phase(problems, device)[home] and needs_kw > phase_kw[home]:
                    where, most_kw = " on one phase", phase_kw[home]
                else:
                    where, most_kw = "", whole_kw[home]
                if needs_kw > most_kw:
                    shortfall["message"] += (
                        f" It needs {needs_kw:g} kW{where}, and a plan may draw {most_kw:.2f} kW."
                    )


def _by_home(limit_kw: Floats, periods: int, homes: int) -> list[list[float]]:
    return list(np.broadcast_to(limit_kw, (periods, homes)).T.tolist())
