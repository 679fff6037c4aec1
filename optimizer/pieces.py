"""One period's cost as a piecewise-linear function of the change in stored energy.

As battery power rises it draws on three sources in turn: export forgone, PV that would be curtailed,
and import. Their order depends on the curtailment. Cut once more where discharge turns into charge,
they make four pieces, some of no length.
"""

from dataclasses import dataclass

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.control import reach_of_levels, stored_change_kwh
from optimizer.model import CURTAIL_ALL, CURTAIL_NONE, Codes, Floats, Problems

PIECE_COUNT = 4
# The kinds of piece. The first four are priced anew in each period, and give the four levels.
TO_GRID, TO_HOUSE, FROM_SOLAR, FROM_GRID, TO_SPILL, FROM_SPILL, TO_OVERLOAD = range(7)
PERIOD_KINDS = 4
IS_CHARGE = np.array([False, False, True, True, False, True, False])

# Dearer than any price that a problem may hold, so the import limit gives way last.
OVERLOAD_CZK_KWH = 1e5
# Keeps a lossless battery from cycling for nothing.
FRICTION_CZK_KWH = 1e-7

_EXPORT, _SPILL, _IMPORT, _OVERLOAD = range(4)
_SOURCES_BY_CURTAILMENT = np.array(
    [
        [_SPILL, _EXPORT, _IMPORT, _OVERLOAD],
        [_EXPORT, _SPILL, _IMPORT, _OVERLOAD],
        [_EXPORT, _IMPORT, _SPILL, _OVERLOAD],
    ]
)
_KIND_BY_SOURCE = np.array(
    [[TO_GRID, FROM_SOLAR], [TO_SPILL, FROM_SPILL], [TO_HOUSE, FROM_GRID], [TO_OVERLOAD, FROM_GRID]]
)
_KINDS = _KIND_BY_SOURCE[_SOURCES_BY_CURTAILMENT].ravel()


@dataclass(frozen=True)
class Pieces:
    edges_kwh: Floats
    """(5, periods, homes): from the deepest discharge to the fullest charge."""
    kinds: Codes
    """(4, periods, homes)"""
    kind_czk_kwh: Floats
    """(7, periods, homes): the price of each kind, per stored kWh."""

    @property
    def length_kwh(self) -> Floats:
        return np.diff(self.edges_kwh, axis=0)

    @property
    def price_czk_kwh(self) -> Floats:
        return self.by_piece(self.kind_czk_kwh)

    def by_piece(self, by_kind: Floats) -> Floats:
        cells = self.kinds[0].size
        index: Codes = self.kinds * cells + np.arange(cells).reshape(by_kind.shape[1:])
        return by_kind.take(index)


def cut_pieces(problems: Problems, curtail: Codes) -> Pieces:
    load_kw, pv_kw, grid, battery = problems.load_kw, problems.pv_kw, problems.grid, problems.battery
    reach = reach_of_levels(load_kw, pv_kw, curtail, battery, grid)
    # Without a price the battery does self-consumption and nothing more.
    unpriced = np.isnan(problems.buy_czk_kwh)
    deepest_kw = np.minimum(load_kw + grid.export_limit_kw, battery.discharge_kw)
    lowest_kw = -np.where(unpriced | ~battery.export, reach.discharge_kw, deepest_kw)
    highest_kw = np.where(unpriced | ~battery.grid_charging, reach.solar_charge_kw, reach.grid_charge_kw)

    # The battery powers at which the first, second and third source run out.
    first_kw = np.where(curtail == CURTAIL_NONE, pv_kw - grid.export_limit_kw, 0) - load_kw
    second_kw = np.where(curtail == CURTAIL_ALL, grid.import_limit_kw, pv_kw) - load_kw
    third_kw = grid.import_limit_kw + pv_kw - load_kw
    turn_kw = np.minimum(third_kw, 0)
    inner_kw = [
        np.minimum(first_kw, turn_kw),
        np.clip(turn_kw, first_kw, second_kw),
        np.maximum(second_kw, turn_kw),
    ]
    edges_kw = np.clip(np.stack([lowest_kw, *inner_kw, highest_kw]), lowest_kw, highest_kw)

    middle_kw = (edges_kw[:-1] + edges_kw[1:]) / 2
    step = (middle_kw > first_kw).astype(np.intp) + (middle_kw > second_kw) + (middle_kw > third_kw)
    return Pieces(
        edges_kwh=stored_change_kwh(edges_kw, battery, QUARTER_HOURS),
        kinds=_KINDS[curtail * 8 + step * 2 + (middle_kw > 0)],
        kind_czk_kwh=_kind_prices(problems),
    )


def filled(price_czk_kwh: Floats) -> Floats:
    """The mean stands in for a missing price, so that the periods before a gap leave something for it."""
    unpriced = np.isnan(price_czk_kwh)
    if not unpriced.any():
        return price_czk_kwh
    mean_czk_kwh = np.nansum(price_czk_kwh, axis=0) / np.maximum((~unpriced).sum(axis=0), 1)
    return np.where(unpriced, np.maximum(mean_czk_kwh, 0), price_czk_kwh)


def _kind_prices(problems: Problems) -> Floats:
    battery = problems.battery

    def discharge(price_czk_kwh: Floats | float) -> Floats:
        return (price_czk_kwh - battery.wear_czk_kwh) * battery.discharge_efficiency - FRICTION_CZK_KWH

    def charge(price_czk_kwh: Floats | float) -> Floats:
        return price_czk_kwh / battery.charge_efficiency + FRICTION_CZK_KWH

    buy = filled(problems.buy_czk_kwh)
    sell = np.where(problems.grid.export_limit_kw > 0, filled(problems.sell_czk_kwh), 0)
    by_kind = [discharge(sell), discharge(buy), charge(sell), charge(buy), discharge(0), charge(0)]
    return np.stack(np.broadcast_arrays(*by_kind, discharge(OVERLOAD_CZK_KWH)))
