"""The runtime parameters of EMHASS's `naive-mpc-optim`."""

from datetime import datetime

from connectors.homes.periods import Prices, mean_price
from connectors.mqtt.documents import Document
from domain.days import quarter_of

# EMHASS refuses a shorter horizon.
MIN_STEPS = 5


def parameters(prices: Prices, now: datetime, step_minutes: int, most_hours: int) -> Document | None:
    """Lists up to the first unknown price. Given times, EMHASS would fill the rest with the last one."""
    length = step_minutes // 15
    first = quarter_of(now) // length * length
    steps = []
    for start in range(first, first + 4 * most_hours, length):
        if (price := mean_price(prices, range(start, start + length))) is None:
            break
        steps.append(price)
    if len(steps) < MIN_STEPS:
        return None
    return {
        "load_cost_forecast": [price.buy_czk_kwh for price in steps],
        "prod_price_forecast": [price.sell_czk_kwh for price in steps],
        "prediction_horizon": len(steps),
        "optimization_time_step": step_minutes,
        # Its default rounds to the nearest step, and so would shift the lists half of the time.
        "method_ts_round": "first",
    }
