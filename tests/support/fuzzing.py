"""Seeded damage to sound inputs, for every parser that we wrote. Only a clear refusal may come of it."""

import json
import random
import re
import traceback
import warnings
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

from config.tariffs import BUILT_IN_DIR, load_files
from connectors.controllers import registry
from connectors.files import readings
from connectors.files.meter.reader import read_meters
from connectors.files.meter.series import Hints
from connectors.files.problems import read_problems
from connectors.files.profile import read_profile
from connectors.files.schedules import read_schedules
from connectors.files.sites import read_sites
from connectors.files.tdd import read_tdd
from connectors.market import gas
from connectors.market.cnb import read_rates
from connectors.market.imbalance import read_imbalance
from connectors.market.price_files import read_prices
from connectors.mqtt.requests import parse_request
from connectors.mqtt.telemetry import parse_sample, read_numbering, split_payload
from connectors.weather import open_meteo
from domain.days import PRAGUE
from domain.errors import InputError
from domain.low_tariff import LowTariff
from domain.prices import assemble_day
from domain.telemetry import without_impossible_powers
from service.demo.standin import soap_reply
from service.desk.window import parse_window
from service.telemetry.requests import _end_of
from tests.connectors.test_meter_files import LAYOUTS
from tests.connectors.test_schedules import WINTER
from tests.support.builders import at, day, numbered_day, site
from tests.support.documents import chart_reply, entsoe_reply

EXAMPLES, NOW, MARKET = (
    Path(__file__).parents[2] / "examples",
    at("2026-02-10T12:00"),
    numbered_day(day("2026-02-10")),
)
_ODD = [
    "",
    "0",
    "-1",
    "1e999",
    "1e-999",
    "9" * 30,
    "9" * 5000,
    "NaN",
    "null",
    "true",
    "[]",
    "{}",
    '""',
    "1.5",
    "²",
    "\0",
]
_ODD += [
    "0001",
    "9999",
    "0000",
    "24",
    "60",
    "99",
    "\\ud800",
    "İ",
    "%",
    "0001-01-01",
    "9999-12-31",
    "+23:59",
    "\n",
]
_TOKENS = (
    rb"\d+",
    rb"\d[\d.,:T+-]*\d",
    rb'"[^"\n]*"',
    rb"[A-Za-z_]+",
    rb"\[[^\[\]]*\]",
    rb"\{[^{}]*\}",
    rb"[^\n]*\n",
    rb"\W",
)


def damaged(data, chance):
    for _ in range(chance.choice((1, 1, 2, 3))):
        if places := [match.span() for match in re.finditer(chance.choice(_TOKENS), data)]:
            # Headers and first rows decide the most.
            first, end = chance.choice(places[: chance.choice((12, 40, len(places)))])
            other = data[slice(*chance.choice(places))]
            odd = chance.choice(_ODD).encode()
            data = (
                data[:first]
                + chance.choice((odd, odd, odd, other, other * 2, chance.randbytes(1)))
                + data[end:]
            )
    return data[: chance.randrange(len(data) + 1)] if chance.random() < 0.05 else data


def _samples(path):
    for entry in split_payload(path.read_bytes()):
        read_numbering(entry)
        without_impossible_powers(parse_sample(entry)[0], site())


def _requests(path):
    for request in map(parse_request, split_payload(path.read_bytes())):
        hasattr(request, "until") and _end_of(request, NOW)


def _infigy(path):
    for entry in split_payload(path.read_bytes()):
        without_impossible_powers(parse_sample(_INFIGY.translate(entry, NOW))[0], site())


def _prices(path):
    assemble_day(MARKET.day, read_prices(path).rows)


def _meter(path):
    for data in read_meters([path], Hints()).by_ean.values():
        data.days()


def _text(parse):
    return lambda path: parse(path.read_bytes().decode(errors="replace"))


