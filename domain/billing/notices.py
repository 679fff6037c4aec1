"""Every notice that a statement can carry: a code with parameters, and its English wording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from domain.messages import N_


@dataclass(frozen=True)
class Notice:
    code: str
    text: str
    is_open: bool = True
    """Whether it keeps the statement from being final."""
    params: Mapping[str, object] = field(default_factory=dict, hash=False)
    """What the text is made from, so that it can be said in another language."""


class Kind(NamedTuple):
    text: str
    """For the customer, so it names no command, option or file."""
    is_open: bool = True
    advice: str = ""
    """For whoever runs the command. It is never on the statement."""


# By code, or by "code.variant" for a code's other wording. Stored statements hold the parameters' names.
KINDS = {
    "gap": Kind(
        N_(
            "{count} of {total} quarter-hours have no data. No energy is billed for them; "
            "the first starts at {start}."
        )
    ),
    "gap.gas": Kind(N_("There is no data for {days}. No gas is billed for that time.")),
    "partial_periods": Kind(
        N_(
            "{count} of {total} quarter-hours are only partly covered by telemetry. The rest is not billed; "
            "the first starts at {start}."
        )
    ),
    "telemetry": Kind(
        N_(
            "{count} of {total} quarter-hours rest on the controller's telemetry, "
            "not on the distributor's meter; the first starts at {start}."
        )
    ),
    "temporary_values": Kind(
        N_(
            "{count} of {total} quarter-hours hold values that the distributor may still change; "
            "the first starts at {start}."
        )
    ),
    "other_years_profile": Kind(
        N_(
            "{count} of {total} quarter-hours are spread by the TDD profile of another year; "
            "the first starts at {start}."
        )
    ),
    "other_years_profile.gas": Kind(N_("The readings are spread by the TDD profile of another year.")),
    "part_days": Kind(
        N_(
            "{count} of {total} quarter-hours lie before or after the meter data. "
            "A started day pays its whole daily charges."
        ),
        is_open=False,
    ),
    "provisional_rate": Kind(N_("Prices are provisional on {days}: the day's own ČNB rate is not known.")),
    "provisional_rate.gas": Kind(N_("Prices are provisional: the ČNB rate of {days} is not known.")),
    "provisional_imbalance": Kind(
        N_("Prices are provisional on {days}: OTE's imbalance settlement is not the final one.")
    ),
    "imbalance_unknown": Kind(
        N_("On {days}, periods with no system imbalance are at the market price alone."), is_open=False
    ),
    "imbalance_price": Kind(
        N_("On {days}, periods with no market price are at the imbalance price."), is_open=False
    ),
    "emergency_price": Kind(
        N_("On {days}, some periods are at the regulated price of a state of emergency."), is_open=False
    ),
    "fee_not_settled": Kind(
        N_("The trade fee is not settled on {days}. A day with no tag is at the usual fee.")
    ),
    "no_low_tariff": Kind(
        N_("No low-tariff windows are known on {days}, so all energy is at the high tariff.")
    ),
    "low_tariff_assumed": Kind(
        N_("The distributor's low-tariff schedule does not reach {days}. Its nearest week is repeated.")
    ),
    "hourly_values": Kind(
        N_("On {days} the meter data is not by the quarter-hour, and is shared evenly among them.")
    ),
    "zero_days": Kind(
        N_("The meter data is zero throughout {days}."),
        is_open=False,
        advice="A distributor's portal can show a day that it has not closed as zeros.",
    ),
    "over_breaker": Kind(
        N_("On {days} there is more energy than the main breaker lets through."),
        advice="Check the file's unit, that it holds no counter states, and the breaker's size.",
    ),
    "export_over_breaker": Kind(
        N_("On {days} there is more export than the main breaker lets through."),
        advice="Check the file's unit, that it holds no counter states, and the breaker's size.",
    ),
    "unlikely_use": Kind(
        N_("The use comes to {mwh} MWh a year, which is unlikely for this main breaker and rate."),
        advice="Check the file's unit, that the file is this site's, and the breaker and the rate.",
    ),
    "unlikely_use.gas": Kind(
        N_("{mwh} MWh in these days is unlikely for a site that uses {annual_mwh} MWh a year."),
        advice="Check the file's unit, that it holds no counter states, and --annual-mwh.",
    ),
    "low_tariff_hours": Kind(
        N_("On {days} the low tariff is counted for {hours} hours a day, but {rate} has {rate_hours}."),
        advice="Check the rate, and that the windows are the low tariff's and not a boiler relay's.",
    ),
    "low_tariff_hours.fixed": Kind(
        N_("On {days} the low tariff is counted at other times than those fixed for {rate}."),
        advice="This rate needs no low-tariff windows; leave them out, or check the rate.",
    ),
    "low_register_unused": Kind(
        N_("On {days} the meter shows energy at the low tariff, but the rate has only one tariff."),
        advice="Check the rate: a meter with a low register usually means a two-tariff one.",
    ),
    "doubt_accepted": Kind(
        N_("The supplier has checked the unusual values, and bills them as they are."), is_open=False
    ),
    "other_periods_lists": Kind(
        N_("The price lists of {day} are used for {days}, when they do not hold."),
        advice="Once the price lists of those days are entered, bill them without --as-of.",
    ),
    "shared_energy": Kind(
        N_(
            "On {days}, energy from a sharing group pays distribution and the trade fee, "
            "but no commodity or tax."
        ),
        is_open=False,
    ),
    "no_export_contract": Kind(
        N_("Export on {days} earns nothing, since no export fee is set."), is_open=False
    ),
    "export_unpriced": Kind(N_("Some export on {days} has no market price, and earns nothing.")),
    "export_gap": Kind(N_("Export is not known throughout {days}, and what is unknown earns nothing.")),
    "wrong_category": Kind(N_("{product} is not offered to a household."), is_open=False),
    "wrong_category.business": Kind(N_("{product} is not offered to a business."), is_open=False),
    "steering_not_settled": Kind(N_("The credit for dispatch {dispatch} can still change.")),
    "enrolled_late": Kind(
        N_("The site was enrolled on {day}, and earlier days are not billed."), is_open=False
    ),
    "removed": Kind(N_("The site was removed, and is not billed for {days}."), is_open=False),
    "supply_began": Kind(N_("This supply began on {day}, and earlier days are not billed."), is_open=False),
    "supply_ended": Kind(N_("This supply ended on {day}, and later days are not billed."), is_open=False),
    "period_not_over": Kind(N_("The days from {day} are not over, and are not billed.")),
    "ets2_early": Kind(N_("The price list allows the ETS 2 line only from {day}.")),
    "no_ets2_terms": Kind(N_("The price list has no terms for ETS 2, so none is billed."), is_open=False),
    "rough_conversion": Kind(
        N_("1 m³ is taken as the list's rough {kwh} kWh."),
        is_open=False,
        advice="--kwh-per-m3 gives the distributor's figure for 1 m³.",
    ),
}


def kind_of(code: str, params: Mapping[str, object]) -> Kind | None:
    return KINDS.get(f"{code}.{params['variant']}" if "variant" in params else code)


def notice(key: str, days: Sequence[date] = (), **params: Any) -> Notice:
    """`key` is one of KINDS. `days` are in order. A date is called `day`, and a time `start`."""
    code, _, variant = key.partition(".")
    text = KINDS[key].text.format(days=days and days_text(days), **params)
    if days:
        params["days"] = {"count": len(days), "from": days[0], "to": days[-1]}
    if variant:
        params["variant"] = variant
    return Notice(code, text, KINDS[key].is_open, params)


def days_text(days: Sequence[date]) -> str:
    return str(days[0]) if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
