from decimal import Decimal

import pytest

from config.tariffs import load_price_lists
from domain.days import quarters_of_day
from domain.errors import InputError
from domain.low_tariff import LowTariff
from domain.prices import MarketDay, PricedDay
from domain.rates import Fixing
from domain.site_prices import site_day_prices
from tests.support.builders import day, site

LISTS = load_price_lists()


def prices_of(home, on="2026-02-10", eur_mwh=Decimal(100), fee=350):
    market = MarketDay(day(on), (eur_mwh,) * len(quarters_of_day(day(on))))
    spot = PricedDay(market, Fixing(day(on), Decimal(25)), "ote")
    return site_day_prices(home, spot, LISTS.nearest_tariff(home, day(on)), Decimal(fee))


# (2500 + fee + distribution + 164.24 + 28.30) × 1.21 ÷ 1000
@pytest.mark.parametrize(
    ("area", "fee", "expected"),
    [("cez", 350, "6.1965552"), ("cez", 390, "6.2449552"), ("pre", 350, "5.5164747")],
)
def test_the_buy_price_is_all_in(area, fee, expected):
    assert set(prices_of(site(area=area), fee=fee).buy_czk_kwh) == {Decimal(expected)}


def test_a_quarter_hour_that_the_tariff_splits_is_shared_by_minutes():
    prices = prices_of(site(rate="D25d", low_tariff=LowTariff.parse("22:00-07:20")))
    low, high = Decimal("3.8224384"), Decimal("6.4069379")
    assert (prices.buy_czk_kwh[28], prices.buy_czk_kwh[30], prices.buy_czk_kwh[88]) == (low, high, low)
    assert prices.buy_czk_kwh[29] == pytest.approx((5 * low + 10 * high) / 15)
    assert not prices.estimated


@pytest.mark.parametrize(("on", "low_quarters"), [("2026-10-25", 28), ("2026-03-29", 20)])
def test_windows_follow_the_wall_clock_over_a_clock_change(on, low_quarters):
    buy = prices_of(site(rate="D25d", low_tariff=LowTariff.parse("00:00-06:00")), on).buy_czk_kwh
    assert [price == min(buy) for price in buy] == [True] * low_quarters + [False] * 72


def test_two_tariffs_without_windows_are_high_all_day_and_marked():
    prices = prices_of(site(rate="D25d"))
    assert (set(prices.buy_czk_kwh), prices.estimated) == ({Decimal("6.4069379")}, True)


@pytest.mark.parametrize(
    ("fee", "eur_mwh", "expected"), [(500, 100, 2), (500, 0, -0.5), (0, -20, -0.5), (None, 100, 0)]
)
def test_the_sell_price_is_spot_less_the_fee_or_nothing(fee, eur_mwh, expected):
    home = site(export_fee_czk_mwh=None if fee is None else Decimal(fee))
    assert set(prices_of(home, eur_mwh=Decimal(eur_mwh)).sell_czk_kwh) == {expected}


def test_no_market_price_is_no_site_price():
    prices = prices_of(site(), eur_mwh=None)
    assert set(prices.buy_czk_kwh) == set(prices.sell_czk_kwh) == {None}


@pytest.mark.parametrize(
    ("text", "same_as"),
    [
        ("22:00-23:59", "22:00-24:00"),
        ("22:00-00:00", "22:00-24:00"),
        ("22:00 – 6:00", "00:00-06:00,22:00-24:00"),
        ("00:00-06:00;   17:00-24:00", "17:00-06:00"),
        ("01:00-03:00 02:00:00-04:00:00", "01:00-04:00"),
    ],
)
def test_windows_as_distributors_write_them(text, same_as):
    assert LowTariff.parse(text).minutes_on(day("2026-06-01")) == LowTariff.parse(same_as).minutes_on(
        day("2026-06-01")
    )


@pytest.mark.parametrize("text", ["25:00-03:00", "06:00-06:00", "6-8", "06:61-08:00", "22:00-24:01"])
def test_impossible_windows_are_refused(text):
    with pytest.raises(InputError, match=text):
        LowTariff.parse(text)
