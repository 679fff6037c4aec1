"""A house is sold: nothing of one customer's reaches the other."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import aiomqtt
import numpy as np
import pytest

from connectors.database import dead_letters, device_quarters, logins, quarter_hours, samples
from connectors.database.site_data import SITE_TABLES, Days, on_days, rows_of
from domain.days import quarter_of
from service.planning.inputs import gather_inputs
from tests.support.builders import EAN, at
from tests.support.direct_intake import direct_intake
from tests.support.rig import samples_between, until
from tests.support.secured import SecuredMosquitto, add_site

SELLER = ("--customer-id", "0012", "--customer-name", "The seller")
BUYER = ("--customer-id", "0034", "--customer-name", "<b>The buyer")
PRIVATE = "The seller was in hospital."
CAR = {"id": "car", "kind": "ev", "until": "2026-02-14T07:00:00+01:00", "energy_kwh": 5, "max_kw": 11}
MIDNIGHT = quarter_of(at("2026-02-11T00:00"))


def override(cli, first, last):
    return cli.run(
        "fees", "override", EAN, "--from", first, "--to", last, "--fee", "smart", "--reason", PRIVATE
    )


def export(cli, *options):
    return json.loads(cli.ok("sites", "export", EAN, *options).out)


def stored(rig):
    with rig.database.read() as db:
        return repr([list(rows_of(db, table, EAN)) for table in SITE_TABLES])


async def sellers_last_day(rig, cli):
    rig.set_time("2026-02-10T23:45")
    add_site(cli, EAN, *SELLER, "--steering", "yes", "--battery-kwh", "10", "--battery-kw", "5")
    assert override(cli, "2026-02-10", "2026-02-20").code == 0
    await rig.start()
    await rig.send(samples_between("2026-02-10T00:00", "2026-02-10T23:45", grid_kw=7))
    last = {"at": "2026-02-10T23:45:00+01:00", "grid_kw": 7, "battery_soc_pct": 90, "pv_kw": "x", "seq": 1}
    await rig.send(last, retain=True)
    await rig.wait_for(f"sites/{EAN}/plan", lambda plan: not plan["battery_charge_assumed"])
    assert "car" in (await rig.ask(CAR, retain=True))["devices"]


@pytest.mark.usefixtures("either_database")
@pytest.mark.parametrize("way", ["dated ahead", "on the day", "removed and enrolled again"])
async def test_the_buyer_starts_with_nothing_of_the_sellers(rig, cli_on_rig, way):
    cli = cli_on_rig
    await sellers_last_day(rig, cli)
    if way == "dated ahead":
        cli.ok("sites", "update", EAN, *BUYER, "--from", "tomorrow")
        assert rig.query(logins.load, EAN)
        assert "another customer from 2026-02-11" in override(cli, "2026-02-10", "2026-02-11").err
        await rig.go_to("2026-02-11T00:00")
    else:
        await rig.stop()
        rig.set_time("2026-02-11T00:00")
        if way == "on the day":
            cli.ok("sites", "update", EAN, *BUYER)
        else:
            cli.ok("sites", "remove", EAN, "--to", "yesterday")
            add_site(cli, EAN, *BUYER, "--battery-kwh", "10", "--battery-kw", "5")
        await rig.start()
    await rig.settle()
    plan, shown = rig.of_site("plan"), cli.json("sites", "show", EAN)
    assert (plan["devices"], plan["battery_charge_assumed"]) == ({}, True)
    assert max(np.subtract(plan["grid_kw"], plan["battery_kw"])) < 2
    assert rig.of_site("fee")["reason_codes"] == ["never_connected"]
    assert len(shown["logins"]) == (way == "removed and enrolled again")
    assert not any(shown[name] for name in ("steering", "needs", "faults", "quarter_hours", "last_sample_at"))
    for leaf in ("requests", "telemetry", "receipt"):
        assert await rig.retained(f"sites/{EAN}/{leaf}") is None
    page = (await rig.get(f"/sites/{EAN}")).text
    assert ("seller" in page, "&lt;b&gt;The buyer" in page) == (False, True)
    assert "seller" not in json.dumps(export(cli, "--customer", "0034"))
    assert (await rig.get("/api/v1/sites?q=buyer")).json()["total"] == 1

    # The topics are cleared once, and not at each start.
    await rig.ask(CAR | {"id": "van"}, retain=True)
    await rig.stop()
    await rig.start()
    assert (await rig.retained(f"sites/{EAN}/requests"))["id"] == "van"


@pytest.mark.usefixtures("either_database")
async def test_each_gets_their_own_days_and_the_seller_is_erased_while_the_buyer_is_served(rig, cli_on_rig):
    cli = cli_on_rig
    await sellers_last_day(rig, cli)
    cli.ok("sites", "update", EAN, "--customer-name", "The seller, renamed", "--from", "2026-03-01")
    cli.ok("sites", "update", EAN, *BUYER, "--from", "tomorrow")
    assert "is still served" in cli.error("sites", "erase", EAN, "--customer", "0012", "--yes")
    await rig.go_to("2026-02-11T00:00")
    await rig.go_to("2026-02-11T02:00")
    # The box stayed in the house, and sends its backlog.
    await rig.send(samples_between("2026-02-10T23:50", "2026-02-11T02:05"))
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    await rig.settle()
    (letter,) = rig.query(dead_letters.latest, 5)
    assert (letter.kind, letter.payload) == ("earlier_customer", "")
    sellers, buyers = export(cli, "--day", "2026-02-10"), export(cli, "--customer", "0034")
    for document, date, other in ((sellers, "2026-02-10", "buyer"), (buyers, "2026-02-11", "seller")):
        assert {one["quarter"][:10] for one in document["samples"] + document["quarter_hours"]} == {date}
        assert other not in json.dumps(document)
    assert (len(sellers["samples"]), sellers["plan"], len(sellers["needs"])) == (96, None, 1)
    assert "several customers" in cli.ok("sites", "export", EAN).err
    assert "It has supplied: customer 0012" in cli.error("sites", "export", EAN, "--customer", "12")
    fees = cli.ok("fees", "export", "--month", "2026-02").out.splitlines()
    assert [line[-4:] for line in fees[1:]] == ["0012", "0034"]

    assert "is still served" in cli.error("sites", "erase", EAN, "--customer", "0034", "--yes")
    cli.ok("sites", "erase", EAN, "--customer", "0012", "--yes")
    assert export(cli, "--customer", "0034") == buyers
    assert ("seller" in stored(rig), '"0012"' in stored(rig)) == (False, False)
    everything = export(cli)
    for part in buyers.keys() - {"site_versions", "site_states"}:
        assert everything[part] == buyers[part], part
    assert everything["site_states"][0]["first_at"] == "2026-02-11T00:00:00+01:00"
    await rig.send(samples_between("2026-02-10T23:00", "2026-02-11T00:00"))
    await until(lambda: len(rig.query(dead_letters.latest, 9)) == 5, "the backlog's refusal")
    await rig.go_to("2026-02-11T02:15")
    assert rig.query(quarter_hours.load, EAN, range(MIDNIGHT - 96, MIDNIGHT)) == []
    assert rig.query(samples.load_samples, EAN, range(MIDNIGHT - 96, MIDNIGHT)) == []
    assert rig.of_site("fee")["eligible"]
    assert [one["customer_id"] for one in cli.json("sites", "show", EAN)["supplies"]] == ["0034"]


async def test_a_sale_recorded_late_takes_the_sellers_reason_off_the_buyers_days(rig, cli_on_rig):
    cli = cli_on_rig
    add_site(cli, EAN, *SELLER, "--from", "2026-02-01")
    override(cli, "2026-02-01", "2026-02-20")
    told = cli.ok("sites", "update", EAN, *BUYER, "--from", "2026-02-05").err
    assert ("overrides" in told, "passwords were revoked" in told) == (True, True)
    tags = cli.json("fees", "show", EAN, "--history")["tags"]
    assert [tag["date"][-2:] for tag in tags if PRIVATE in str(tag)] == ["01", "02", "03", "04"]
    assert len({tag["date"] for tag in tags}) == 10
    assert "--to must be from 2026-02-04" in cli.error("sites", "remove", EAN, "--to", "2026-02-03")


async def test_a_sale_that_is_called_off_revokes_nothing(rig, cli_on_rig):
    add_site(cli_on_rig, EAN, *SELLER)
    cli_on_rig.ok("sites", "update", EAN, *BUYER, "--from", "tomorrow")
    cli_on_rig.ok("sites", "update", EAN, *SELLER, "--from", "tomorrow")
    rig.set_time("2026-02-11T00:00")
    await rig.start()
    assert len(rig.query(logins.load, EAN)) == 1


async def test_the_broker_refuses_the_sellers_password_once_the_day_has_come(rig, cli_on_rig):
    secured = SecuredMosquitto(cli_on_rig, rig.data_dir / "broker")
    password = add_site(cli_on_rig, EAN, *SELLER)
    secured.start()
    try:
        cli_on_rig.ok("sites", "update", EAN, *BUYER, "--from", "tomorrow")
        async with secured.connect(EAN, password):
            pass
        rig.set_time("2026-02-11T00:00")
        await rig.start()
        with pytest.raises(aiomqtt.MqttError, match="authorized"):
            async with secured.connect(EAN, password):
                pass
    finally:
        secured.kill()


@pytest.mark.usefixtures("either_database")
@pytest.mark.parametrize("erased", ["A", "B", "C"])
async def test_any_one_of_three_customers_is_erased_and_the_others_keep_their_days(rig, cli_on_rig, erased):
    cli = cli_on_rig
    add_site(cli, EAN, "--customer-id", "A", "--from", "2026-02-01")
    cli.ok("sites", "update", EAN, "--customer-id", "B", "--from", "2026-02-03")
    cli.ok("sites", "update", EAN, "--metering", "A", "--from", "2026-02-04")
    cli.ok("sites", "remove", EAN, "--to", "2026-02-05")
    add_site(cli, EAN, "--customer-id", "C", "--from", "2026-02-06")
    cli.ok("sites", "remove", EAN, "--to", "2026-02-08")
    await rig.start()
    others = {name: export(cli, "--customer", name) for name in "ABC" if name != erased}
    cli.ok("sites", "erase", EAN, "--customer", erased, "--yes")
    assert f'"customer_id":"{erased}"' not in stored(rig)
    for name, before in others.items():
        after = export(cli, "--customer", name)
        assert (after["supplies"], after["fee_tags"]) == (before["supplies"], before["fee_tags"])
    cli.ok("sites", "erase", EAN, "--yes")
    assert EAN not in stored(rig)


def test_every_table_of_a_site_is_dated_or_dealt_with_by_name():
    undated = {table.name for table in SITE_TABLES if on_days(table, Days()) is None}
    assert undated == {
        "site_versions",
        "statements",
        "plans",
        "receipts",
        "site_states",
        "site_turns",
        "site_calls",
    }


@pytest.mark.parametrize(("supplied_since", "is_new"), [("2026-01-01", False), ("2026-02-10", True)])
async def test_a_device_is_known_only_since_its_customer_came(rig, cli_on_rig, supplied_since, is_new):
    await rig.start()
    await rig.stop()
    with direct_intake("2025-12-01", customer_id="0012") as home:
        cli_on_rig.ok("sites", "update", EAN, *BUYER, "--from", supplied_since)
        home.send(CAR, leaf="requests")
        with home.context.database.write() as db:
            device_quarters.save_measured(db, EAN, "car", {quarter_of(at("2026-01-15T01:00")): 11})
            history = home.context.sites.refresh(db)[EAN]
            inputs = gather_inputs(db, home.context, [history], [False], rig.clock.now())
    assert bool(inputs.devices[0].unmetered) == is_new
    assert np.isfinite(inputs.problems.load_kw).all()


@pytest.mark.parametrize("way", ["opened", "restored into PostgreSQL"])
async def test_a_released_database_opens_with_its_customers_apart(
    way, rig, cli_on_rig, postgres, tmp_path, monkeypatch
):
    cli, fixture = cli_on_rig, Path(__file__).parents[2] / "fixtures" / "format-0005.db.gz"
    (file := tmp_path / "released.db").write_bytes(gzip.decompress(fixture.read_bytes()))
    # The rows that the release stores for an override, a removal, and a return on the next day.
    with closing(sqlite3.connect(file)) as released, released:
        (facts,) = released.execute("SELECT facts FROM site_versions WHERE ean = ?", [EAN]).fetchall()[-1]
        for is_removed in (True, False):
            version = EAN, "2026-02-11", json.dumps(json.loads(facts) | {"is_removed": is_removed})
            released.execute("INSERT INTO site_versions (ean, from_day, facts) VALUES (?, ?, ?)", version)
        row = EAN, "2026-02-11", PRIVATE, at("2026-02-10T12:00").timestamp()
        released.execute("INSERT INTO fee_overrides VALUES (NULL, ?, ?, 1, ?, 'support', ?)", row)
    monkeypatch.setenv(
        "SPOTPILOT_DATABASE_URL", f"sqlite:///{file}" if way == "opened" else postgres.new_database()
    )
    if way != "opened":
        cli.ok("db", "restore", file)
    rig.set_time("2026-02-11T00:30")
    rig.open_database()
    assert [one["last_day"] for one in cli.json("sites", "show", EAN)["supplies"]] == ["2026-02-10", None]
    assert [len(export(cli, "--day", one)["samples"]) for one in ("2026-02-10", "2026-02-11")] == [145, 0]
    await rig.start()
    assert rig.of_site("fee")["reason_codes"] == ["never_connected"]
