"""A home's load and PV, from whichever of its flows were measured."""

from collections.abc import Mapping

import numpy as np

from connectors.files.home.sensor import Floats, Role
from domain.errors import InputError


def load_and_pv_kw(flows_kw: Mapping[Role, Floats]) -> tuple[Floats, Floats, list[str]]:
    """A battery that the home already has is taken out, since the backtest runs its own."""
    zero = np.zeros_like(next(iter(flows_kw.values())))
    pv, taken, fed, charge, discharge = (
        flows_kw.get(role, zero) for role in ("pv", "import", "export", "charge", "discharge")
    )
    if "load" in flows_kw and ("pv" in flows_kw or "export" not in flows_kw):
        unused = [role for role in flows_kw if role not in ("load", "pv")]
        notes = [f"the load is known, so these flows are not needed: {', '.join(unused)}"] * bool(unused)
        return flows_kw["load"], pv, notes
    if "load" in flows_kw and "import" not in flows_kw:
        # Distributors call the import consumption.
        as_import: dict[Role, Floats] = {role: kw for role, kw in flows_kw.items() if role != "load"}
        load, pv, notes = load_and_pv_kw(as_import | {"import": flows_kw["load"]})
        return load, pv, ["beside export and with no PV, the load was taken for the import", *notes]
    if "import" not in flows_kw and not (fed < 0).any():
        raise InputError(
            f"the files hold only {' and '.join(flows_kw)}; add the load or the import with another --meter, "
            "or name it with --read-as NAME=import"
        )
    notes = _battery_notes(flows_kw)
    net = taken - fed + discharge - charge
    if "load" in flows_kw:
        return (
            flows_kw["load"],
            np.maximum(flows_kw["load"] - net, 0),
            [*notes, "the PV is the load less the grid"],
        )
    if "pv" not in flows_kw:
        if notes or (taken < 0).any() or (fed < 0).any():
            return np.maximum(net, 0), np.maximum(-net, 0), notes
        return taken, fed, notes
    if "export" not in flows_kw and not (taken < 0).any():
        notes.append(
            "there is PV but no export, so all of it counts as used at home. "
            "If some was exported, the load is too high and the saving wrong; "
            "add the export with another --meter"
        )
    load = net + pv
    if (lacking_kwh := -np.nansum(np.minimum(load, 0)) / 4) > 0.1 * np.nansum(np.abs(load)) / 4:
        raise InputError(
            f"{lacking_kwh:.1f} kWh more leave the home than enter it, so a flow is missing, swapped or "
            "in another unit; --read-as NAME=ROLE,UNIT says what each is"
        )
    # Sensors tick at different moments. What is cut off the load goes to the PV, which keeps the grid's flow.
    return (
        np.maximum(load, 0),
        pv - np.minimum(load, 0),
        [*notes, "the load is what enters the home less what leaves"],
    )


def _battery_notes(flows_kw: Mapping[Role, Floats]) -> list[str]:
    battery = {role: kw for role, kw in flows_kw.items() if role in ("charge", "discharge")}
    if len(battery) == 1 and not any((kw < 0).any() for kw in battery.values()):
        lacking = "charge" if "discharge" in battery else "discharge"
        raise InputError(f"the battery's {lacking} is missing; --read-as NAME={lacking} names it")
    return ["the home's own battery was taken out of the readings"] * bool(battery)
