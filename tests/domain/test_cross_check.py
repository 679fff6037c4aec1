"""Counters and power that contradict each other. The homes are synthetic."""

import numpy as np
import pytest

from tests.domain.test_rollup import NAN, PLAIN, rolled
from tests.support.builders import site

DAY = np.arange(1441)
SOLAR = site(battery_kwh=0, battery_kw=0)


def total(rows, name="import_kwh"):
    return sum(getattr(row, name) or 0 for row in rows.values())


def is_whole(rows):
    return all(row.known_s == 900 for row in list(rows.values())[:-1])


@pytest.mark.parametrize("reading", [1000.0, 10432.7])
def test_a_frozen_counter_gives_way_to_the_power(reading):
    rows, faults = rolled(DAY, grid_kw=0.9, import_kwh=reading, export_kwh=5)
    assert (total(rows), set(faults), is_whole(rows)) == (pytest.approx(21.6), {"counter_frozen"}, True)


@pytest.mark.parametrize("frozen_minutes", [30, 70, 80, 400])
@pytest.mark.parametrize("catches_up", [True, False])
def test_a_counter_that_thaws_books_nothing_twice(frozen_minutes, catches_up):
    ran = np.where(100 + frozen_minutes > DAY, np.minimum(DAY, 100), DAY - frozen_minutes * (not catches_up))
    rows, _ = rolled(DAY, grid_kw=2, import_kwh=500.3 + ran / 30)
    assert total(rows) == pytest.approx(48, abs=0.05)


