"""The API, and who may use it."""

import pytest

from domain.errors import InputError
from tests.support.builders import EAN, ean, site
from tests.support.rig import until

READ, DISPATCH = "r" * 20, "d" * 20
TOKENS = {"read_token": READ, "dispatch_token": DISPATCH}
CAP = {"import_kw": 5}


async def test_off_loopback_it_does_not_start_without_a_token(rig):
    with pytest.raises(InputError, match="SPOTPILOT_READ_TOKEN must be set"):
        await rig.start(http_host="0.0.0.0")
    with pytest.raises(InputError, match="must differ"):
        await rig.start(read_token=READ, dispatch_token=READ)


async def test_every_route_needs_its_right(rig):
    await rig.start(**TOKENS)
    async with rig.http() as nobody, rig.http(READ) as reader, rig.http(DISPATCH) as trader:
        described = (await reader.get("/api/v1/openapi.json")).json()["paths"]
        routes = [
            (method, path)
            for path, methods in described.items()
            for method in methods
            if path.startswith("/api")
        ]
        routes += [
            ("get", path)
            for path in (
                "/",
                "/desk",
                "/desk/flexibility",
                "/sites",
                "/sites/1",
                "/metrics",
                "/api/v1/openapi.json",
            )
        ]
        assert len(routes) > 20
        for method, path in routes:
            path = path.format(day="2026-02-10", ean=EAN, number=1)
            codes = [
                (await client.request(method, path, json={})).status_code
                for client in (nobody, reader, trader)
            ]
            is_refused = [code in (401, 403) for code in codes]
            assert (path, is_refused, max(codes) < 500) == (path, [True, method != "get", False], True)
        assert [(await nobody.get(path)).status_code for path in ("/healthz", "/readyz")] == [200, 200]
        assert (await nobody.get("/", auth=("", READ))).status_code == 200
        assert (await nobody.put("/api/v1/cap", json=CAP, auth=("", DISPATCH))).status_code == 403


async def test_on_loopback_with_no_token_a_rebound_name_or_a_proxy_gets_nothing(rig):
    await rig.start()
    async with rig.http() as client:
        for headers in ({"Host": "evil.example"}, {"Host": "["}, {"X-Forwarded-For": "203.0.113.1"}):
            assert (await client.get("/api/v1/sites", headers=headers)).status_code == 403
            assert (await client.put("/api/v1/cap", json=CAP, headers=headers)).status_code == 403
        assert (
            await client.put("/api/v1/cap", json=CAP, headers={"Origin": "http://localhost:3000"})
        ).status_code == 403
        assert (await client.get("/api/v1/cap")).json() == {"import_kw": None}
        assert (
            (await client.put("/api/v1/cap", json=CAP)).json()
            == (await client.get("/api/v1/cap")).json()
            == CAP
        )
        assert (await client.put("/api/v1/cap", content=b" " * 70_000)).status_code == 413
        nan = {
            "content": b'{"from": "18:00", "to": "19:00", "change_kw": NaN}',
            "headers": {"Content-Type": "application/json"},
        }
        assert (await client.post("/api/v1/dispatches", **nan)).status_code == 422


@pytest.mark.usefixtures("either_database")
async def test_sites_are_searched_paged_and_dispatched(rig, cli_on_rig):
    rig.enrol(
        *(
            site(ean=ean(number), controller=("cubee", "infigy")[number % 2], steering=True)
            for number in range(1, 8)
        )
    )
    await rig.start()
    await rig.send({"at": "2026-02-10T12:00:00+01:00", "grid_kw": 1, "battery_soc_pct": 20})
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    await rig.settle()
    async with rig.http() as client:

        async def found(query):
            page = (await client.get(f"/api/v1/sites?{query}")).json()
            return page["total"], [one["ean"] for one in page["sites"]]

        assert await found("q=INFIGY+d02d&per_page=3&page=2") == (4, [ean(7)])
        assert (
            await found("state=online")
            == await found("state=smart")
            == await found(f"q={EAN[-7:]}")
            == (1, [EAN])
        )
        assert await found("q=%25") == await found("q=%00") == (0, [])
        assert (await client.get("/api/v1/summary")).json()["sites_by_fee_czk_mwh"] == {"350": 1, "390": 6}
        assert (await client.get(f"/api/v1/sites/{EAN}")).json() == cli_on_rig.json("sites", "show", EAN)
        assert (await client.get(f"/api/v1/sites/{EAN}/plan")).json() == rig.of_site("plan")
        assert (await client.get("/api/v1/position")).json() == rig.last("fleet/position")
        for path, code in (
            (f"/api/v1/sites/{ean(99)}", 404),
            ("/api/v1/sites/x", 400),
            ("/api/v1/dispatches/99999999999", 404),
            ("/feed/v1/%00/plan", 401),
            ("/api/v1/position/0001-01-01", 422),
        ):
            assert (await client.get(path)).status_code == code

        made = (
            await client.post("/api/v1/dispatches", json={"from": "20:00", "to": "20:15", "change_kw": 5})
        ).json()
        assert (made["from"], made["state"], made["sites_asked"]) == (
            "2026-02-10T20:00:00+01:00",
            "preview",
            1,
        )
        for action, state in (("commit", "committed"), ("commit", "committed"), ("cancel", "cancelled")):
            assert (await client.post(f"/api/v1/dispatches/{made['id']}/{action}")).json()["state"] == state
        assert (await client.post(f"/api/v1/dispatches/{made['id']}/commit")).status_code == 409


async def test_readyz_says_when_the_broker_is_gone(rig):
    await rig.start()
    rig.broker.kill()
    await until(lambda: not any(rig.daemon.readiness().values()))
    reply = await rig.get("/readyz")
    assert (reply.status_code, reply.json()["checks"]) == (
        503,
        {"database": True, "broker": False, "intake": False},
    )
    assert (await rig.get("/healthz")).status_code == 200
