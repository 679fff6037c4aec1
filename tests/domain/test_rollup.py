import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from domain.rollup import Readings, as_rows, roll_up
from tests.support.builders import site

NAN = float("nan")
PLAIN = site(battery_kwh=0, battery_kw=0, pv_kwp=0)


def rolled(minutes, home=PLAIN, **columns):
    at_s = np.array(minutes, dtype=float) * 60
    values = [
        np.broadcast_to(np.array(columns.get(name, NAN), dtype=float), at_s.shape)
        for name in Readings._fields[1:]
    ]
    (records,), faults, _ = roll_up([(Readings(at_s, *values), home)], range(200))
    return {row.quarter: row for row in as_rows(records, range(200))}, [fault.kind for _, fault in faults[0]]


def test_power_holds_until_the_next_sample_and_the_directions_do_not_cancel():
    rows, _ = rolled([0, 5, 10, 15], grid_kw=[6, -3, 6, 0])
    assert (rows[0].import_kwh, rows[0].export_kwh, rows[0].known_s, rows[0].counter_s) == (1, 0.25, 900, 0)
    assert (rows[1].samples, rows[1].import_kwh, rows[1].known_s) == (1, None, 0)


def test_counters_outrank_power_and_are_shared_over_a_boundary():
    rows, _ = rolled([10, 20], grid_kw=9, import_kwh=[100, 101], export_kwh=[7, 7.2])
    assert [(row.import_kwh, row.export_kwh, row.counter_s) for row in rows.values()] == [(0.5, 0.1, 300)] * 2


def test_counters_that_come_only_now_and_then_are_still_used():
    rows, _ = rolled([0, 5, 10, 15], grid_kw=9, import_kwh=[100, NAN, NAN, 100.3])
    assert rows[0].import_kwh == 0.3


def test_a_short_gap_is_bridged_by_the_counter_but_is_not_heard():
    rows, _ = rolled([0, 60], grid_kw=0, import_kwh=[100, 102])
    assert [(row.import_kwh, row.samples) for row in rows.values()][:4] == [
        (0.5, 1),
        (0.5, 0),
        (0.5, 0),
        (0.5, 0),
    ]


@pytest.mark.parametrize(("minutes", "counter"), [([0, 30], NAN), ([0, 600], [100, 110])])
def test_a_long_gap_is_unknown_and_not_zero(minutes, counter):
    rows, _ = rolled(minutes, grid_kw=4, import_kwh=counter)
    assert [row.import_kwh for row in rows.values()] == [None, None]


@pytest.mark.parametrize(
    ("counter", "kinds"),
    [
        ([5000, 5000.25, 0, 0.25], ["counter_reset"]),
        ([5000, 0, 5000.5, 5000.75], ["counter_reset"]),
        ([0, 250, 500, 750], ["counter_jump"] * 3),
    ],
    ids=["reset", "one zero reading", "watt-hours"],
)
def test_a_faulty_counter_books_no_false_energy(counter, kinds):
    rows, faults = rolled([0, 15, 30, 45], grid_kw=1, import_kwh=counter)
    assert [rows[quarter].import_kwh for quarter in range(3)] == [0.25] * 3
    assert faults == kinds


def test_the_load_is_what_the_grid_pv_and_battery_leave():
    rows, _ = rolled([0, 15], site(), grid_kw=-2.1, pv_kw=5.6, battery_kw=3)
    assert (rows[0].load_kw, rows[0].pv_kw) == (0.5, 5.6)
    rows, _ = rolled([0, 15], site(), grid_kw=-2.1, pv_kw=5.6)
    assert rows[0].load_kw is None


@given(st.lists(st.tuples(st.integers(1, 70), st.floats(0, 15)), min_size=1, max_size=30))
def test_the_quarter_hours_add_up_to_the_counters_rise(steps):
    minutes = np.cumsum([0] + [gap for gap, _ in steps])
    counter = np.cumsum([1000] + [gap / 60 * power_kw for gap, power_kw in steps])
    rows, faults = rolled(minutes, grid_kw=[power_kw for _, power_kw in steps] + [0], import_kwh=counter)
    assert sum(row.import_kwh or 0 for row in rows.values()) == pytest.approx(counter[-1] - 1000, abs=1e-4)
    assert faults == []


def test_sites_that_are_rolled_up_together_do_not_touch():
    random = np.random.default_rng(1)
    sites = [
        (
            Readings(
                np.sort(random.choice(20_000, count, replace=False)) * 1.0,
                *random.random((3, count)),
                *random.random((2, count)).cumsum(1),
            ),
            site(),
        )
        for count in (1, 30, 5, 200)
    ]
    together, *_ = roll_up(sites, range(3, 20))
    for one, records in zip(sites, together, strict=True):
        assert as_rows(roll_up([one], range(3, 20))[0][0], range(3, 20)) == as_rows(records, range(3, 20))
