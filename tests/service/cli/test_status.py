import json

from connectors.database import alerts
from domain.alerts import Alert
from tests.support.builders import ean, site
from tests.support.rig import until


def status(cli):
    result = cli.run("status", "--json")
    return result.code, json.loads(result.out)


def states(document):
    return [day["state"] for day in document["prices"].values()]


def test_with_no_database_it_says_so_and_makes_none(cli, tmp_path):
    assert "there is no SpotPilot database here" in cli.error("status")
    assert not (tmp_path / "data" / "spotpilot.db").exists()


async def test_before_during_and_after_a_run(either_database, rig, cli_on_rig):
    cli = cli_on_rig
    rig.enrol(site(), site(ean=ean(2)))
    code, before = status(cli)
    assert (code, before["ok"], before["daemons"], states(before)) == (3, False, 0, ["late", "not_due"])

    await rig.start()
    await rig.send({"at": "2026-02-10T12:00:00+01:00", "grid_kw": 1})
    await until(lambda: status(cli)[1]["sites_online"])
    code, during = status(cli)
    assert (code, during["ok"], during["daemons"], states(during)) == (0, True, 1, ["out", "not_due"])
    assert during["intake_lag_s"] >= 0
    text = cli.ok("status").out
    assert "Daemon    running" in text
    assert "prices for 2026-02-11 are not due until 2026-02-10 13:00" in text
    assert "1 of 2 online" in text

    await rig.stop()
    await until(lambda: status(cli)[0] == 3)
    result = cli.run("status")
    assert "not running" in result.out
    assert "prices for 2026-02-10 are out" in result.out
    assert status(cli)[1]["intake_lag_s"] is None


async def test_tomorrows_prices_are_awaited_then_late(rig, cli_on_rig):
    await rig.start()
    rig.market.replies["/ote"] = 500, "down"
    await rig.go_to("2026-02-10T13:10")
    code, document = status(cli_on_rig)
    assert (code, states(document)) == (0, ["out", "awaited"])
    await rig.go_to("2026-02-10T13:31")
    code, document = status(cli_on_rig)
    assert (code, states(document)) == (1, ["out", "late"])
    assert "critical prices_late: No source" in cli_on_rig.run("status").out


async def test_a_critical_alert_fails_it_and_a_warning_does_not(rig, cli_on_rig):
    await rig.start()
    for severity, code in (("warning", 0), ("critical", 1)):
        with rig.database.write() as db:
            alerts.reconcile(db, [Alert("plan_refused", severity, "ops", severity, "Why.")], rig.clock.now())
        found, document = status(cli_on_rig)
        assert (found, [alert["severity"] for alert in document["alerts"]]) == (code, [severity])


async def test_a_daemon_that_has_never_reached_its_broker_runs_but_needs_attention(rig, cli_on_rig):
    rig.broker.kill()
    await rig.start(settle=False)
    result = cli_on_rig.run("status")
    assert result.code == 1
    assert "not taking telemetry in; check the broker" in result.out


async def test_a_lost_broker_shows_at_once_and_after_a_restart_too(either_database, rig, cli_on_rig):
    """The clock stands still, so intake's last heartbeat stays fresh."""
    await rig.start()
    await until(lambda: status(cli_on_rig)[0] == 0)
    rig.broker.kill()
    await until(lambda: status(cli_on_rig)[1]["intake_lag_s"] is None)
    await rig.stop()
    await rig.start(settle=False)
    await until(lambda: status(cli_on_rig)[0] == 1)
    rig.broker.start()
    await until(lambda: status(cli_on_rig)[0] == 0)
