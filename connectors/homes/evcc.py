"""evcc's custom tariff forecast."""

from functools import lru_cache

from connectors.homes.periods import read_prices
from connectors.mqtt.documents import encode
from domain.days import quarter_start, rfc3339

LEAVES = ("evcc/grid", "evcc/feedin")


@lru_cache(maxsize=256)
def payloads(site_prices: bytes) -> dict[str, bytes]:
    """The payloads, by topic. A period with no price is left out, since evcc would read null as 0."""
    slots = [
        (rfc3339(quarter_start(quarter)), rfc3339(quarter_start(quarter + 1)), price)
        for quarter, price in read_prices(site_prices).items()
    ]
    return {
        leaf: encode([{"start": start, "end": end, "value": price[side]} for start, end, price in slots])
        for side, leaf in enumerate(LEAVES)
    }
