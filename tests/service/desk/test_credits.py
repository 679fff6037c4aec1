"""A home is paid only for the steering that it was given. The homes are synthetic."""

import asyncio
from decimal import Decimal

import numpy as np
import pytest

from connectors.database import dispatches
from connectors.database.dispatches import Dispatch, Share
from connectors.database.sites import save_sites
from domain.days import quarter_of
from service.desk.credits import credit_until_czk
from tests.service.desk.test_desk import HOMES, LESS, fleet, live  # noqa: F401
from tests.support.builders import at, day, site


@pytest.fixture
async def steered(fleet, cli_on_rig):  # noqa: F811
    """The rig, a committed dispatch for 18:00 to 18:30, and the home with the largest credit."""
    number = (await asyncio.to_thread(cli_on_rig.json, *LESS))["id"]
    cli_on_rig.ok("dispatch", "commit", number)
    await fleet.settle()
    promised = credits_czk(fleet, number)
    assert max(promised.values()) > 0.1
    return fleet, number, max(promised, key=promised.get)


def credits_czk(rig, number):
    return {ean: float(share.credit_czk) for ean, share in rig.query(dispatches.shares, number).items()}


@pytest.mark.parametrize(
    ("committed", "end", "czk"),
    [
        ("16:00", "16:30", 0),
        ("16:00", "17:45", 0),
        ("16:00", "18:00", 10),
        ("16:00", "18:20", 70),
        ("16:00", "18:30", 100),
        ("17:50", "17:50", 0),
    ],
)
def test_the_credit_grows_with_the_signal_given_until_the_window_ends(committed, end, czk):
    first = quarter_of(at("2026-02-10T18:00"))
    figures = {"committed_at_s": at(f"2026-02-10T{committed}").timestamp()}
    window, span = range(first, first + 2), range(first - 2, first + 3)
    dispatch = Dispatch(1, "request", "committed", window, span, at("2026-02-10T16:00"), None, figures)
    share = Share(np.array([0, -1, 4.5, 4.5, 3]), np.zeros(2), Decimal(100))
    assert credit_until_czk(dispatch, share, at(f"2026-02-10T{end}")) == czk


async def test_a_dispatch_cancelled_before_its_first_signal_pays_nothing_though_the_homes_have_changed(
    fleet,  # noqa: F811
    cli_on_rig,
):
    rig, cli = fleet, cli_on_rig
    more = ("dispatch", "preview", "--from", "22:00", "--to", "22:30", "--more", "900")
    preview = await asyncio.to_thread(cli.json, *more, "--rebound-pct", "1000")
    cli.ok("dispatch", "commit", preview["id"])
    await rig.go_to("2026-02-10T16:30")
    assert preview["cost_czk"] > 1
    assert rig.query(dispatches.find, preview["id"]).signal_span.start > quarter_of(rig.clock.now())
    # With no battery left to steer, the rest of the dispatch would cost nothing.
    rig.enrol(*(site(ean=one, pv_kwp=0, battery_kwh=0, battery_kw=0, steering=True) for one in HOMES))
    assert cli.json("dispatch", "cancel", preview["id"])["cost_czk"] == 0
    assert not any(credits_czk(rig, preview["id"]).values())


@pytest.mark.usefixtures("either_database")
@pytest.mark.parametrize("way", ["update", "remove", "sold", "seen by the daemon"])
async def test_a_home_that_leaves_at_once_is_not_paid_and_the_others_are(steered, cli_on_rig, way):
    (rig, number, leaver), cli = steered, cli_on_rig
    expected = credits_czk(rig, number) | {leaver: 0}
    if way == "seen by the daemon":
        rig.enrol(site(ean=leaver, pv_kwp=0, steering=False))
        await rig.settle()
    elif way == "sold":
        # The buyer agrees to steering too, but not to this dispatch.
        await rig.stop()
        with rig.database.write() as db:
            save_sites(db, [site(ean=leaver, pv_kwp=0, steering=True, customer_id="0012")], day("2026-02-01"))
        cli.ok("sites", "update", leaver, "--customer-id", "0034", "--steering", "yes")
    else:
        await rig.stop()
        cli.ok("sites", way, leaver, *(("--steering", "no") if way == "update" else ()))
    assert credits_czk(rig, number) == expected
    assert cli.json("dispatch", "show", number)["cost_czk"] == round(sum(expected.values()), 2)
    await rig.stop()
    rig.set_time("2026-02-11T00:00")
    period = "--from", "2026-02-10", "--to", "2026-02-10"
    statement = await asyncio.to_thread(cli.json, "bill", "--site", leaver, *period)
    assert statement["steering_credit_czk"] == 0


async def test_a_home_that_leaves_halfway_keeps_its_part_and_is_not_steered_again(steered, cli_on_rig):
    (rig, number, leaver), cli = steered, cli_on_rig
    dispatch, share = rig.query(dispatches.find, number), rig.query(dispatches.shares, number)[leaver]
    signal = np.abs(share.signal_czk_kwh[: dispatch.window.stop - dispatch.signal_span.start])
    part_czk = float(share.credit_czk) * (1 - signal[-1] / signal.sum())
    await rig.go_to("2026-02-10T18:15")
    for answer in ("no", "yes"):
        cli.ok("sites", "update", leaver, "--steering", answer)
        await rig.settle()
        assert "signal_czk_kwh" not in rig.of_site("plan", leaver)
    await rig.go_to("2026-02-10T18:45")
    await live(rig, "2026-02-10T18:00", dict.fromkeys(HOMES, 2) | {leaver: 0})
    periods = cli.json("dispatch", "show", number)["periods"]
    assert [one["delivered_kw"] for one in periods if one["requested_kw"]] == [-2, 0]
    await rig.go_to("2026-02-11T00:00")
    statement = await asyncio.to_thread(cli.json, "bill", "--site", leaver, "--month", "2026-02")
    assert 0 < statement["steering_credit_czk"] == pytest.approx(part_czk, abs=0.006)


async def test_a_home_that_leaves_between_the_preview_and_the_commit_is_not_paid(fleet, cli_on_rig):  # noqa: F811
    number = (await asyncio.to_thread(cli_on_rig.json, *LESS))["id"]
    await fleet.stop()
    promised = credits_czk(fleet, number)
    leaver = max(promised, key=promised.get)
    cli_on_rig.ok("sites", "update", leaver, "--steering", "no")
    cli_on_rig.ok("dispatch", "commit", number)
    assert credits_czk(fleet, number) == promised | {leaver: 0} != promised
