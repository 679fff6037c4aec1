"""Home Assistant's MQTT discovery, under the site's own topics, and the sensors' states."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from connectors.homes.periods import Prices, mean_price
from connectors.mqtt.documents import Document, encode
from connectors.mqtt.topics import site_topic
from domain.days import ONE_DAY, delivery_day, quarter_of, quarter_start, quarters_of_day, rfc3339

CHEAPEST_HOURS = (1, 2, 3, 4)
SHOWN_HOURS = 3
# Two missed quarter-hours. A stale price must not switch a boiler on.
EXPIRE_AFTER_S = 35 * 60

_PRICE = {"unit_of_measurement": "CZK/kWh", "state_class": "measurement", "suggested_display_precision": 2}
_SENSORS: dict[str, dict[str, Any]] = {
    "price": {"name": "Price now", "icon": "mdi:cash", **_PRICE},
    "sell_price": {"name": "Sell price now", "icon": "mdi:transmission-tower-import", **_PRICE},
    "cheapest_hours": {"name": f"Cheapest {SHOWN_HOURS} hours", "device_class": "timestamp"},
    "plan_mode": {"name": "Plan mode", "icon": "mdi:home-battery"},
    "fee": {"name": "Trade fee", "icon": "mdi:tag", "unit_of_measurement": "CZK/MWh"},
}


def _config_leaf(ean: str, sensor: str) -> str:
    return f"homeassistant/sensor/spotpilot_{ean}/{sensor}/config"


def _state_leaf(sensor: str) -> str:
    return f"ha/{sensor}"


def leaves(ean: str) -> list[str]:
    return [leaf for sensor in _SENSORS for leaf in (_config_leaf(ean, sensor), _state_leaf(sensor))]


def payloads(
    ean: str, prices: Prices, plan: Document | None, fee: Document, now: datetime
) -> dict[str, bytes]:
    """The payloads, by the last part of their topic."""
    states = {
        "price": _price(prices, 0, now),
        "sell_price": _price(prices, 1, now),
        "cheapest_hours": _cheapest(prices, quarter_of(now)),
        "plan_mode": _plan_mode(plan),
        "fee": {"value": fee["trade_fee_czk_mwh"], **{name: fee[name] for name in ("eligible", "reasons")}},
    }
    # The time makes each state new, so that it is sent again before it expires.
    as_of = {"as_of": rfc3339(quarter_start(quarter_of(now)))}
    return {_config_leaf(ean, sensor): encode(_config(ean, sensor)) for sensor in _SENSORS} | {
        _state_leaf(sensor): encode(state | as_of) for sensor, state in states.items()
    }


def _config(ean: str, sensor: str) -> Document:
    topic = site_topic(ean, _state_leaf(sensor))
    return _SENSORS[sensor] | {
        "unique_id": f"spotpilot_{ean}_{sensor}",
        "state_topic": topic,
        "value_template": "{{ value_json.value }}",
        "json_attributes_topic": topic,
        "expire_after": EXPIRE_AFTER_S,
        "device": {"identifiers": [f"spotpilot_{ean}"], "name": "SpotPilot", "serial_number": ean},
    }


def _price(prices: Prices, side: int, now: datetime) -> Document:
    def at(quarter: int) -> float | None:
        return prices[quarter][side] if quarter in prices else None

    today, tomorrow = (quarters_of_day(delivery_day(now) + ONE_DAY * ahead) for ahead in (0, 1))
    # Bare numbers, since the recorder drops attributes over 16 KB.
    return {
        "value": at(quarter_of(now)),
        "today_start": rfc3339(quarter_start(today.start)),
        "today": list(map(at, today)),
        "tomorrow": list(map(at, tomorrow)) if any(quarter in prices for quarter in tomorrow) else [],
    }


def _cheapest(prices: Prices, quarter_now: int) -> Document:
    """The cheapest unbroken windows. One that has begun still counts, so it does not move while it runs."""
    windows: dict[str, Mapping[str, object] | None] = {}
    for hours in CHEAPEST_HOURS:
        length = 4 * hours
        means = (
            (price.buy_czk_kwh, first)
            for first in prices
            if first + length > quarter_now and (price := mean_price(prices, range(first, first + length)))
        )
        best = min(means, default=None)
        windows[f"hours_{hours}"] = best and {
            "start": rfc3339(quarter_start(best[1])),
            "end": rfc3339(quarter_start(best[1] + length)),
            "buy_czk_kwh": best[0],
        }
    shown = windows[f"hours_{SHOWN_HOURS}"]
    return {"value": shown and shown["start"], **windows}


def _plan_mode(plan: Document | None) -> Document:
    if plan is None:
        return {"value": "self_consumption", "reason": "There is no plan."}
    return {
        "value": plan["mode"][0],
        **{name: plan[name][0] for name in ("reason", "battery_kw", "curtail")},
        **{name: series[0] for name, series in plan["levels"].items()},
        "devices_kw": {name: series[0] for name, series in plan["devices"].items()},
    }
