"""Why a statement was corrected, in a sentence for the customer."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from domain.billing.notices import days_text
from domain.messages import N_

TEXTS = {
    "fact": N_("The site's {name} on {days} is {new}, and was {old}."),
    "tag_smart": N_("The lower trade fee now holds on {days}."),
    "tag_standard": N_("The lower trade fee no longer holds on {days}."),
    "prices": N_("The market prices of {days} have changed."),
    "imbalance": N_("The imbalance settlement of {days} has changed."),
    "rate": N_("The ČNB rate for {days} is {new}, and was {old}."),
    "emergency_price": N_("The price of a state of emergency on {days} is {new}, and was {old}."),
    "product_list": N_("The product's price list for {days} has changed."),
    "regulated_list": N_("The regulated prices for {days} have changed."),
    "meter_data": N_("The meter data of {days} has changed: {new} kWh, and was {old} kWh."),
    "credit": N_("The credit for dispatch {dispatch} is {new} Kč, and was {old} Kč."),
    "days_removed": N_("This statement no longer covers {days}."),
    "days_added": N_("This statement now covers {days} too."),
    "calculation": N_("The inputs are the same, but they are now worked out differently."),
}
FACT_NAMES = {
    "customer_name": N_("customer's name"),
    "category": N_("customer category"),
    "metering": N_("metering type"),
    "controller": N_("controller"),
    "product": N_("product"),
    "area": N_("distribution area"),
    "rate": N_("distribution rate"),
    "breaker": N_("main breaker"),
    "low_tariff": N_("low-tariff windows"),
    "export_fee_czk_mwh": N_("export fee in Kč/MWh"),
    "service_ends_on": N_("end of the service contract"),
}
AREA_NAMES = {
    "cez": "ČEZ Distribuce",
    "egd": "EG.D",
    "pre": "PREdistribuce",
    "gasnet": "GasNet",
    "ppd": "PPD",
}


def cause(code: str, days: Sequence[date] = (), **params: Any) -> dict[str, Any]:
    """`days` are in order."""
    shown = {name: "–" if value is None else value for name, value in in_words(params).items()}
    if code == "fact":
        shown["name"] = FACT_NAMES.get(params["name"], params["name"])
    found: dict[str, Any] = {
        "code": code,
        "text": TEXTS[code].format(days=days and days_text(days), **shown),
        "params": params,
    }
    if days:
        params["days"] = {"count": len(days), "from": days[0], "to": days[-1]}
        found["dates"] = days
    return found


def in_words(params: Mapping[str, Any]) -> dict[str, Any]:
    """With a changed area or product by its name, in place of its id."""
    names = {side: params[f"{side}_name"] for side in ("old", "new") if f"{side}_name" in params}
    if params.get("name") == "area":
        names = {side: AREA_NAMES.get(params[side], params[side]) for side in ("old", "new")}
    return {**params, **names}
