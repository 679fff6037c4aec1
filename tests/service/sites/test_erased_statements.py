import json

from connectors.database.schema import site_calls
from tests.service.billing.test_issued import Office, clock  # noqa: F401
from tests.support.builders import EAN


def test_a_customers_statements_are_exported_and_erased_with_them(cli, tmp_path, clock):  # noqa: F811
    office = Office(cli, tmp_path)
    office.issue()
    office.enrol("2026-06-03", "008")
    office.issue()
    for customer, numbers in (("007", [1, 2]), ("008", [3])):
        exported = json.loads(cli.ok("sites", "export", EAN, "--customer", customer).out)
        assert [one["number"] for one in exported["statements"]] == numbers
    # In place of the daemon, which clears the site's topics.
    office.change(lambda db: db.execute(site_calls.delete()))
    cli.ok("sites", "erase", EAN, "--customer", "007", "--yes")
    assert [one["status"] for one in cli.json("statements", "list")] == ["erased", "erased", "final"]
    assert office.issue() == []
