import numpy as np
import pytest

from domain.days import quarters_of_day
from optimizer.forecast import HISTORY_QUARTERS, forecast_load_kw, forecast_pv_kw
from optimizer.profiles import typical_load_kw, typical_pv_kw_per_kwp, wall_clock_slots
from tests.support.builders import day

YEAR = range(quarters_of_day(day("2026-01-01")).start, quarters_of_day(day("2027-01-01")).start)
NEVER = np.zeros((HISTORY_QUARTERS, 1), dtype=bool)


def past_of(horizon):
    return range(horizon.start - HISTORY_QUARTERS, horizon.start)


def test_habits_keep_their_wall_clock_time_over_a_clock_change():
    horizon = quarters_of_day(day("2026-03-30"))
    history_kw = (wall_clock_slots(past_of(horizon)) == 28)[:, None] * 3.0
    forecast_kw = forecast_load_kw(history_kw, horizon, np.ones((96, 1)))
    assert forecast_kw[:, 0].tolist() == [0] * 28 + [3] + [0] * 67


def test_unknown_history_is_not_zero():
    horizon = quarters_of_day(day("2026-02-10"))
    history_kw = np.full((HISTORY_QUARTERS, 1), np.nan)
    history_kw[[0, 96]] = [[2], [4]]
    assert forecast_load_kw(history_kw, horizon, np.full((96, 1), 0.4))[:2, 0].tolist() == [3, 0.4]


def test_a_new_site_gets_a_believable_year():
    assert typical_load_kw(YEAR, ["D02d", "D57d"]).sum(axis=0) / 4 == pytest.approx([3500, 9000], rel=0.01)
    assert typical_pv_kw_per_kwp(YEAR).sum() / 4 == pytest.approx(1000, rel=0.05)


def test_a_new_sites_pv_follows_the_sun():
    horizon = quarters_of_day(day("2026-06-21"))
    pv_kw = forecast_pv_kw(np.full((HISTORY_QUARTERS, 1), np.nan), NEVER, horizon, np.array([8.0]))[:, 0]
    assert pv_kw.argmax() // 4 in (12, 13)
    assert pv_kw[:16].max() == pv_kw[88:].max() == 0


def test_curtailed_pv_does_not_teach_that_the_sky_was_dark():
    horizon = quarters_of_day(day("2026-05-02"))
    history_kw, curtailed = np.full((HISTORY_QUARTERS, 1), 5.0), NEVER.copy()
    history_kw[-96:], curtailed[-96:] = 0.3, True
    assert forecast_pv_kw(history_kw, curtailed, horizon, np.array([8.0])) == pytest.approx(5)