_INFIGY = registry.read_profile(registry.BUILT_IN_DIR / "infigy.toml")
_TIME = "2026-02-10T11:00:00+01:00"
_TANK = {"id": "t", "kind": "tank", "power_kw": 2, "volume_l": 200, "min_c": {"06:00": 45}, "max_c": 70}
_HOURS = "".join(f"2026-02-10,{hour},0.{hour},15\n" for hour in range(1, 25))
_WEATHER = {"time": [0, 3600], "global_tilted_irradiance": [1, None], "temperature_2m": [2.5, 3]}
TARGETS = {
    "sample": (
        _samples,
        json.dumps(
            [{"at": _TIME, "seq": 1, "seq_run": "a", "grid_kw": 1.5, "devices": {"a": {"power_kw": 1}}}]
        ),
    ),
    "request": (
        _requests,
        json.dumps(
            [_TANK, {"id": "c", "kind": "ev", "from": _TIME, "until": _TIME, "energy_kwh": 1, "max_kw": 2}]
        ),
    ),
    "infigy": (
        _infigy,
        json.dumps({"at": _TIME, "anim_EM_Consumption": [1, "2,5", 3], "HW_INFO": {"Consumption": 1}}),
    ),
    "profile": (registry.read_profile, (registry.BUILT_IN_DIR / "infigy.toml").read_bytes()),
    "ote": (_prices, soap_reply([MARKET])),
    "ote chart": (_prices, chart_reply(MARKET)),
    "entsoe": (_prices, entsoe_reply(MARKET)),
    "price table": (_prices, f"delivery_date,hour_index,price_eur_mwh,x\n{_HOURS}"),
    "cnb json": (
        read_rates,
        json.dumps({"rates": [{"validFor": "2026-02-10", "currencyCode": "EUR", "amount": 1, "rate": 24.3}]}),
    ),
    "cnb text": (read_rates, "10.02.2026 #28\nzemě|měna|množství|kód|kurz\nEMU|euro|1|EUR|24,315\n"),
    "imbalance": (
        read_imbalance,
        f"delivery_date,hour_index,system_imbalance_mwh,imbalance_price_czk_mwh\n{_HOURS}",
    ),
    "futures": (gas.read_futures, "date,delivery_month,price_eur_mwh\n2026-01-05,2026-03,28.45\n"),
    "tdd": (lambda path: read_tdd(path, "tdd4", None, True), f"date,hour_index,TDD4,TDD5\n{_HOURS}"),
    "readings": (
        lambda path: readings.read_electricity_readings(path, str),
        "from,to,vt_kwh,nt_kwh\n2026-01-01,2026-01-31,12.5,80\n",
    ),
    "gas readings": (
        lambda path: readings.read_gas_readings(path, str),
        "date,m3\n2026-01-01,12.5\n2026-01-02,3\n",
    ),
    "weather": (_text(open_meteo.parse_reply), json.dumps({"hourly": _WEATHER})),
    "sites": (lambda path: read_sites(path, str), (EXAMPLES / "sites.csv").read_bytes()),
    "problems": (read_problems, (EXAMPLES / "problems.json").read_bytes()),
    "load profile": (read_profile, (EXAMPLES / "meter.csv").read_bytes()),
    "schedule": (read_schedules, json.dumps([WINTER])),
    "windows": (_text(LowTariff.parse), "mon-fri 22:00-06:00,13:00-15:00; sat,sun,holiday 00:00-24:00"),
    "desk window": (
        _text(lambda text: parse_window(*text.partition(" ")[::2], NOW)),
        "18:00 2026-02-10T19:00+01:00",
    ),
    "product": (lambda path: load_files([path]), (BUILT_IN_DIR / "bidli-chytry-spot-2026.toml").read_bytes()),
    "gas list": (
        lambda path: load_files([path]),
        (BUILT_IN_DIR / "gas-regulated-2026-gasnet.toml").read_bytes(),
    ),
    **{f"meter, {name}": (_meter, write) for name, write in LAYOUTS.items()},
}


def crashes(name, folder, tries, seed=0):
    """By the place of each crash, its error and its input."""
    (parse, sound), path, chance, found = TARGETS[name], folder / "input", random.Random(f"{name} {seed}"), {}
    if callable(sound):
        rows = [
            (at("2026-02-10T00:00").astimezone(PRAGUE) + timedelta(minutes=15 * n), Decimal(n) / 8)
            for n in range(96)
        ]
        sound = sound(path, rows).read_bytes()
    sound = sound if isinstance(sound, bytes) else sound.encode()
    path.write_bytes(sound)
    parse(path)
    for _ in range(tries):
        path.write_bytes(data := damaged(sound, chance))
        try:
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                parse(path)
        except Exception as error:
            ours = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in frame.filename and "/lib/" not in frame.filename
            ]
            found.setdefault(
                f"{Path(ours[-1].filename).name}:{ours[-1].lineno}", (repr(error)[:200], data[:300])
            )
    return found
