from decimal import Decimal

import numpy as np
import pytest

from config.tariffs import load_price_lists
from domain.days import quarter_of
from domain.fee import ConnectionRule, Override, Presence, decide_fee, is_about_to_miss, judge_connection
from tests.support.builders import at, day, site

DAY, RULE = day("2026-02-10"), ConnectionRule()
WEEK = RULE.window(DAY)
LATER = at("2026-02-20T12:00")


def presence(span, first, heard, outage=()):
    return Presence(first, span, np.isin(span, list(heard)), np.isin(span, list(outage)))


def tag(heard=WEEK, first=0, outage=(), now=LATER, override=None, rule=RULE, on=DAY, **facts):
    product = load_price_lists().nearest_tariff(site(), on).product
    connection = judge_connection(presence(rule.window(on), first, heard, outage), on, rule, now)
    return decide_fee(site(**facts), on, product, connection, override, now)


@pytest.mark.parametrize("facts", [{}, {"controller": "cubee"}, {"metering": "A"}])
def test_a_connected_household_with_a_supported_controller_pays_350(facts):
    result = tag(**facts)
    assert (result.eligible, result.trade_fee_czk_mwh, result.provisional, len(result.reasons)) == (
        True,
        350,
        False,
        4,
    )


def test_every_unmet_condition_is_named():
    result = tag(heard=(), first=None, category="business", metering="C", controller="none")
    assert result.trade_fee_czk_mwh == 390
    assert result.reasons == (
        "The customer is a business; the lower fee needs a household.",
        "The meter is of type C; the lower fee needs interval metering of type A or B.",
        "There is no control system; the lower fee needs Cubee or Infigy.",
        "We had received no data from the controller by this day.",
    )


def test_the_threshold_is_538_of_672():
    assert tag(WEEK[:538]).eligible
    assert tag(WEEK[:537]).reasons == (
        "The controller sent data in 537 of 672 quarter-hours in 7 days (79.9 %); the lower fee needs 80 %. "
        "Data is missing on 2026-02-09 to 2026-02-10.",
    )


def test_the_reason_names_the_dates_that_were_missed_but_not_those_of_our_outage():
    heard = [*WEEK[1:96], *WEEK[96:192], *WEEK[384:480], *WEEK[576:-1]]
    assert tag(heard, outage=WEEK[480:576]).reasons[0].partition("needs 80 %. ")[2] == (
        "Data is missing on 2026-02-04, 2026-02-06 to 2026-02-07 and 2026-02-10. "
        "Not counted: 96 quarter-hours when our own service was down."
    )


def test_exactly_80_percent_since_the_first_sample_is_enough():
    assert tag(WEEK[-10:-2], first=WEEK[-10]).eligible
    assert not tag(WEEK[-10:-3], first=WEEK[-10]).eligible


def test_a_first_sample_after_the_day_does_not_count_for_it():
    assert tag(heard=[WEEK.stop], first=WEEK.stop).reason_codes == ("never_connected",)


def test_our_outage_is_left_out():
    assert not tag(WEEK[:300]).eligible
    assert tag(WEEK[:300], outage=WEEK[300:600]).eligible
    assert tag(heard=(), outage=WEEK).eligible


def test_today_is_provisional_and_its_future_does_not_count():
    now = at("2026-02-10T00:20")
    result = tag(range(WEEK.start, quarter_of(now)), now=now)
    assert result.provisional
    assert "577 of 577" in result.reasons[-1]


@pytest.mark.parametrize(("on", "quarters"), [("2026-03-29", 668), ("2026-10-28", 676)])
def test_the_week_of_a_clock_change_has_its_true_length(on, quarters):
    result = tag(RULE.window(day(on)), on=day(on), now=at("2026-12-01T00:00"))
    assert f"{quarters} of {quarters}" in result.reasons[-1]


def test_the_rules_numbers_can_be_set():
    assert tag(WEEK[-48:], rule=ConnectionRule(1, Decimal(50))).eligible


@pytest.mark.parametrize(("eligible", "heard", "fee"), [(True, (), 350), (False, WEEK, 390)])
def test_an_override_wins_and_gives_its_reason(eligible, heard, fee):
    result = tag(heard, override=Override(eligible, "Complaint 12.", "ops"))
    assert (result.trade_fee_czk_mwh, result.reasons) == (
        fee,
        ("Our staff set the fee for this day: Complaint 12.",),
    )


@pytest.mark.parametrize(("silent_quarters", "is_at_risk"), [(0, False), (24, False), (60, True)])
def test_a_site_is_at_risk_when_one_more_day_like_its_last_hours_would_cost_the_fee(
    silent_quarters, is_at_risk
):
    now = at("2026-02-10T23:50")
    heard = range(WEEK.start, quarter_of(now) - silent_quarters)
    assert tag(heard, now=now).eligible
    assert is_about_to_miss(presence(WEEK, 0, heard), RULE, now) == is_at_risk
