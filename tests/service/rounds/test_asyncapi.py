"""The published schemas against the docs' examples and the daemon's real messages."""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator, ValidationError

from connectors.mqtt.asyncapi import asyncapi_document
from tests.support.builders import site
from tests.support.documents import code_blocks
from tests.support.rig import ROOT

DOCUMENT = asyncapi_document()


def validate(channel, payload):
    """With no field that the schema lacks."""
    schemas = {
        name: one | {"additionalProperties": False} for name, one in DOCUMENT["components"]["schemas"].items()
    }
    schema = {
        "allOf": [DOCUMENT["channels"][channel]["messages"]["message"]["payload"]],
        "components": {"schemas": schemas},
    }
    Draft7Validator.check_schema(schema)
    Draft7Validator(schema).validate(payload)


def test_the_committed_document_is_current(cli):
    assert cli.ok("asyncapi").out == (Path(__file__).parents[3] / "docs" / "asyncapi.json").read_text()


def test_the_docs_examples_fit_and_a_bad_sample_does_not():
    channels = ("pricesToday", "sitePrices", "telemetry", "receipt", "plan", "fee", "alertsOps")
    for channel, example in zip(channels, code_blocks("protocol.md", "json"), strict=True):
        validate(channel, json.loads(example))
    with pytest.raises(ValidationError):
        validate("telemetry", {"at": "2026-05-01T12:00:30+02:00", "grid_kw": 1, "battery_soc_pct": 101})


async def test_every_channel_is_published_as_its_schema_says(rig):
    rig.set_time("2026-12-10T14:00")
    rig.enrol(site(controller="evcc"))
    await rig.start()
    request = {
        "id": "car",
        "kind": "ev",
        "until": "2026-12-10T15:00:00+01:00",
        "energy_kwh": 50,
        "max_kw": 11,
    }
    validate("requests", [request, {"id": "car", "cancel": True}])
    assert (await rig.ask(request))["shortfalls"]
    await rig.send([{"at": "2026-12-10T14:00:00+01:00", "grid_kw": 1, "seq": 1}, {"seq": 2}])
    await rig.wait_for(f"sites/{site().ean}/receipt")
    channels = {channel["address"].removeprefix(ROOT): name for name, channel in DOCUMENT["channels"].items()}
    met = set()
    for topic, documents in rig.seen.items():
        for document in filter(None, documents if topic != "echo" else ()):
            met.add(name := channels[re.sub(r"\d{18}", "{ean}", topic)])
            validate(name, document)
    assert met >= set(channels.values()) - {"telemetry", "requests", "alertsTrading"}
