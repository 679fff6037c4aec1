"""`spotpilot sites import`, `add`, `update` and `remove`"""

from collections.abc import Callable, Collection
from datetime import date
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from domain.errors import InputError
from domain.sites import Site
from service.cli.access import hand_over
from service.cli.common import AsJson, Ean, find_served_site, open_price_lists, open_store, parse_day
from service.cli.sites import print_history
from service.runtime.terminal import note, print_json, progress

FACT_HELP = {
    "category": "household or business.",
    "metering": "A, B or C.",
    "controller": "cubee or infigy, which earn the lower fee; evcc, none or any other name.",
    "product": "Such as bezdodavatele-spot.",
    "area": "cez, egd or pre.",
    "rate": "Such as D02d.",
    "breaker": "The main breaker, such as 3x25.",
    "battery_kwh": "The battery's capacity.",
    "battery_kw": "Its AC power.",
    "pv_kwp": "The PV's peak power.",
    "low_tariff": "Such as 22:00-06:00,13:00-15:00.",
    "export_fee_czk_mwh": "Taken off the spot price. Without it, no export contract.",
    "export_limit_kw": "The reserved power. Without it, the PV's peak power.",
    "import_limit_kw": "The most that a plan may draw, if less than the breaker allows.",
    "battery_min_pct": "Never discharged below it.",
    "battery_efficiency_pct": "Each way.",
    "battery_wear_czk_kwh": "The cost of one kWh discharged.",
    "battery_reserve_pct": "Kept for a power cut.",
    "grid_charging": "yes or no.",
    "battery_export": "yes or no.",
    "low_tariff_only": "Devices that a relay blocks in the high tariff.",
    "latitude_deg": "For the weather.",
    "longitude_deg": "For the weather.",
    "service_ends_on": "The service contract's last day.",
    "steering": "yes lets the desk shift its plan, for a credit.",
    "integrations": "evcc, home-assistant, or both with a comma.",
    "payload_profile": "How to read its JSON, if that is not our sample.",
    "battery_sign": "What a positive battery power means: charge or discharge.",
    "customer_id": "Your own number for the customer. Another number is another customer.",
    "customer_name": "As statements show it.",
    "export_ean": "The production EAN, if the export has its own.",
}
_NEEDED = ("category", "metering", "controller", "product", "area", "rate", "breaker")

FromDay = Annotated[str, typer.Option("--from", metavar="DATE", help="The day from which these facts hold.")]
_Command = Callable[..., None]


def _placeholder(fact: str) -> str:
    if fact.endswith(("_kw", "_kwh", "_kwp", "_mwh", "_pct", "_deg")):
        return "NUMBER"
    return "DATE" if fact.endswith("_on") else "TEXT"


def _with_facts(required: Collection[str] = ()) -> Callable[[_Command], _Command]:
    """Gives a command's `**facts` an option for each column of the sites file."""

    def decorate(command: _Command) -> _Command:
        own = signature(command)
        options = [
            Parameter(
                name,
                Parameter.KEYWORD_ONLY,
                default=Parameter.empty if name in required else None,
                annotation=Annotated[
                    str | None, typer.Option(help=text, metavar=_placeholder(name), rich_help_panel="Facts")
                ],
            )
            for name, text in FACT_HELP.items()
        ]
        parameters = [*list(own.parameters.values())[:-1], *options]
        vars(command)["__signature__"] = own.replace(parameters=parameters)
        return command

    return decorate


def import_sites(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV or xlsx of sites.")],
    from_day: FromDay = "today",
    as_json: AsJson = False,
) -> None:
    """Add the file's sites and update those already enrolled. One bad row stops it all."""
    from connectors.files.sites import read_sites
    from service.desk.credits import release_opted_out
    from service.sites.enrolment import enrol

    first = parse_day(from_day, "--from")
    with progress("Checking the sites"):
        content = read_sites(file, _site_checker(first))
    with progress("Enrolling"), open_store(create=True) as context, context.database.write() as db:
        saved, notes = enrol(db, context, content.sites, first)
        release_opted_out(db, context, context.clock.now())
    for text in (*content.notes, *notes):
        note(f"{file}: {text}")
    if as_json:
        print_json(saved)
    else:
        typer.echo(f"Sites: {saved.added} added, {saved.changed} changed, {saved.unchanged} unchanged.")


@_with_facts(_NEEDED)
def add(ean: Ean, from_day: FromDay = "today", as_json: AsJson = False, **facts: str | None) -> None:
    """Enrol a site, and issue its controller's password."""
    from connectors.database.sites import load_sites
    from domain.ean import parse_ean
    from service.sites.access import CONTROLLER, issue
    from service.sites.enrolment import enrol

    first, site = parse_day(from_day, "--from"), Site(parse_ean(ean), **_parsed(facts))
    _site_checker(first)(site)
    with open_store(create=True) as context:
        with context.database.write() as db:
            if (known := load_sites(db, site.ean).get(site.ean)) and not known.is_removed:
                raise InputError(f"{site.ean} is enrolled already; `spotpilot sites update` changes it")
            _, notes = enrol(db, context, [site], first)
            issued = issue(db, [(site.ean, CONTROLLER)], context.clock.now())
        for text in notes:
            note(text)
        hand_over(context, issued, as_json, f"{site.ean} is enrolled from {first}.")


@_with_facts()
def update(ean: Ean, from_day: FromDay = "today", as_json: AsJson = False, **facts: str | None) -> None:
    """Change some facts from a day on. The others stay, and an empty value restores the default."""
    from service.desk.credits import release_opted_out
    from service.sites.enrolment import amend
    from service.sites.site_views import describe_history

    first = parse_day(from_day, "--from")
    if not (changes := _parsed(facts)):
        raise InputError("name a fact to change, such as --controller cubee")
    with open_store() as context, context.database.write() as db:
        notes = amend(db, context, find_served_site(db, ean), changes, first)
        release_opted_out(db, context, context.clock.now())
        history = describe_history(find_served_site(db, ean))
    for text in notes:
        note(text)
    if as_json:
        print_json(history)
    else:
        print_history(history)


def remove(
    ean: Ean,
    last_day: Annotated[
        str, typer.Option("--to", metavar="DATE", help="The last day that is billed.")
    ] = "today",
    as_json: AsJson = False,
) -> None:
    """Cut a site off and clear its topics. Its history stays, for statements."""
    from service.desk.credits import release_opted_out
    from service.sites import enrolment
    from service.sites.revocations import changing_logins

    last = parse_day(last_day, "--to")
    with open_store() as context:
        with changing_logins(context, note) as db:
            site = find_served_site(db, ean)
            enrolment.remove(db, context, site, last)
            release_opted_out(db, context, context.clock.now())
        hand_over(context, [], as_json, f"{site.ean} is removed, and its last day is {last}.")


def _site_checker(first: date) -> Callable[[Site], None]:
    """It needs no database, so a first command that is refused leaves no empty one behind."""
    from config.settings import load_settings
    from connectors.controllers.registry import ProfileRegistry
    from service.sites.enrolment import check_from_day, check_site

    check_from_day(first, parse_day("today", "--from"))
    price_lists, profiles = open_price_lists(), ProfileRegistry(load_settings().profiles_dir)
    return lambda site: check_site(price_lists, profiles, site, first)


def _parsed(facts: dict[str, str | None]) -> dict[str, Any]:
    from connectors.files.sites import parse_facts

    return parse_facts({name: text for name, text in facts.items() if text is not None})
