"""`statements issue --accept`"""

from tests.service.billing.test_issued import clock, office  # noqa: F401
from tests.support.builders import EAN
from tests.support.issuing import june

# ruff: noqa: F811

ACCEPT = "--site", EAN, "--accept", "over_breaker", "--reason", "Asked the distributor.", "--by", "clerk"


def test_an_accepted_doubt_is_recorded_and_holds_until_the_energy_changes(office, cli):
    office.meter([june(2)], "5")
    assert "--accept over_breaker" in office.skipped()
    (issued,) = cli.json("statements", "issue", *office.period(), *ACCEPT, "--accept", "unlikely_use")
    accepted = {"codes": ["over_breaker"], "reason": "Asked the distributor.", "by": "clerk"}
    assert (issued["status"], issued["accepted"]) == ("final", accepted)
    assert issued["due_czk"] == office.bill()["due_czk"]
    page = cli.ok("statements", "show", 1, "--html", "-", "--lang", "cs").out
    assert ("prověřil" in page, "Asked" in page) == (True, False)
    assert "Unchanged: 1" in office.skipped()
    office.set_prices(2100)
    assert [one["accepted"] for one in office.issue()] == [accepted]
    office.meter([june(2)], "500")
    assert "statement 2 stays as it is; provisional: over_breaker" in office.skipped()
    office.meter([june(2)], "1")
    assert ["accepted" in one for one in office.issue()] == [False]


def test_nothing_else_is_accepted_with_it(office, cli):
    office.meter([june(2)], "5")
    office.set_prices(2000, days=5)
    assert "provisional: gap" in cli.ok("statements", "issue", *office.period(1, 5), *ACCEPT).err
    issue = "statements", "issue", *office.period()
    for code in ("gap", "provisional_rate"):
        assert "cannot be accepted" in cli.error(*issue, *ACCEPT, "--accept", code)
    assert "give --site" in cli.error(*issue, *ACCEPT[2:])
    assert "needs a --reason" in cli.error(*issue, *ACCEPT[:4], "--by", "clerk")
    assert "only with --accept" in cli.error(*issue, *ACCEPT[4:])
    assert cli.json("statements", "list") == []
