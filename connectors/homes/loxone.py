"""Hourly prices for the inputs of Loxone's Spot Price Optimizer."""

from datetime import datetime

from connectors.homes.periods import Prices, mean_price
from domain.days import PRAGUE, delivery_day, quarter_of, quarter_start, quarters_of_day

HOURS = 24


def hourly_inputs(prices: Prices, now: datetime, unknown_czk_kwh: float | None) -> str:
    """A line for each input. Plain decimals, since the Miniserver reads the text after a key."""
    this_hour = quarter_of(now) // 4 * 4
    starts = {f"relative_{ahead:02}": this_hour + 4 * ahead for ahead in range(HOURS)}
    for start in quarters_of_day(delivery_day(now))[::4]:
        key = f"absolute_{quarter_start(start).astimezone(PRAGUE).hour:02}"
        # The doubled autumn hour has one input, which shows the second once that begins.
        if key not in starts or start <= this_hour:
            starts[key] = start
    lines = []
    for key, start in starts.items():
        if price := mean_price(prices, range(start, start + 4)):
            lines += [f"buy_{key}={price.buy_czk_kwh:.5f}", f"sell_{key}={price.sell_czk_kwh:.5f}"]
        elif unknown_czk_kwh is not None:
            lines.append(f"buy_{key}={unknown_czk_kwh:.5f}")
    return "".join(f"{line}\n" for line in lines)
