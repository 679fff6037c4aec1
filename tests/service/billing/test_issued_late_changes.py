"""Issued statements, when what they rest on is put right later."""

import json

from connectors.database.schema import site_calls
from tests.service.billing.test_issued import clock, new_list, office, summary  # noqa: F401
from tests.support.builders import EAN
from tests.support.issuing import june

# ruff: noqa: F811


def cause_codes(document):
    return [cause["code"] for cause in document["causes"]]


def exported(office, customer):
    document = json.loads(office.cli.ok("sites", "export", EAN, "--customer", customer).out)
    return [one["number"] for one in document["statements"]]


def erase(office, customer):
    # In place of the daemon, which clears the site's topics.
    office.change(lambda db: db.execute(site_calls.delete()))
    return office.cli.run("sites", "erase", EAN, "--customer", customer, "--yes")


def test_meter_data_that_was_changed_back_is_no_cause(office):
    office.issue()
    office.meter([june(2)], "1")
    office.meter([june(2)], "0.50")
    assert office.issue() == []
    office.set_prices(2100)
    assert cause_codes(office.issue()[0]) == ["prices"]


def test_a_list_that_only_got_an_end_is_no_cause(office):
    office.issue()
    new_list(office, "bezdodavatele-spot*", "\nvalid_from", "\nvalid_through = 2030-12-31\nvalid_from")
    office.set_prices(2100)
    assert cause_codes(office.issue()[0]) == ["prices"]


def test_a_cause_shows_the_customer_no_field_name_or_id(office, cli):
    office.issue()
    new_list(office, "bezdodavatele-spot*", "= 390", "= 400")
    cli.ok("sites", "update", EAN, "--area", "egd", "--service-ends-on", "2027-02-28", "--from", june(1))
    causes = {cause["code"]: cause for cause in office.issue()[0]["causes"]}
    assert causes["product_list"]["params"]["names"] == "trade_fee_czk_mwh"
    for lang, day in (("en", "2027-02-28"), ("cs", "28. 2. 2027")):
        page = cli.ok("statements", "show", 2, "--html", "-", "--lang", lang).out.replace("\xa0", " ")
        assert ("_czk" in page, "egd" in page, "ČEZ Distribuce" in page) == (False, False, True)
        assert day in page


def test_a_changed_product_is_given_by_its_name(office, cli):
    office.issue()
    cli.ok("sites", "update", EAN, "--product", "bidli-spot-490", "--from", june(1))
    (cause,) = office.issue()[0]["causes"]
    assert (cause["params"]["new"], "bidli-spot" in cause["text"]) == ("bidli-spot-490", False)
    assert cause["text"].endswith("and was bezDodavatele SPOT.")


def test_days_that_a_correction_gives_up_are_billed_even_outside_the_period(office):
    office.issue()
    office.enrol("2026-06-02", "008")
    assert summary(office.issue(4, 4)) == [(1, "007", 1), (None, "008", 3)]
    assert office.issue() == []


def test_a_statement_under_a_mistyped_id_stays_with_its_own_customer(office, cli):
    office.enrol("2026-06-03", "008")
    office.issue()
    cli.ok("sites", "update", EAN, "--customer-id", "070", "--same-customer", "--from", june(1))
    assert summary(office.issue()) == [(1, "007", 0), (None, "070", 2)]
    assert (exported(office, "070"), exported(office, "008")) == ([1, 3, 4], [2])
    cli.ok("sites", "update", EAN, "--customer-id", "080", "--same-customer")
    assert erase(office, "070").code == 0
    assert [one["number"] for one in cli.json("statements", "list") if one["status"] == "final"] == [2]


def test_the_seller_is_not_given_the_statement_of_a_sale_that_was_called_off(office, cli):
    office.enrol("2026-06-03", "008")
    office.issue()
    cli.ok("sites", "update", EAN, "--customer-id", "007", "--from", june(3))
    assert summary(office.issue()) == [(1, "007", 4), (2, "008", 0)]
    assert exported(office, "007") == [1, 3]


def test_a_seller_is_not_erased_while_their_statement_bills_the_buyers_days(office):
    office.issue()
    office.enrol("2026-06-03", "008")
    refused = erase(office, "007")
    assert (refused.code, "statement 1" in refused.err) == (1, True)
    office.issue()
    assert erase(office, "007").code == 0
