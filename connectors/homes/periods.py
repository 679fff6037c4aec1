"""A site's published prices, which every shape here starts from."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from pydantic_core import from_json

from connectors.mqtt.documents import KWH_PRICE_PLACES
from domain.days import quarter_of


class Price(NamedTuple):
    buy_czk_kwh: float
    sell_czk_kwh: float


Prices = Mapping[int, Price]
"""By quarter. One with no price is absent."""


# Many sites share one payload.
@lru_cache(maxsize=256)
def read_prices(payload: bytes) -> Prices:
    return {
        quarter_of(datetime.fromisoformat(one["start"])): Price(one["buy_czk_kwh"], one["sell_czk_kwh"])
        for one in (from_json(payload)["periods"] if payload else ())
        if one["buy_czk_kwh"] is not None
    }


def mean_price(prices: Prices, quarters: Iterable[int]) -> Price | None:
    """None unless all of them have a price."""
    wanted = list(quarters)
    known = [prices[quarter] for quarter in wanted if quarter in prices]
    if not known or len(known) < len(wanted):
        return None
    return Price(*(round(sum(side) / len(known), KWH_PRICE_PLACES) for side in zip(*known, strict=True)))
