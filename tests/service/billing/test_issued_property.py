"""No sequence of later changes alters an issued statement, and with its corrections it is a fresh bill."""

import random
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from config.settings import load_settings
from connectors.database import samples, statements
from connectors.database.sites import add_versions, load_sites
from domain.billing.commodity import Market
from domain.days import days_through, prague_time
from domain.prices import MarketDay, PricedDay
from domain.sites import Breaker
from domain.telemetry import Sample
from service.billing.documents import exact, statement_document
from service.billing.enrolled import BillingRun
from service.billing.fleet import bill_fleet
from service.billing.issuing import Issuer
from service.fees.admin import override_days
from service.fees.tagging import settle_sites
from service.runtime.clock import SteppedClock
from service.runtime.context import open_context
from tests.support.builders import EAN, site
from tests.support.issuing import NOW, june, store_credit, store_meter

DAYS = list(days_through(june(1), june(6)))
FIGURES = ("energy_kwh", "vat_czk", "total_incl_vat_czk", "export_credit_czk", "due_czk")


class World:
    def __init__(self, context, seed):
        self.context, self.random = context, random.Random(seed)
        self.run = BillingRun(context.price_lists, DAYS[0], DAYS[-1], NOW.date())
        self.prices = dict.fromkeys(DAYS, 2000)
        with context.database.write() as db:
            self.save(db, [(DAYS[0], site(customer_id=self.random.choice([None, "A"])))])
            store_meter(db, EAN, DAYS, "0.4")

    def save(self, db, versions):
        add_versions(db, versions)
        settle_sites(db, self.context, load_sites(db), NOW, also_days=DAYS)

    def change(self):
        choose = self.random.choice
        with self.context.database.write() as db:
            day, history = choose(DAYS), load_sites(db)[EAN]
            match choose(["fact", "override", "meter", "samples", "price", "credit", "hand-over", "removal"]):
                case "fact" if history.is_supplied(day):
                    facts = [
                        {"breaker": Breaker(3, choose([20, 25, 32]))},
                        {"export_fee_czk_mwh": choose([None, Decimal(450)])},
                        {"product": choose(["bidli-spot-490", "bezdodavatele-spot"])},
                        # With no windows, D25d is provisional.
                        {"rate": choose(["D01d", "D02d", "D25d"])},
                    ]
                    self.save(db, history.amended(day, choose(facts)))
                case "override" if history.is_supplied(day):
                    override_days(
                        db, self.context, history, [day], choose([True, False, None]), "Why.", "ops"
                    )
                case "meter":
                    store_meter(db, EAN, [day], f"0.{self.random.randrange(1, 999):03}")
                case "samples":
                    times = (prague_time(day) + timedelta(minutes=5 * step) for step in range(288))
                    samples.add_samples(db, {EAN: [Sample(at, 1.0) for at in times]})
                    settle_sites(db, self.context, {EAN: history}, NOW)
                case "price":
                    self.prices[day] = self.random.randrange(-500, 5000)
                case "credit":
                    store_credit(db, EAN, day, self.random.randrange(1, 50))
                case "hand-over":
                    self.save(db, [(day, site(customer_id=choose([None, "A", "B", "C"])))])
                case "removal" if day > DAYS[0]:
                    self.save(db, [(day, replace(history.on(day), is_removed=True))])

    def market(self):
        days = (MarketDay(day, (Decimal(czk),) * 96, "CZK") for day, czk in self.prices.items())
        return Market({one.day: PricedDay(one, None, "") for one in days})

    def issue(self, run=None):
        issuer = Issuer(self.context, run or self.run, None, only_corrections=False)
        issuer.store(issuer.drafts(self.market()))
        return issuer.outcome

    def issued(self):
        with self.context.database.read() as db:
            return [one.document() for one in statements.listed(db)]

    def bills(self):
        with self.context.database.read() as db:
            sites = list(load_sites(db).values())
        (of_site,) = bill_fleet(self.context, self.run, sites, self.market(), list)
        return [statement_document(one) for one in of_site]


def amounts(figures):
    named = figures["lines"] | {name: figures[name] for name in FIGURES}
    return {name: exact(value) for name, value in named.items() if value}


def booked(documents):
    """For each original, its last correction, and the sum of the original and all the differences."""
    chains = {}
    for one in documents:
        total = chains.pop(one["corrects"])[1] if "corrects" in one else Counter()
        total.update(amounts(one.get("differences", one)))
        chains[one["number"]] = one, total
    return [(last, {name: czk for name, czk in total.items() if czk}) for last, total in chains.values()]


def check_history(world, before):
    documents = world.issued()
    assert documents[: len(before)] == before
    assert [one["number"] for one in documents] == list(range(1, len(documents) + 1))
    days = [day["date"] for last, _ in booked(documents) for day in last["days"]]
    assert len(days) == len(set(days))
    return documents


@pytest.fixture
def context():
    with open_context(load_settings(), SteppedClock(NOW)) as opened:
        yield opened


@pytest.mark.parametrize("seed", range(12))
def test_statements_stay_and_with_their_corrections_equal_a_fresh_bill(context, seed):
    world, documents, compared = World(context, seed), [], 0
    for _ in range(20):
        outcome = world.issue()
        documents, bills = check_history(world, documents), world.bills()
        assert bool(outcome.skips) == any(one["status"] != "final" for one in bills)
        if not outcome.skips:
            found = sorted(
                (
                    (last["from"], last["to"], total)
                    for last, total in booked(documents)
                    if last["days"] or total
                ),
                key=lambda one: one[0],
            )
            assert found == [(one["from"], one["to"], amounts(one)) for one in bills]
            owners = {last["from"]: last["customer_id"] for last, _ in booked(documents) if last["days"]}
            assert all(owners[one["from"]] in (None, one["customer_id"]) for one in bills)
            compared += 1
        assert not any(world.issue().numbers)
        for _ in range(world.random.randint(1, 3)):
            world.change()
    causes = {cause["code"] for one in documents for cause in one.get("causes", ())}
    assert (compared > 5, len(causes) > 2, "calculation" in causes) == (True, True, False)


@pytest.mark.parametrize("seed", range(6))
def test_whatever_periods_are_issued_no_day_is_billed_twice_or_left_out(context, seed):
    world, documents = World(context, seed), []
    for _ in range(20):
        first, last = sorted(world.random.choices(DAYS, k=2))
        world.issue(replace(world.run, first=first, last=last))
        documents = check_history(world, documents)
        world.change()
    with context.database.write() as db:
        world.save(db, [(DAYS[0], site(customer_id="Z"))])
    assert not world.issue().skips
    totals = [total for _, total in booked(check_history(world, documents))]
    assert sum(total.get("energy_kwh", 0) for total in totals) == exact(world.bills()[0]["energy_kwh"])
