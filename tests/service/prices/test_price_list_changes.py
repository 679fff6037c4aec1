"""A running daemon and its price lists. All prices for 2027 are synthetic."""

import asyncio
from dataclasses import replace

import pytest

from config.tariffs import BUILT_IN_DIR
from connectors.database import fees, list_reports
from service.rounds import workers
from tests.support.builders import EAN, day, site

NEXT_YEAR = (BUILT_IN_DIR / "regulated-2026.toml").read_text().replace("2026-", "2027-")
PRODUCT = (BUILT_IN_DIR / "bezdodavatele-spot-2026.toml").read_text()


def put(rig, name, text):
    (folder := rig.data_dir / "price-lists").mkdir(exist_ok=True)
    (folder / name).write_text(text)
    return folder / name


def tomorrow(rig):
    prices = rig.of_site("prices")
    return prices["days"][1]["estimated"], prices["periods"][-1]["buy_czk_kwh"]


def states(rig, kind):
    return [one["state"] for one in rig.alerts("ops", kind)]


async def start_on_new_years_eve(rig):
    rig.set_time("2026-12-31T14:01")
    rig.enrol(site())
    await rig.start()


@pytest.mark.usefixtures("either_database")
@pytest.mark.parametrize("in_workers", [False, True])
async def test_a_new_a_changed_a_faulty_and_a_removed_list_within_a_minute(rig, monkeypatch, in_workers):
    if in_workers:
        monkeypatch.setattr(workers, "MIN_SITES", 1)
    await start_on_new_years_eve(rig)
    is_estimated, czk_kwh = tomorrow(rig)
    assert is_estimated

    path = put(rig, "2027.toml", NEXT_YEAR.replace("164.24", "174.24"))
    await rig.go_to("2026-12-31T14:02")
    assert tomorrow(rig) == (False, pytest.approx(czk_kwh + 0.0121, abs=2e-4))
    assert rig.of_site("plan")["created_at"].startswith("2026-12-31T14:02")
    assert states(rig, "price_list_ending") == ["firing", "resolved"]

    path.write_text(NEXT_YEAR.replace("164.24", "184.24"))
    await rig.go_to("2026-12-31T14:03")
    amended = tomorrow(rig)
    assert amended == (False, pytest.approx(czk_kwh + 0.0242, abs=2e-4))

    path.write_text(NEXT_YEAR.replace("164.24", "184,24"))
    # Workers that start now must not stumble over the file.
    node_workers = rig.daemon._node._workers
    await asyncio.to_thread(node_workers.close)
    node_workers._pool = None
    await rig.go_to("2026-12-31T14:16")
    assert tomorrow(rig) == amended
    assert rig.of_site("plan")["created_at"].startswith("2026-12-31T14:16")
    assert "2027.toml" in rig.alerts("ops", "price_list_faulty")[0]["message"]

    path.unlink()
    await rig.go_to("2026-12-31T14:17")
    assert tomorrow(rig) == (True, czk_kwh)
    assert states(rig, "price_list_faulty") == ["firing", "resolved"]


async def test_tags_follow_a_product_list_that_is_dated_back(rig):
    rig.enrol(site(controller="other"))
    await rig.start()
    await rig.go_to("2026-02-14T12:00")
    put(rig, "fee.toml", PRODUCT.replace("2026-01-01", "2026-02-11").replace("= 390", "= 400"))
    await rig.go_to("2026-02-14T12:01")
    tags = rig.query(fees.current_tags, [EAN], day("2026-01-01"), day("2026-02-14"))
    assert [tag.trade_fee_czk_mwh for _, tag in sorted(tags.items())] == [390, 400, 400, 400, 400]
    assert rig.of_site("fee")["trade_fee_czk_mwh"] == 400


async def test_the_only_list_of_a_product_in_use_stays_when_its_file_goes(rig):
    path = put(rig, "own.toml", PRODUCT.replace('= "bezdodavatele-spot"', '= "own"'))
    rig.enrol(site(product="own"))
    await rig.start()
    path.unlink()
    await rig.go_to("2026-02-10T12:16")
    assert rig.of_site("plan")["created_at"].startswith("2026-02-10T12:16")
    assert f"{EAN} would have no prices" in rig.alerts("ops", "price_list_faulty")[0]["message"]


async def test_a_typo_in_a_file_that_was_put_there_by_hand_is_alerted(rig):
    await start_on_new_years_eve(rig)
    put(rig, "2027.toml", NEXT_YEAR.replace("164.24", "1642.4"))
    await rig.go_to("2026-12-31T14:02")
    assert "system_services_czk_mwh is 1642.4" in rig.alerts("ops", "price_list_doubted")[0]["message"]


async def test_another_node_with_other_lists_is_alerted_until_it_is_gone(rig):
    await rig.start()
    (ours,) = rig.query(list_reports.load).values()
    for minute in (2, 4, 6):
        with rig.database.write() as db:
            list_reports.save(db, 2, replace(ours, digest="other", at_s=ours.at_s + 60 * minute))
        await rig.go_to(f"2026-02-10T12:0{minute}")
        assert states(rig, "price_lists_differ") == ["firing"] * (minute == 6)
    await rig.go_to("2026-02-10T12:12")
    await rig.go_to("2026-02-10T12:13")
    assert states(rig, "price_lists_differ") == ["firing", "resolved"]


async def test_the_alert_is_sent_again_as_the_day_nears(rig):
    rig.set_time("2026-12-17T09:00")
    await rig.start()
    for date in ("12-18", "12-24", "12-25", "12-28", "12-29", "12-31"):
        await rig.go_to(f"2026-{date}T09:00")
    await rig.go_to("2027-01-01T09:00")
    await rig.go_to("2027-01-02T09:00")
    sent = rig.alerts("ops", "price_list_ending")
    assert [(one["at"][5:10], one["severity"], one["message"].split(" (")[0][23:]) for one in sent] == [
        ("12-17", "warning", "within 30 days"),
        ("12-18", "warning", "within 14 days"),
        ("12-25", "critical", "within 7 days"),
        ("12-29", "critical", "within 3 days"),
        ("12-31", "critical", "by tomorrow"),
        ("01-01", "critical", "now"),
    ]
    assert all("spotpilot tariffs export" in one["message"] for one in sent)


async def test_the_pages_say_where_prices_are_estimated_and_why(rig):
    async def pages():
        return [(await rig.get(path)).text for path in ("/", f"/sites/{EAN}")]

    await start_on_new_years_eve(rig)
    overview, of_site = await pages()
    cause = "because no price list gives the regulated prices for 2027-01-01 in cez"
    assert f"will be estimated at 1 site, {cause}" in overview
    assert f"will be estimated, {cause}" in of_site
    await rig.go_to("2027-01-01T00:01")
    assert all("are estimated" in page and "regulated prices of 2026" in page for page in await pages())
    put(rig, "2027.toml", NEXT_YEAR)
    await rig.go_to("2027-01-01T00:02")
    assert not any("Estimated prices" in page for page in await pages())
