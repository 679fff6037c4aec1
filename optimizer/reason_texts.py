"""A reason as a code with parameters, and its English wording."""

from functools import lru_cache
from typing import NamedTuple

from domain.days import PRAGUE, quarter_start

# By code: what happens now, and the words that join it to the later time that it is done for.
_SENTENCES = {
    "no_price": ("No price is known; own power is used first", ""),
    "asked_for_less": (
        "Your supplier asks for less, with a signal of {}, and credits what that costs you",
        "",
    ),
    "asked_for_more": (
        "Your supplier asks for more, with a signal of {}, and credits what that costs you",
        "",
    ),
    "refill_reserve": ("Refilling the backup reserve at {}", ""),
    "paid_to_charge": ("Charging while buying pays: {}", ""),
    "grid_charge": ("Charging at {}", " for "),
    "solar_charge": ("Storing solar", " for "),
    "export": ("Selling stored power at {}", " to make room for "),
    "export_leftover": ("Selling stored power at {}", ", not keeping it for "),
    "relieve_limit": ("The battery holds the home to its import limit", ""),
    "replace_solar": ("Discharging in place of solar", " to make room for "),
    "earn_on_losses": ("Discharging at {}", ": losses earn money when it refills on "),
    "make_room": ("Discharging at {}", " to make room for "),
    "feed_devices": ("The battery feeds the running devices, saving {}", ""),
    "feed_home": ("The battery saves buying at {}", ""),
    "solar_off": ("Solar gives way while buying pays: {}", ""),
    "under_wear": ("Buying at {}, no more than the battery's wear", ""),
    "hold": ("Buying at {}; battery kept", " for "),
    "export_costs": ("Solar is turned down: export would cost money at {}", ""),
    "export_limit": ("Solar is turned down to the export limit", ""),
    "leave_room": ("Exporting solar at {}", ", leaving room for "),
    "export_solar": ("Exporting solar at {}", ""),
    "battery_low": ("Battery at its minimum; buying at {}", ""),
    "buy": ("Buying at {}", ""),
    "nothing": ("Nothing is bought or stored", ""),
}
_LATER = {
    "price": "{time} at {price:z.2f}",
    "estimate": "{time} at est. {price:z.2f}",
    "spare_solar": "spare solar on {time}",
    "import_limit": "{time}, when the import limit is reached",
    "asked_for_less": "{time}, when your supplier asks for less",
    "asked_for_more": "{time}, when your supplier asks for more",
    "plan_end": "after this plan, at est. {price:z.2f}",
}
LATER_KINDS = ("", *_LATER)
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Reason(NamedTuple):
    """Why a home does what it does in a run of periods."""

    mode: str
    code: str
    lowest_czk_kwh: float
    """It and `highest_czk_kwh` span the run's prices. NaN where the reason rests on none."""
    highest_czk_kwh: float
    is_estimated: bool
    later_kind: str
    """What is special about the later time that it is done for. Empty where there is no such time."""
    later_period: int
    later_czk_kwh: float
    first_quarter: int | None
    """Where the plan starts, if that is known."""

    @property
    def text(self) -> str:
        sentence, link = _SENTENCES[self.code]
        if self.lowest_czk_kwh == self.lowest_czk_kwh:
            lowest, highest = f"{self.lowest_czk_kwh:z.2f}", f"{self.highest_czk_kwh:z.2f}"
            prices = lowest if lowest == highest else f"{lowest} to {highest}"
            sentence = sentence.format(f"est. {prices} Kč/kWh" if self.is_estimated else f"{prices} Kč/kWh")
        if not self.later_kind:
            return f"{sentence}."
        first, period = self.first_quarter, self.later_period
        time = f"period {period + 1}" if first is None else _weekday_and_time(first + period)
        later = _LATER[self.later_kind].format(time=time, price=self.later_czk_kwh)
        # The unit is given once.
        needs_unit = later[-1].isdigit() and "Kč" not in sentence and self.later_kind != "spare_solar"
        return f"{sentence}{link}{later}{' Kč/kWh' if needs_unit else ''}."


@lru_cache(maxsize=1024)
def _weekday_and_time(quarter: int) -> str:
    start = quarter_start(quarter).astimezone(PRAGUE)
    return f"{_WEEKDAYS[start.weekday()]} {start:%H:%M}"
