"""The protocol as an AsyncAPI 3 document."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from connectors.files.devices import DeviceSpec
from connectors.mqtt import models
from connectors.mqtt.documents import Document
from connectors.mqtt.requests import SET_BY_THE_SERVICE, Cancel
from connectors.mqtt.telemetry import MAX_LIST_SAMPLES, SamplePayload
from connectors.mqtt.topics import ROOT

_Request = DeviceSpec | Cancel
_Samples = SamplePayload | Annotated[list[SamplePayload], Field(max_length=MAX_LIST_SAMPLES)]


class Channel(NamedTuple):
    topic: str
    shape: Any
    summary: str
    is_ours: bool = True


CHANNELS = {
    "pricesToday": Channel("prices/today", models.SpotPrices, "Today's market prices."),
    "pricesTomorrow": Channel("prices/tomorrow", models.SpotPrices, "From about 13:00. Cleared at midnight."),
    "sitePrices": Channel("sites/{ean}/prices", models.SitePrices, "When they change."),
    "plan": Channel("sites/{ean}/plan", models.Plan, "Every quarter-hour, and on news."),
    "fee": Channel("sites/{ean}/fee", models.Fee, "At midnight, and when the verdict changes."),
    "receipt": Channel(
        "sites/{ean}/receipt", models.Receipt, "Every quarter-hour, and after a list, a refusal or a request."
    ),
    "evccGrid": Channel("sites/{ean}/evcc/grid", list[models.EvccSlot], "Buy prices, where evcc is on."),
    "evccFeedin": Channel("sites/{ean}/evcc/feedin", list[models.EvccSlot], "Sell prices, where evcc is on."),
    "telemetry": Channel(
        "sites/{ean}/telemetry", _Samples, "A sample or a list. Once a minute is good.", False
    ),
    "requests": Channel(
        "sites/{ean}/requests", _Request | list[_Request], "A device's need, or its end.", False
    ),
    "position": Channel("fleet/position", models.Position, "For the desk and ops only."),
    "alertsTrading": Channel("alerts/trading", models.Alert, "For the desk and ops only."),
    "alertsOps": Channel("alerts/ops", models.Alert, "For ops only."),
    "status": Channel("status", models.Status, "Also the service's last will."),
}


class _Draft7(GenerateJsonSchema):
    """AsyncAPI's schemas rest on draft 7."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tuple_schema(self, schema: Any) -> dict[str, Any]:
        newer = super().tuple_schema(schema)
        return {"items" if key == "prefixItems" else key: value for key, value in newer.items()}

    def model_schema(self, schema: Any) -> dict[str, Any]:
        generated = super().model_schema(schema)
        for name in SET_BY_THE_SERVICE:
            generated["properties"].pop(name, None)
        return generated


def asyncapi_document() -> Document:
    payloads, shared = TypeAdapter.json_schemas(
        [(name, "validation", TypeAdapter(channel.shape)) for name, channel in CHANNELS.items()],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Draft7,
    )
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "SpotPilot",
            "version": "1",
            "description": (
                "The service's side of the protocol. Its topics are retained; an empty payload clears one. "
                "Later releases may add fields, so ignore those that you do not know."
            ),
        },
        "defaultContentType": "application/json",
        "servers": {
            "broker": {
                "host": "{host}:{port}",
                "protocol": "secure-mqtt",
                "variables": {"host": {"default": "localhost"}, "port": {"default": "8883"}},
                "security": [{"type": "userPassword", "description": "A controller's user is its EAN."}],
            }
        },
        "channels": {name: _channel(one, payloads[name, "validation"]) for name, one in CHANNELS.items()},
        "operations": {
            name: {
                "action": "send" if channel.is_ours else "receive",
                "channel": {"$ref": f"#/channels/{name}"},
                "bindings": {"mqtt": {"qos": 1, "retain": channel.is_ours}},
            }
            for name, channel in CHANNELS.items()
        },
        "components": {"schemas": shared["$defs"]},
    }


def _channel(channel: Channel, payload: Document) -> Document:
    parameters = {"parameters": {"ean": {"description": "The supply point's 18 digits."}}}
    return {
        "address": f"{ROOT}/{channel.topic}",
        "description": channel.summary,
        "messages": {"message": {"payload": payload}},
    } | (parameters if "{ean}" in channel.topic else {})
