"""Stored prices give way to corrections, however late, and never to a reply with less in it."""

import json
from contextlib import closing
from dataclasses import replace
from decimal import Decimal

import pytest

from config.settings import Settings
from connectors.database import prices
from connectors.database.engine import Database, database_place
from connectors.database.sites import save_sites
from domain.prices import MarketDay
from domain.rates import Fixing
from service.demo.standin import soap_reply
from tests.support.billing import meter_file, starts
from tests.support.builders import EAN, at, day, numbered_day, site
from tests.support.market import WEB_PAGE

TODAY, JUNE_1 = day("2026-02-10"), day("2026-06-01")


def flat(of_day, *runs):
    """Each run is a price and its number of periods."""
    return MarketDay(of_day, tuple(price and Decimal(price) for price, count in runs for _ in range(count)))


def without_prices(market, count):
    return replace(market, prices_mwh=market.prices_mwh[:-count] + (None,) * count)


GOOD = numbered_day(TODAY)
WORSE_REPLIES = {
    "all in emergency": soap_reply([without_prices(GOOD, 96)]),
    "half in emergency": soap_reply([without_prices(GOOD, 48)]),
    "half empty": soap_reply([without_prices(GOOD, 48)]).replace("<EmergencyState>1</EmergencyState>", ""),
    "hourly": soap_reply([GOOD], is_hourly=True),
    "cut short": soap_reply([replace(GOOD, prices_mwh=GOOD.prices_mwh[:90])]),
    "zeros": soap_reply([flat(TODAY, ("0", 96))]),
}


async def test_no_worse_reply_replaces_a_stored_day(rig):
    rig.set_time("2026-02-10T08:00")
    await rig.start()
    for hour, (name, reply) in enumerate(WORSE_REPLIES.items()):
        rig.market.replies["/ote"] = (200, reply)
        await rig.go_to(f"2026-02-10T{9 + hour // 2:02}:{30 * (hour % 2):02}")
        assert rig.market.times_asked("/ote")[-1] == rig.clock.now()
        stored = rig.query(prices.load_day, TODAY)
        assert (stored.market, stored.revision) == (GOOD, 1), name
    assert len(rig.seen["prices/today"]) == 1


def test_a_reply_corrects_and_fills_the_periods_that_it_has_a_price_for():
    stored = replace(flat(TODAY, (None, 2), (10, 94)), emergency_positions=frozenset({0, 1}))
    given = replace(flat(TODAY, (None, 1), (20, 47), (None, 48)), emergency_positions=frozenset({95}))
    expected = replace(flat(TODAY, (None, 1), (20, 47), (10, 48)), emergency_positions=frozenset({0}))
    assert stored.corrected_by(given) == expected
    assert GOOD.by_the_hour().corrected_by(GOOD) == GOOD
    assert flat(TODAY, (None, 96)).corrected_by(GOOD.by_the_hour()) == GOOD.by_the_hour()


async def test_a_stored_rate_is_never_replaced(rig):
    with rig.database.write() as db:
        prices.add_fixings(db, [Fixing(day("2026-02-09"), Decimal(25))])
    await rig.start()
    # ČNB answers for a day that it has not fixed with the fixing before it.
    rig.market.fixings = [Fixing(day("2026-02-09"), Decimal(40))]
    await rig.go_to("2026-02-10T15:00")
    assert rig.market.times_asked("/cnb", "2026-02-10")
    assert rig.query(prices.load_day, TODAY).fixing == Fixing(day("2026-02-09"), Decimal(25))


@pytest.mark.parametrize("noticed_on", ["2026-02-15", "2026-03-22"])
async def test_the_daemon_finds_a_correction_that_comes_days_later(rig, noticed_on):
    await rig.start()
    await rig.go_to(f"{day(noticed_on).replace(day=day(noticed_on).day - 1)}T12:00")
    rig.market.days[TODAY] = corrected = flat(TODAY, (77, 96))
    await rig.go_to(f"{noticed_on}T12:00")
    stored = rig.query(prices.load_day, TODAY)
    assert (stored.market, stored.revision) == (corrected, 2)


@pytest.fixture(params=[("--site", EAN), ("--fleet",)], ids=["site", "fleet"])
def bill(request, cli, tmp_path):
    """96 kWh on a day that is stored at 100 EUR/MWh and 25 Kč/EUR. Returns the commodity and the notes."""
    with closing(Database(database_place(Settings()))) as database, database.write() as db:
        save_sites(db, [site()], JUNE_1)
        prices.add_revision(db, flat(JUNE_1, (100, 96)), "ote", 1, at("2026-05-31T13:00"))
        prices.add_fixings(db, [Fixing(JUNE_1, Decimal(25))])
    cli.ok("meter", "import", meter_file(tmp_path / "m.csv", starts("2026-06-01"), [1] * 96), "--ean", EAN)

    def run():
        result = cli.ok("bill", *request.param, "--from", JUNE_1, "--to", JUNE_1, "--json")
        document = json.loads(result.out)
        return (document[0] if isinstance(document, list) else document)["lines"]["commodity"], result.err

    return run


def test_a_day_is_checked_again_when_it_is_billed(cli, bill):
    cli.market.days[JUNE_1] = flat(JUNE_1, (100, 96))
    czk, notes = bill()
    assert (czk, "OTE" in notes) == (240, False)
    cli.market.days[JUNE_1] = flat(JUNE_1, (200, 96))
    czk, notes = bill()
    assert (czk, "OTE has corrected the stored prices of 2026-06-01" in notes) == (480, True)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (WEB_PAGE, "a web page"),
        ((200, soap_reply([])), "OTE has none"),
        ((200, soap_reply([flat(JUNE_1, (100, 48), (None, 48))])), "fewer prices"),
    ],
    ids=["down", "absent", "fewer"],
)
def test_where_the_check_fails_the_stored_prices_are_billed_and_the_user_is_told(cli, bill, reply, cause):
    cli.market.replies["/ote"] = reply
    czk, notes = bill()
    assert (czk, "2026-06-01 could not be checked" in notes, cause in notes) == (240, True, True)
