from decimal import Decimal

import pytest

from domain.days import quarters_of_day, wall_clock_slot
from domain.prices import PricedDay, round_half_up
from domain.rates import Fixing, best_fixing, fixing_day, latest_due_fixing_day
from tests.support.builders import at, day, numbered_day


def test_the_autumn_day_has_two_oclock_twice_and_the_spring_day_never():
    autumn, spring = (
        [wall_clock_slot(q) for q in quarters_of_day(day(d))] for d in ("2025-10-26", "2026-03-29")
    )
    assert autumn == [*range(12), *range(8, 96)]
    assert spring == [*range(8), *range(12, 96)]


@pytest.mark.parametrize(
    ("delivery", "fixed_on"),
    [
        ("2026-02-10", "2026-02-10"),
        ("2026-02-15", "2026-02-13"),
        ("2026-04-06", "2026-04-02"),
        ("2025-12-28", "2025-12-23"),
        ("2027-01-01", "2026-12-31"),
    ],
)
def test_a_day_uses_its_own_fixing_or_the_last_before_it(delivery, fixed_on):
    assert fixing_day(day(delivery)) == day(fixed_on)


def test_a_fixing_is_due_at_half_past_two():
    assert latest_due_fixing_day(at("2026-02-09T14:29:59")) == day("2026-02-06")
    assert latest_due_fixing_day(at("2026-02-09T14:30")) == day("2026-02-09")


@pytest.mark.parametrize(
    ("known", "used", "is_final"), [([6, 9, 10, 11], 10, True), ([6, 11], 6, False), ([11, 12], 11, False)]
)
def test_only_the_days_own_rate_is_final(known, used, is_final):
    fixings = [Fixing(day(f"2026-02-{number:02}"), Decimal(24)) for number in known]
    priced = PricedDay(numbered_day(day("2026-02-10")), best_fixing(day("2026-02-10"), fixings), "ote")
    assert (priced.fixing.day.day, priced.is_final) == (used, is_final)


@pytest.mark.parametrize(("exact", "rounded"), [("2.665", "2.67"), ("-2.665", "-2.67"), ("-0.004", "0.00")])
def test_a_half_rounds_away_from_zero(exact, rounded):
    assert str(round_half_up(Decimal(exact))) == rounded
