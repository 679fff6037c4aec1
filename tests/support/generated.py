"""Hypothesis strategies for homes."""

import numpy as np
from hypothesis import strategies as st

from tests.support.problems import make_problems

NAN = float("nan")


def tenths(lowest, highest):
    """Round numbers, which bring out ties and exact boundaries."""
    return st.integers(round(lowest * 10), round(highest * 10)).map(lambda number: number / 10)


@st.composite
def homes(draw, is_wild):
    periods = draw(st.integers(1, 24))

    def series(values):
        return np.array(draw(st.lists(values, min_size=periods, max_size=periods)))

    buy = series(tenths(-15, 15) | st.just(NAN) if is_wild else tenths(0, 15))
    capacity = draw(tenths(0, 20))
    floor = capacity * draw(tenths(0, 0.5))
    return make_problems(
        buy,
        sell=series(tenths(-15, 15)) if is_wild else buy - series(tenths(0, 8)),
        load=series(tenths(0, 9)),
        pv=series(st.just(0.0) | tenths(0, 12)),
        import_limit=draw(st.sampled_from([0, 4, 17.25] if is_wild else [6, 9, 17.25])),
        export_limit=draw(st.sampled_from([0, 2, 10])),
        capacity_kwh=capacity,
        min_kwh=floor,
        energy_kwh=min(capacity, draw(tenths(0, 1)) * capacity + (0 if is_wild else floor)),
        charge_kw=draw(tenths(0, 10)),
        discharge_kw=draw(tenths(0, 10)),
        charge_efficiency=draw(st.sampled_from([0.8, 0.95, 1])),
        discharge_efficiency=draw(st.sampled_from([0.8, 0.95, 1])),
        wear_czk_kwh=draw(st.sampled_from([0, 0.5, 2])),
        end_value_czk_kwh=draw(tenths(0, 10)),
    )
