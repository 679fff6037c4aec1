"""Read a published plan's reasons as its owner would, and hold each against the plan and the prices.

It shares no code with what writes them. A sentence that it does not know is a failure.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

TINY, HALER = 3e-4, 0.00501
NUMBER = r"-?\d+\.\d\d"
NOW = rf"(?P<estimate>est\. )?(?P<low>{NUMBER})(?: to (?P<high>{NUMBER}))? Kč/kWh"
TIME = r"(?P<time>[A-Z][a-z]{2} \d\d:\d\d)"


@dataclass
class Reader:
    home: dict
    """As the planning file holds it, at the prices that the home pays."""
    plan: dict
    estimated_periods: int = 0
    signal: np.ndarray | None = None

    def __post_init__(self):
        self.buy, self.sell = (np.array(self.home[name], float) for name in ("buy_czk_kwh", "sell_czk_kwh"))
        self.grid, self.power, self.stored = (
            np.array(self.plan[name]) for name in ("grid_kw", "battery_kw", "battery_kwh")
        )
        self.lost_kw = np.array(self.home["pv_kw"]) - self.plan["pv_kw"]
        self.battery = self.home["battery"]
        self.floor = max(self.battery["min_kwh"], self.battery.get("reserve_kwh", 0))
        self.signal = np.zeros(len(self.buy)) if self.signal is None else self.signal
        start = datetime.fromisoformat(self.home["start"])
        self.starts = [start + timedelta(minutes=15 * t) for t in range(len(self.buy))]
        self.times = [f"{one.astimezone(ZoneInfo('Europe/Prague')):%a %H:%M}" for one in self.starts]

    def check(self):
        for t, text in enumerate(self.plan["reason"]):
            self._check(t, text)

    def _check(self, t, text):
        sentence, _, running = text.partition(" On: ")
        where = f"{self.home['id']}, period {t}: {text}"
        assert self._devices_hold(t, running), where
        for pattern, holds, prices, later_holds in self._claims(t):
            if match := re.fullmatch(
                pattern.replace("NOW", NOW).replace("LATER", "(?P<later>.+)") + r"\.", sentence
            ):
                assert holds, where
                assert prices is None or self._names_price(t, match, prices), where
                assert prices is self.signal or not self.signal[t] or np.isnan(self.buy[t]), where
                later = match.groupdict().get("later")
                assert later is None or later_holds(t, later.removesuffix(" Kč/kWh")), where
                return
        raise AssertionError(f"an unknown sentence in {where}")

    def _claims(self, t):
        buy, sell, signal = self.buy, self.sell, self.signal
        buys, sells = self.grid[t] > 0, self.grid[t] < 0
        charges, discharges, rests = self.power[t] > 0, self.power[t] < 0, abs(self.power[t]) < TINY
        cuts_pv, is_low = self.lost_kw[t] > 0, self.stored[t] <= self.floor + TINY
        over_home_kw = -self.power[t] - max(self.home["load_kw"][t] - self.plan["pv_kw"][t], 0)
        saves = discharges and self.grid[t] > -TINY and self.lost_kw[t] < TINY and buy[t] >= 0
        asks = "Your supplier asks for {}, with a signal of NOW, and credits what that costs you"
        return [
            ("No price is known; own power is used first", np.isnan(buy[t]), None, None),
            (asks.format("less"), signal[t] > 0, signal, None),
            (asks.format("more"), signal[t] < 0, signal, None),
            (
                "Refilling the backup reserve at NOW",
                charges and buys and self.stored[t] <= self.battery.get("reserve_kwh", 0) + TINY,
                buy,
                None,
            ),
            ("Charging while buying pays: NOW", charges and buys and buy[t] < 0, buy, None),
            ("Charging at NOW( for LATER)?", charges and buys, buy, self._is_used),
            ("Storing solar( for LATER)?", charges and self.grid[t] < TINY, None, self._is_used),
            (
                "Selling stored power at NOW( to make room for LATER)?",
                discharges and sells,
                sell,
                self._is_refilled,
            ),
            (
                "Selling stored power at NOW, not keeping it for LATER",
                discharges and sells,
                sell,
                self._is_worth_less,
            ),
            (
                "The battery holds the home to its import limit",
                discharges and self._at_import_limit(t),
                None,
                None,
            ),
            (
                "Discharging in place of solar( to make room for LATER)?",
                discharges and cuts_pv,
                None,
                self._is_refilled,
            ),
            ("Discharging at NOW( to make room for LATER)?", discharges, buy, self._is_refilled),
            (
                "Discharging at NOW: losses earn money when it refills on LATER",
                discharges,
                buy,
                self._earns_on_losses,
            ),
            ("The battery feeds the running devices, saving NOW", saves and over_home_kw > 0, buy, None),
            ("The battery saves buying at NOW", saves and over_home_kw < TINY, buy, None),
            ("Solar gives way while buying pays: NOW", cuts_pv and buy[t] < 0, buy, None),
            (
                "Buying at NOW, no more than the battery's wear",
                buys and rests and buy[t] <= self.battery["wear_czk_kwh"],
                buy,
                None,
            ),
            (
                "Buying at NOW; battery kept( for LATER)?",
                buys and rests and self.stored[t] > self.floor,
                buy,
                self._is_used,
            ),
            (
                "Solar is turned down: export would cost money at NOW",
                cuts_pv and sell[t] < 0 and self.grid[t] > -TINY,
                sell,
                None,
            ),
            ("Solar is turned down to the export limit", cuts_pv and self._at_export_limit(t), None, None),
            ("Exporting solar at NOW(, leaving room for LATER)?", sells and rests, sell, self._is_refilled),
            ("Battery at its minimum; buying at NOW", buys and is_low, buy, None),
            ("Buying at NOW", buys, buy, None),
            ("Nothing is bought or stored", rests and abs(self.grid[t]) < TINY, None, None),
        ]

    def _names_price(self, t, match, prices):
        """The period's price is in the span, and both ends are prices of periods that have this sentence."""
        low, high = float(match["low"]), float(match["high"] or match["low"])
        alike = prices[[text.startswith(match[0]) for text in self.plan["reason"]]]
        return (
            low - HALER <= prices[t] <= high + HALER
            and abs(alike.min() - low) <= HALER
            and abs(alike.max() - high) <= HALER
            and bool(match["estimate"]) == (self._is_estimated(t) and prices is not self.signal)
        )

    def _is_used(self, t, words):
        """Energy that is in the battery after `t` lasts until then, and is used at a better price."""
        now = self.buy[t] if self.grid[t] > TINY else 0 if self._has_spare_solar(t) else self.sell[t]
        is_held = self.power[t] < TINY
        if value := self._end_value(words):
            worth = self._gain(now) if is_held else self._cost(now)
            return (self.stored[t:] > self.floor).all() and value[0] >= worth - TINY
        later, price, rest = self._later(t, words)
        if self.power[later] >= 0 or (self.stored[t:later] <= self.floor).any():
            return False
        if price is None:
            return self._at_import_limit(later) if "import limit" in rest else self._is_asked(later, rest)
        paid = self.sell[later] if self.grid[later] < -TINY else self.buy[later]
        return (
            abs(price - paid) <= HALER
            and self._gain(paid) >= (self._gain(now) if is_held else self._cost(now)) - TINY
        )

    def _is_refilled(self, t, words, may_be_dearer=False):
        """The battery has room until then, and charges then at a lower price."""
        later, price, rest = self._later(t, words.removeprefix("spare solar on "))
        if self.power[later] <= 0 or (self.stored[t:later] >= self.battery["capacity_kwh"]).any():
            return False
        if words.startswith("spare solar"):
            return self._has_spare_solar(later)
        if price is None:
            return self._is_asked(later, rest)
        paid = self.buy[later] if self.grid[later] > TINY else self.sell[later]
        now = self.sell[t] if self.grid[t] < -TINY else self.buy[t]
        if abs(price - paid) > HALER:
            return False
        if self.power[t] > -TINY:
            return paid <= now + TINY
        is_lower = paid < now or self.grid[t] < -TINY or now >= 0
        return (is_lower or may_be_dearer) and self._cost(paid) <= self._gain(now) + TINY

    def _earns_on_losses(self, t, words):
        return self.buy[t] < 0 and self._is_refilled(t, words, may_be_dearer=True)

    def _is_worth_less(self, t, words):
        return self._gain(self.sell[t]) >= self._end_value(words)[0] - TINY

    def _later(self, t, words):
        match = re.fullmatch(rf"{TIME}(?: at (?P<estimate>est\. )?(?P<price>{NUMBER}))?(?P<rest>.*)", words)
        # An hour comes twice when the clocks go back.
        candidates = [later for later in range(t + 1, len(self.times)) if self.times[later] == match["time"]]
        price = match["price"] and float(match["price"])
        later = min(
            candidates,
            key=lambda one: min(abs(self.buy[one] - (price or 0)), abs(self.sell[one] - (price or 0))),
        )
        if price is not None:
            assert bool(match["estimate"]) == self._is_estimated(later), words
            assert not self.signal[later], words
        return later, price, match["rest"]

    def _end_value(self, words):
        if match := re.fullmatch(rf"after this plan, at est\. ({NUMBER})", words):
            assert abs(float(match[1]) - self.battery["end_value_czk_kwh"]) <= HALER
            return (self.battery["end_value_czk_kwh"],)
        return None

    def _devices_hold(self, t, running):
        said = dict(re.findall(r"(\w+) \(([^)]+)\)", running))
        if set(said) != {name for name, power_kw in self.plan["devices"].items() if power_kw[t]}:
            return False
        return all(
            self._device_holds(t, one, said[one["id"]])
            for one in self.home.get("devices", ())
            if one["id"] in said
        )

    def _device_holds(self, t, device, words):
        opens, closes = (
            device.get(name) and datetime.fromisoformat(device[name]) for name in ("from", "until")
        )
        unused = [
            price
            for start, price, power_kw in zip(
                self.starts, self.buy, self.plan["devices"][device["id"]], strict=True
            )
            if not power_kw and (not opens or opens <= start < closes)
        ]
        is_heater = device["kind"] in ("tank", "heat_pump")
        return {
            "on solar": self.plan["pv_kw"][t] > 0 and self.grid[t] < TINY and self.power[t] > -TINY,
            "its cheapest time": not any(price < self.buy[t] for price in unused),
            "needed to finish": not is_heater,
            "storing heat": is_heater,
        }[words]

    def _is_asked(self, t, words):
        return (
            words == f", when your supplier asks for {'less' if self.signal[t] > 0 else 'more'}"
            and self.signal[t]
        )

    def _is_estimated(self, t):
        return t >= len(self.buy) - self.estimated_periods

    def _has_spare_solar(self, t):
        return self.grid[t] < TINY and (self.plan["curtail"][t] != "none" or self._at_export_limit(t))

    def _at_import_limit(self, t):
        return self.grid[t] > self.home["grid"]["import_limit_kw"] - TINY

    def _at_export_limit(self, t):
        return self.grid[t] < TINY - self.home["grid"]["export_limit_kw"]

    def _gain(self, price):
        return (price - self.battery["wear_czk_kwh"]) * self.battery["discharge_efficiency"]

    def _cost(self, price):
        return price / self.battery["charge_efficiency"]
