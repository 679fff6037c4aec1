from dataclasses import replace
from datetime import date

import pytest

from domain.sites import Breaker, Site, SiteHistory
from tests.support.builders import EAN

SITE = Site(EAN, "household", "B", "none", "bezdodavatele-spot", "cez", "D02d", Breaker(3, 25))
GONE = "removed"


def march(day):
    return date(2026, 3, day)


def history_of(*steps):
    history = SiteHistory(())
    for day, customer in steps:
        facts = {"is_removed": True} if customer == GONE else {"customer_id": customer}
        history = history.with_version(march(day), replace(SITE, **facts))
    return history


def spans(history):
    return [
        (one.customer_id, one.first_day.day, one.last_day and one.last_day.day) for one in history.supplies
    ]


@pytest.mark.parametrize(
    ("steps", "supplies"),
    [
        ([(1, None), (5, "A")], [("A", 1, None)]),
        ([(1, "A"), (5, None)], [("A", 1, None)]),
        ([(1, "A"), (5, "B")], [("A", 1, 4), ("B", 5, None)]),
        ([(1, "A"), (3, None), (5, "B")], [("A", 1, 4), ("B", 5, None)]),
        ([(1, "typo"), (1, "A")], [("A", 1, None)]),
        ([(1, None), (5, GONE), (7, None)], [(None, 1, 4), (None, 7, None)]),
        ([(1, None), (5, GONE), (5, None), (5, "B")], [(None, 1, 4), ("B", 5, None)]),
        ([(1, None), (5, GONE), (4, None)], [(None, 1, None)]),
        ([(1, None), (5, GONE), (5, None), (5, GONE)], [(None, 1, 4)]),
        ([(1, None), (1, GONE)], []),
    ],
)
def test_supplies(steps, supplies):
    assert spans(history_of(*steps)) == supplies


def test_no_supply_holds_before_enrolment_or_between_two():
    history = history_of((2, "A"), (3, GONE), (4, "B"))
    found = [history.supply_on(march(day)) for day in (1, 2, 3, 4)]
    assert [supply and supply.customer_id for supply in found] == [None, "A", None, "B"]
