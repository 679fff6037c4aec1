"""Open-Meteo, as a stand-in on loopback that gives synthetic weather."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from connectors.database import weather
from connectors.weather.open_meteo import parse_reply
from domain.days import quarter_of
from domain.errors import InputError
from tests.support.builders import at, ean, site

FIRST_S = int(at("2026-01-26T00:00Z").timestamp())


def reply(hours=18 * 24, **series):
    hourly = {
        "time": [FIRST_S + 3600 * hour for hour in range(hours)],
        "global_tilted_irradiance": [500] * hours,
        "temperature_2m": [25] * hours,
    }
    return json.dumps({"hourly": hourly | series})


@pytest.fixture
def service():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.queries.append(dict(parse_qsl(urlsplit(self.path).query)))
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(server.reply.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.queries, server.status, server.reply = [], 200, reply()
        server.url = f"http://127.0.0.1:{server.server_port}/v1/forecast?apikey=key"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


async def test_one_request_serves_each_area_and_feeds_pv_and_the_heat_pump(rig, service):
    places = [(50.08, 14.42), (50.11, 14.61), (49.19, 16.61)]
    rig.enrol(*(site(ean=ean(n), latitude_deg=lat, longitude_deg=lon) for n, (lat, lon) in enumerate(places)))
    await rig.start(open_meteo_url=service.url)
    await rig.go_to("2026-02-10T12:30")
    asked = [(query["latitude"], query["longitude"], query["apikey"]) for query in service.queries]
    assert asked == [("49.0", "16.5", "key"), ("50.0", "14.5", "key")]
    pump = {"id": "pump", "kind": "heat_pump", "power_kw": 3, "capacity_kwh_k": 8, "loss_w_k": 200}
    plan = await rig.ask(pump | {"temperature_c": 21, "min_c": 20, "max_c": 22}, ean(0))
    assert plan["pv_kw"][0] == pytest.approx(8 * 0.82 * 0.5)
    assert not any(plan["devices"]["pump"]), "it is 25 °C outside"


async def test_when_the_service_fails_its_last_forecast_serves_for_a_while(rig, service):
    rig.enrol(site())
    await rig.start(open_meteo_url=service.url)
    service.status = 500
    await rig.go_to("2026-02-10T22:00")
    assert rig.of_site("plan")["pv_kw"][0] > 0
    await rig.go_to("2026-02-11T01:00")
    assert rig.of_site("plan")["pv_kw"][0] == 0


@pytest.mark.parametrize(
    "worse",
    [
        reply(global_tilted_irradiance=[None] * 432),
        reply(global_tilted_irradiance=[None] * 432, temperature_2m=[None] * 432),
        reply(hours=2),
        reply(hours=15 * 24 + 15),
    ],
    ids=["no sun", "nothing", "only the past", "cut short"],
)
async def test_a_reply_with_less_in_it_takes_nothing_from_the_stored_forecast(rig, service, worse):
    rig.enrol(site())
    await rig.start(open_meteo_url=service.url)
    service.reply = worse
    await rig.go_to("2026-02-10T13:15")
    ((_, stored),) = rig.query(weather.load).values()
    first = quarter_of(at("2026-01-28T00:00"))
    assert len(service.queries) == 2
    assert np.unique(stored.by_quarter(range(first, first + 15 * 96))).tolist() == [25, 500]


async def test_the_temperature_is_asked_for_at_the_height_of_homes_not_of_a_mountain_top(rig, service):
    rig.enrol(site(latitude_deg=50.63, longitude_deg=15.61))
    await rig.start(open_meteo_url=service.url)
    (query,) = service.queries
    assert (query["latitude"], query["longitude"], query["elevation"]) == ("50.5", "15.5", "350")


def test_irradiance_is_the_mean_of_the_hour_before_its_time():
    parsed = parse_reply(reply(4, global_tilted_irradiance=[-80, 0, 400, None]))
    first = quarter_of(at("2026-01-26T00:00Z"))
    irradiance_w_m2 = parsed.by_quarter(range(first, first + 8))[0]
    np.testing.assert_allclose(irradiance_w_m2, [0, 0, 50, 150, 250, 350, np.nan, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"error": true, "reason": "Invalid tilt"}', "hourly"),
        (reply(3, temperature_2m=[1, 2]), "differ in length"),
        (reply(2, temperature_2m=[70, 71]), "temperature_2m"),
        (reply(2, time=[0, 900]), "an hour apart"),
    ],
)
def test_a_reply_that_cannot_be_trusted_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_reply(text)
