"""Alerts for the desk and for ops, on MQTT and at webhooks."""

import json
import threading
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from connectors import webhooks
from domain.prices import MarketDay
from service.telemetry.intake import Intake
from tests.support.builders import EAN, day, ean, site
from tests.support.market import WEB_PAGE
from tests.support.rig import samples_between, until

TOMORROW, MINUTES_10 = day("2026-02-11"), timedelta(minutes=10)


def states(rig, audience, kind):
    """A retained event comes again after a restart, with the same time."""
    return [
        state for state, _ in dict.fromkeys((one["state"], one["at"]) for one in rig.alerts(audience, kind))
    ]


def wild_tomorrow(rig):
    rig.market.days[TOMORROW] = MarketDay(
        TOMORROW, tuple(map(Decimal, [50] * 48 + [-1, -20] + [0] * 22 + [399, 400] + [50] * 22))
    )


@pytest.mark.usefixtures("either_database")
async def test_price_alerts_fire_once_survive_a_restart_and_resolve(rig):
    wild_tomorrow(rig)
    await rig.start()
    await rig.go_to("2026-02-10T13:00")
    assert (
        "2 of its quarter-hours, between 12:00 and 12:30. The lowest is -20 EUR/MWh at 12:15"
        in rig.alerts("trading", "negative_price")[0]["message"]
    )
    assert (
        "1 of its quarter-hours, between 18:15 and 18:30"
        in rig.alerts("trading", "price_spike")[0]["message"]
    )
    await rig.stop()
    await rig.start()
    rig.market.days[TOMORROW] = replace(rig.market.days[TOMORROW], prices_mwh=(Decimal(-5),) * 96)
    await rig.go_to("2026-02-10T13:30")
    assert states(rig, "trading", "price_spike") == ["firing", "resolved"]
    assert (
        states(rig, "trading", "negative_price") == states(rig, "trading", "prices_corrected") == ["firing"]
    )
    await rig.go_to("2026-02-12T00:00")
    assert (
        states(rig, "trading", "negative_price")
        == states(rig, "trading", "prices_corrected")
        == ["firing", "resolved"]
    )


async def test_a_stale_rate(rig):
    await rig.start()
    rig.market.replies["/cnb"] = WEB_PAGE
    await rig.go_to("2026-02-10T16:20")
    assert states(rig, "ops", "rate_stale") == []
    await rig.go_to("2026-02-10T16:40")
    del rig.market.replies["/cnb"]
    await rig.go_to("2026-02-10T16:50")
    assert states(rig, "ops", "rate_stale") == ["firing", "resolved"]


async def test_many_silent_sites_are_one_alert_and_our_outage_is_none(rig):
    homes = [ean(number) for number in range(40)]
    rig.enrol(*(site(ean=one) for one in homes))
    await rig.start()

    async def speak(some):
        for one in some:
            await rig.send([{"at": rig.clock.now().isoformat(), "grid_kw": 1}], one)
        await rig.wait_for(
            f"sites/{some[-1]}/receipt",
            lambda receipt: receipt["at"][11:16] == f"{rig.clock.now() + timedelta(hours=1):%H:%M}",
        )
        await rig.settle()

    await speak(homes)
    await rig.go_to("2026-02-10T14:00")
    assert rig.alerts("ops", "sites_silent") == []
    await rig.go_to("2026-02-10T14:15", timedelta(minutes=5))
    await speak(homes[:10])
    await rig.go_to("2026-02-10T14:30", timedelta(minutes=5))
    (alert,) = rig.alerts("ops", "sites_silent")
    assert "30 of the 40 sites" in alert["message"]
    await speak(homes[:38])
    await rig.go_to("2026-02-10T14:32")
    assert states(rig, "ops", "sites_silent") == ["firing", "resolved"]


async def test_a_site_about_to_lose_the_fee(rig):
    rig.enrol(site())
    await rig.start()
    await rig.send(samples_between("2026-02-05T00:00", "2026-02-10T00:00"))
    await until(lambda: rig.alerts("ops", "fee_at_risk"))
    assert (rig.of_site("fee")["eligible"], EAN in rig.last("alerts/ops")["message"]) == (True, True)
    await rig.send(samples_between("2026-02-10T00:00", "2026-02-10T12:00"))
    await until(lambda: states(rig, "ops", "fee_at_risk") == ["firing", "resolved"])


async def test_intake_lag_is_timed_by_a_probe_behind_the_telemetry(rig, monkeypatch):
    await rig.start(intake_lag_s=0.05)
    goes_on, real = threading.Event(), Intake._store
    monkeypatch.setattr(Intake, "_store", lambda *arguments: goes_on.wait() and real(*arguments))

    def tick():
        rig.clock.move_to(rig.clock.now() + timedelta(seconds=5))

    try:
        await until(lambda: tick() or rig.alerts("ops", "intake_lag"))
    finally:
        goes_on.set()
    await until(lambda: tick() or "resolved" in states(rig, "ops", "intake_lag"))


async def test_webhooks_get_each_event_in_order_through_failures_and_a_restart(rig, caplog):
    wild_tomorrow(rig)
    taken, hooks = (
        [],
        {
            "trading_webhook_url": f"{rig.url}/plain?key=hunter2",
            "trading_slack_url": f"{rig.url}/slack",
            "ops_webhook_url": f"{rig.url}/ops",
        },
    )
    rig.market.replies |= {"/plain": (503, "busy"), "/slack": (200, "ok"), "/ops": (200, "ok")}
    await rig.start(**hooks)
    await rig.go_to("2026-02-10T13:00")
    await rig.go_to("2026-02-10T13:00:30", timedelta(seconds=5))
    assert [when.second for when in rig.market.times_asked("/plain")] == [0, 5, 15]
    await rig.stop()
    rig.market.replies["/plain"] = lambda _, body: taken.append(json.loads(body)) or (204, "")
    await rig.start(**hooks)
    await rig.go_to("2026-02-10T14:00")
    assert [(one["kind"], one["audience"]) for one in taken] == [
        ("negative_price", "trading"),
        ("price_spike", "trading"),
    ]
    assert len(rig.market.times_asked("/slack", "Warning: 2026-02-11 has")) == 2
    assert (rig.market.times_asked("/ops"), "webhook_failed" in caplog.text, "hunter2" in caplog.text) == (
        [],
        True,
        False,
    )


def test_users_text_cannot_mention_or_link_in_slack():
    alert = {"id": "a:b", "state": "resolved", "severity": "critical", "message": "<!channel> & <http://x|y>"}
    assert webhooks._for_slack(alert) == {
        "text": "Resolved: &lt;!channel&gt; &amp; &lt;http://x|y&gt; (a:b)",
        "mrkdwn": False,
    }
