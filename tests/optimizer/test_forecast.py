import numpy as np
import pytest

from domain.days import quarters_of_day
from optimizer.forecast.history import HISTORY_QUARTERS
from optimizer.forecast.load import forecast_load_kw
from optimizer.forecast.outlook import Knowledge, look_ahead
from optimizer.forecast.pv import forecast_pv
from optimizer.profiles import (
    clear_sky_pv_kw_per_kwp,
    typical_load_kw,
    typical_pv_kw_per_kwp,
    wall_clock_slots,
)
from tests.support.builders import day, site

YEAR = range(quarters_of_day(day("2026-01-01")).start, quarters_of_day(day("2027-01-01")).start)
NEVER = np.zeros((HISTORY_QUARTERS, 1), dtype=bool)
UNKNOWN = np.full((HISTORY_QUARTERS, 1), np.nan)
MAY_2 = quarters_of_day(day("2026-05-02"))


def past_of(horizon):
    return range(horizon.start - HISTORY_QUARTERS, horizon.start)


def sunny_kw(quarters):
    return 8 * clear_sky_pv_kw_per_kwp(quarters)[:, None]


def pv_ahead(history_kw, horizon=MAY_2, curtailed=NEVER, sky=None):
    span = range(horizon.start - HISTORY_QUARTERS, horizon.stop)
    sky = typical_pv_kw_per_kwp(span)[:, None] if sky is None else sky
    return forecast_pv(history_kw, curtailed, horizon, np.array([8.0]), sky)


def test_habits_keep_their_wall_clock_time_over_a_clock_change():
    horizon = quarters_of_day(day("2026-03-30"))
    history_kw = (wall_clock_slots(past_of(horizon)) == 28)[:, None] * 3.0
    forecast_kw = forecast_load_kw(history_kw, horizon, np.ones((96, 1)))
    assert forecast_kw[:, 0] == pytest.approx([0] * 28 + [3] + [0] * 67)


def test_unknown_history_is_not_zero():
    history_kw = UNKNOWN.copy()
    history_kw[[0, 96]] = 3
    forecast_kw = forecast_load_kw(history_kw, MAY_2, np.full((96, 1), 0.4))
    assert forecast_kw[:2, 0] == pytest.approx([3, 0.4])


def test_a_public_holiday_is_forecast_like_a_weekend():
    monday, saturday = (quarters_of_day(day(text)) for text in ("2026-11-16", "2026-11-21"))
    at_home_kw = np.repeat([1.0] * 5 + [3] * 2 + [1] * 5 + [3] * 2, 96)[:, None]
    week = range(monday.start, saturday.stop)
    by_day_kw = forecast_load_kw(at_home_kw, week, np.zeros((len(week), 1))).reshape(6, 96).mean(axis=1)
    _, holiday, wednesday, _, _, weekend = by_day_kw
    assert min(holiday, weekend) > wednesday + 0.5


def test_the_latest_readings_lift_the_load_and_fade():
    history_kw = np.ones((HISTORY_QUARTERS, 1))
    history_kw[-4:] = 3
    forecast_kw = forecast_load_kw(history_kw, MAY_2, np.zeros((96, 1)))[:, 0]
    assert forecast_kw[0] > 1.5
    assert forecast_kw[24] == pytest.approx(1, abs=0.05)


def test_a_new_site_gets_a_believable_year():
    assert typical_load_kw(YEAR, ["D02d", "D57d"]).sum(axis=0) / 4 == pytest.approx([3500, 9000], rel=0.01)
    assert typical_pv_kw_per_kwp(YEAR).sum() / 4 == pytest.approx(1000, rel=0.05)


def test_a_new_sites_pv_follows_the_sun():
    pv_kw = pv_ahead(UNKNOWN, quarters_of_day(day("2026-06-21"))).mean_kw[:, 0]
    assert pv_kw.argmax() // 4 in (12, 13)
    assert pv_kw[:16].max() == pv_kw[88:].max() == 0


def test_a_roofs_shade_is_learnt():
    history_kw = sunny_kw(past_of(MAY_2)) * (wall_clock_slots(past_of(MAY_2)) >= 48)[:, None]
    pv_kw = pv_ahead(history_kw).mean_kw
    assert pv_kw[:48].max() == 0
    assert pv_kw[48:72] == pytest.approx(sunny_kw(MAY_2)[48:72], rel=0.05)


def test_curtailed_pv_does_not_teach_that_the_sky_was_dark():
    curtailed = np.isin(wall_clock_slots(past_of(MAY_2)) // 4, range(10, 17))[:, None]
    history_kw = np.where(curtailed, 0.3, sunny_kw(past_of(MAY_2)))
    assert pv_ahead(history_kw, curtailed=curtailed).mean_kw.sum() == pytest.approx(
        sunny_kw(MAY_2).sum(), rel=0.1
    )
    assert pv_ahead(history_kw).mean_kw.sum() < 0.5 * sunny_kw(MAY_2).sum()


def test_changeable_weather_gives_a_spread_which_a_weather_forecast_takes_away():
    clearness = np.repeat([1, 0.2] * 7 + [1], 96)[:, None]
    true_kw = clearness * sunny_kw(range(past_of(MAY_2).start, MAY_2.stop))
    blind, told = pv_ahead(true_kw[:-96]), pv_ahead(true_kw[:-96], sky=true_kw / 10)
    assert blind.spread_kw.max() > 1.5
    assert told.spread_kw.max() < 0.2
    assert told.mean_kw == pytest.approx(true_kw[-96:], abs=0.2)


@pytest.mark.parametrize(("today", "periods"), [("2026-02-10", 96), ("2026-03-28", 92), ("2026-10-24", 100)])
def test_a_mornings_horizon_runs_through_tomorrow_on_estimated_prices(today, periods):
    quarters = quarters_of_day(day(today))
    now = quarters.start + 32
    buy = 3.0 + (wall_clock_slots(range(now - HISTORY_QUARTERS, quarters.stop)) == 72)[:, None]
    outlook = look_ahead(Knowledge(now, UNKNOWN, UNKNOWN, buy, buy - 2), [site()])
    assert (len(outlook.horizon), outlook.estimated_periods) == (64 + periods, periods)
    assert outlook.buy_czk_kwh[:, 0] == pytest.approx(3 + (wall_clock_slots(outlook.horizon) == 72))
