"""The four levels that a controller follows."""

import numpy as np

from optimizer.control import Reach
from optimizer.model import Battery, Flags, Floats, Levels
from optimizer.pieces import FROM_GRID, FROM_SOLAR, FROM_SPILL, TO_GRID, TO_HOUSE
from optimizer.schedule import Schedule

_TOLERANCE_KW = 1e-7


def derive_levels(schedule: Schedule, battery: Battery, reach: Reach) -> Levels:
    """Levels that are in order, and that lead to the planned energy when the forecast comes true.

    The break-even energies do that by themselves in an ordinary period. Under a grid limit or a
    negative price the plan can stop where no level does, so the nearest level is moved to it.
    """
    break_even_kwh, battery_kw, battery_kwh = schedule.target_kwh, schedule.battery_kw, schedule.battery_kwh
    grid_kwh = np.where(battery.grid_charging, break_even_kwh[FROM_GRID], 0)
    # Surplus that cannot be sold at a gain is free, but no better than free.
    solar_kwh = np.maximum(np.minimum(break_even_kwh[FROM_SOLAR], break_even_kwh[FROM_SPILL]), grid_kwh)
    house_kwh = np.maximum(break_even_kwh[TO_HOUSE], grid_kwh)
    export_kwh = np.maximum(break_even_kwh[TO_GRID], np.maximum(house_kwh, solar_kwh))
    export_kwh = np.where(battery.export, export_kwh, battery.capacity_kwh)

    def over(power_kw: Floats | float) -> Flags:
        return battery_kw > power_kw + _TOLERANCE_KW

    def under(power_kw: Floats | float) -> Flags:
        return battery_kw < power_kw - _TOLERANCE_KW

    def moved(level_kwh: Floats, up: Flags, down: Flags) -> Floats:
        level_kwh = np.where(up, np.maximum(level_kwh, battery_kwh), level_kwh)
        return np.where(down, np.minimum(level_kwh, battery_kwh), level_kwh)

    buys, sells = over(reach.solar_charge_kw), under(-reach.discharge_kw)
    spares_solar = (reach.solar_charge_kw > 0) & under(reach.solar_charge_kw)
    spares_house = (reach.discharge_kw > 0) & over(-reach.discharge_kw)
    return Levels(
        grid_charge_below_kwh=moved(grid_kwh, up=buys, down=under(reach.grid_charge_kw)),
        solar_charge_below_kwh=moved(solar_kwh, up=over(0), down=spares_solar | sells),
        discharge_above_kwh=moved(house_kwh, up=spares_house | buys, down=under(0)),
        export_above_kwh=moved(export_kwh, up=over(-reach.export_kw), down=sells),
    )
