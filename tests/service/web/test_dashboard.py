"""The dashboard in a real browser."""

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.builders import EAN, ean, site
from tests.support.market import WEB_PAGE
from tests.support.mosquitto import program
from tests.support.rig import samples_between

HOSTILE = "<img src=x onerror=alert(1)><b>"
expect.set_options(timeout=60_000)


@pytest.fixture
async def page(rig):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"))
        page = await browser.new_page(viewport={"width": 390, "height": 800}, timezone_id="America/New_York")
        page.trouble, page.asked = [], []
        page.on("pageerror", lambda error: page.trouble.append(error))
        page.on("console", lambda message: message.type == "error" and page.trouble.append(message.text))
        page.on("request", lambda request: page.asked.append(request.url))
        yield page
        await browser.close()


def address(rig, login=""):
    return f"http://{login}127.0.0.1:{rig.daemon.context.settings.http_port}"


async def fits_a_phone(page):
    return await page.evaluate("document.documentElement.scrollWidth") <= 390


async def test_an_empty_service_says_so_then_fills_in_live_and_owns_up_when_it_is_gone(rig, page):
    rig.market.replies["/ote"] = WEB_PAGE
    await rig.start(read_token="t" * 20)
    base = address(rig, f"ops:{'t' * 20}@")
    for path, words in (
        ("/desk", "there is no position"),
        ("/sites", "No site is enrolled yet"),
        ("/", "No price has come"),
    ):
        await page.goto(base + path)
        await expect(page.locator("main")).to_contain_text(words)
    del rig.market.replies["/ote"]
    rig.enrol(site())
    await rig.go_to("2026-02-10T13:05")
    await expect(page.locator("#tiles")).to_contain_text("Out")
    await expect(page.locator("#prices")).to_contain_text("Kč/MWh")
    await expect(page.locator("#clock")).to_have_text("Tue 10 Feb, 13:05 in Prague")
    assert page.trouble == []
    await rig.stop()
    await expect(page.locator("#stale")).to_be_visible()


async def test_from_the_search_to_a_site_and_the_desk_on_a_phone_with_names_as_text(rig, page):
    rig.set_time("2026-10-24T14:00")
    rig.enrol(*(site(ean=ean(number), steering=True) for number in range(1, 61)))
    await rig.start()
    await rig.ask(
        {"id": HOSTILE, "kind": "ev", "until": "2026-10-24T14:30:00+02:00", "energy_kwh": 20, "max_kw": 11}
    )
    await rig.send(
        [*samples_between("2026-10-24T00:00", "2026-10-24T14:15", battery_soc_pct=50), {"at": HOSTILE}]
    )
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    await rig.settle()

    await page.goto(f"{address(rig)}/sites")
    await page.click("text=Next")
    await expect(page.locator("#sites")).to_contain_text("51 to 60 of 60")
    for words, shown in ((f'"{HOSTILE}', "No site fits"), (EAN[-8:], "1 to 1 of 1")):
        await page.fill("[name=q]", words)
        await page.click("button")
        await expect(page.locator("#sites")).to_contain_text(shown)
        await expect(page.locator("[name=q]")).to_have_value(words)
    assert await fits_a_phone(page)

    await page.click(f"text={EAN}")
    for words in (
        "Price, Kč/kWh",
        "Power, kW",
        "Battery, kWh",
        "Prague time",
        "Grid, measured",
        "Export above",
        HOSTILE,
    ):
        await expect(page.locator("#day")).to_contain_text(words)
    await page.locator("#day .plot").hover(position={"x": 150, "y": 250})
    await expect(page.locator(".hoverlayer")).to_contain_text("<img")
    await expect(page.locator("#reasons")).to_contain_text(f"{HOSTILE} lacks")
    await expect(page.locator("#fees")).to_contain_text("350")
    # The night has 25 hours.
    assert await page.evaluate("document.querySelector('.plot').layout.xaxis.tickvals") == [
        0,
        48,
        96,
        148,
        196,
    ]
    assert (await page.locator("main img").count(), await fits_a_phone(page)) == (0, True)

    await page.click("nav >> text=Desk")
    await expect(page.locator("#position")).to_contain_text("Net import, kW")
    await expect(page.locator("#flexibility")).to_contain_text("kW more, from 1 sites")
    assert await fits_a_phone(page)
    assert (page.trouble, [url for url in page.asked if not url.startswith(address(rig))]) == ([], [])


async def test_a_page_of_another_site_cannot_dispatch_on_loopback(rig, page):
    rig.enrol(site(steering=True))
    await rig.start()
    await rig.send({"at": "2026-02-10T12:00:00+01:00", "grid_kw": 1})
    await rig.wait_for(f"sites/{EAN}/fee", lambda fee: fee["eligible"])
    async with rig.http() as client:
        number = (
            await client.post("/api/v1/dispatches", json={"from": "20:00", "to": "20:15", "change_kw": 5})
        ).json()["id"]
    commit = f"{address(rig)}/api/v1/dispatches/{number}/commit"
    await page.goto(rig.url)
    await page.evaluate("url => fetch(url, {method: 'POST', mode: 'no-cors'})", commit)
    await page.set_content(f'<form method="post" action="{commit}"><button>Go</button></form>')
    await page.click("button")
    await expect(page.locator("body")).to_contain_text("a web page may not dispatch")
    assert (await rig.get(f"/api/v1/dispatches/{number}")).json()["state"] == "preview"