@pytest.mark.parametrize("every_minutes", [15, 60])
def test_a_counter_that_is_refreshed_now_and_then_is_sound(every_minutes):
    minutes = np.arange(241)
    counter = 100.2 + 11 * (minutes // every_minutes * every_minutes) / 60
    rows, faults = rolled(minutes, grid_kw=11, import_kwh=counter)
    assert ([row.import_kwh for row in rows.values()][:16], faults) == ([2.75] * 16, [])


def test_a_late_refresh_is_booked_when_the_car_really_ran():
    minutes = np.arange(61)
    counter = 100.2 + 11 * np.maximum((minutes - 7) // 15 * 15 + 7 - 30, 0) / 60
    rows, _ = rolled(minutes, grid_kw=11.0 * (minutes >= 30), import_kwh=counter)
    assert [row.import_kwh for row in rows.values()][:4] == [0, 0, 2.75, 2.75]


@pytest.mark.parametrize("kw", [0.2, 0.9, 3])
def test_a_counter_in_whole_kwh_is_sound(kw):
    rows, faults = rolled(DAY, grid_kw=kw, import_kwh=np.floor(100 + kw * DAY / 60))
    assert (total(rows), faults) == (pytest.approx(24 * kw, rel=0.005), [])


@pytest.mark.parametrize(("every_s", "kw"), [(10, 0.3), (10, 3), (1, 3), (900, 0.3)])
@pytest.mark.parametrize("scale", [1000, 0.001])
def test_a_counter_in_the_wrong_unit_is_flagged_and_not_booked(every_s, kw, scale):
    minutes = np.arange(0, 86_401, every_s) / 60
    rows, faults = rolled(minutes, grid_kw=kw, import_kwh=(20 + kw * minutes / 60) * scale)
    assert (total(rows), bool(faults)) == (pytest.approx(24 * kw, rel=0.021), True)


@pytest.mark.parametrize(
    ("grid_kw", "counter", "kind"), [(-2, "import_kwh", "grid_sign"), (2, "export_kwh", "counters_swapped")]
)
def test_what_cannot_be_exported_settles_a_wrong_sign_or_a_swap(grid_kw, counter, kind):
    counters = {"import_kwh": 7.5, "export_kwh": 7.5, counter: 100 + DAY / 30}
    rows, faults = rolled(DAY, PLAIN, grid_kw=grid_kw, **counters)
    assert (total(rows), total(rows, "export_kwh"), set(faults)) == (pytest.approx(48), 0, {kind})
    assert (rows[5].load_kw is None) == (kind == "grid_sign")


def test_where_nothing_can_tell_which_is_wrong_the_energy_is_unknown():
    rows, faults = rolled(DAY, SOLAR, grid_kw=2, pv_kw=5, import_kwh=7.5, export_kwh=100 + DAY / 30)
    assert ({(row.import_kwh, row.export_kwh, row.known_s) for row in rows.values()}, set(faults)) == (
        {(None, None, 0)},
        {"energy_unknown"},
    )


def test_a_sunrise_between_two_snapshots_does_not_put_the_blame_on_the_counters():
    minutes = np.arange(0, 300, 5)
    is_sunny = minutes >= 40
    given = 100.5 + np.maximum(minutes - 35.5, 0) / 15
    rows, faults = rolled(
        minutes, SOLAR, grid_kw=4.0 * is_sunny, pv_kw=4.2 * is_sunny, import_kwh=7.5, export_kwh=given
    )
    assert ({rows[quarter].import_kwh for quarter in range(3, 19)}, set(faults)) == (
        {None},
        {"energy_unknown"},
    )


def test_a_frozen_power_does_not_overrule_a_counter_at_rest():
    rows, faults = rolled(
        DAY, SOLAR, grid_kw=3, pv_kw=5 + np.sin(DAY), import_kwh=7.5, export_kwh=100 + DAY / 30
    )
    assert (total(rows), total(rows, "export_kwh"), set(faults)) == (0, pytest.approx(48), {"power_frozen"})


def test_a_dead_power_is_flagged_and_teaches_the_forecast_nothing():
    rows, faults = rolled(DAY, grid_kw=0, import_kwh=100.01 + DAY / 30)
    assert (total(rows), set(faults), rows[5].load_kw) == (pytest.approx(48), {"power_doubted"}, None)


def test_phases_that_import_and_export_at_once_are_no_fault():
    rows, faults = rolled(
        DAY, SOLAR, grid_kw=0.01, pv_kw=2, import_kwh=9 + DAY / 100, export_kwh=3 + DAY / 101
    )
    assert (total(rows), faults) == (pytest.approx(14.4), [])


def test_the_night_settles_a_swap_for_the_day_after_it():
    is_day = DAY >= 600
    taken, given = np.minimum(DAY, 600) / 30, np.maximum(DAY - 600, 0) / 20
    rows, _ = rolled(
        DAY,
        SOLAR,
        grid_kw=np.where(is_day, -3, 2),
        pv_kw=4.0 * is_day,
        import_kwh=9.1 + given,
        export_kwh=9.1 + taken,
    )
    assert (total(rows), total(rows, "export_kwh"), is_whole(rows)) == (
        pytest.approx(20),
        pytest.approx(42),
        True,
    )


def test_the_counters_serve_alone_where_the_power_is_absent():
    rows, faults = rolled(DAY, grid_kw=NAN, import_kwh=100 + DAY / 30, export_kwh=3)
    assert (total(rows), total(rows, "export_kwh"), faults, is_whole(rows)) == (
        pytest.approx(48),
        0,
        [],
        True,
    )


@pytest.mark.parametrize(("step_kwh", "refresh_minutes"), [(1, 1), (0.001, 15)])
def test_phases_that_cancel_out_are_booked_from_a_coarse_or_slow_counter(step_kwh, refresh_minutes):
    kwh = (DAY // refresh_minutes * refresh_minutes / 180 // step_kwh * step_kwh).round(3)
    rows, faults = rolled(DAY, SOLAR, grid_kw=0, pv_kw=2, import_kwh=500 + kwh, export_kwh=300 + kwh)
    assert (total(rows), faults) == (pytest.approx(8, abs=0.01), [])


@pytest.mark.parametrize(("step_kwh", "refresh_minutes"), [(1, 1), (0.1, 1), (0.001, 15)])
@pytest.mark.parametrize("kw", [0.3, 4])
def test_a_home_that_sits_at_its_export_limit_is_sound(step_kwh, refresh_minutes, kw):
    given = (DAY // refresh_minutes * refresh_minutes * kw / 60 // step_kwh * step_kwh).round(3)
    rows, faults = rolled(
        DAY, SOLAR, grid_kw=-kw, pv_kw=6 + np.sin(DAY), import_kwh=500, export_kwh=300 + given
    )
    assert (total(rows, "export_kwh"), faults, is_whole(rows)) == (pytest.approx(24 * kw, rel=0.02), [], True)


def test_one_snapshot_under_a_cloud_does_not_overrule_the_counters():
    minutes = np.arange(0, 300, 15)
    is_dull = minutes == 120
    powers = {"grid_kw": np.where(is_dull, 2, -2), "pv_kw": np.where(is_dull, 0.5, 4.5)}
    rows, faults = rolled(
        minutes, SOLAR, import_kwh=7 + minutes / 600, export_kwh=9.1 + minutes / 30, **powers
    )
    assert (total(rows), total(rows, "export_kwh"), faults) == (pytest.approx(0.475), pytest.approx(9.5), [])


@pytest.mark.parametrize("scale", [10, 0.1])
def test_a_counter_with_the_wrong_scale_beside_a_living_power_is_unknown(scale):
    kw = 1 + np.sin(DAY) / 3
    rows, faults = rolled(DAY, grid_kw=kw, import_kwh=9.1 + scale * kw.cumsum() / 60)
    assert ({rows[quarter].import_kwh for quarter in range(2, 95)}, set(faults)) == (
        {None},
        {"energy_unknown"},
    )


def test_a_flow_is_never_booked_both_ways_from_one_sample_a_quarter_hour():
    minutes = np.arange(0, 300, 15)
    given = 100.5 + np.maximum(minutes - 120, 0) / 15
    rows, _ = rolled(
        minutes, SOLAR, grid_kw=4.0 * (minutes >= 120), pv_kw=5, import_kwh=7.5, export_kwh=given
    )
    assert total(rows) == 0
