"""`spotpilot sites import`, `add`, `update` and `remove`"""

from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from datetime import date
from functools import partial
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from domain.errors import InputError, located
from domain.sites import Site, SiteHistory
from service.cli.access import hand_over, tell_broker
from service.cli.authors import By, author_of
from service.cli.common import (
    AsJson,
    Ean,
    find_served_site,
    find_site,
    open_price_lists,
    open_store,
    parse_day,
)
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
    merge: Annotated[
        bool, typer.Option("--merge", help="Change only the cells given, and keep changes dated later.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would change, and store nothing.")
    ] = False,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Add the file's sites and update those already enrolled. One bad row stops it all."""
    from connectors.database.engine import NoDatabaseError
    from connectors.database.sites import load_sites
    from connectors.files.sites import read_sites
    from service.runtime.context import Context
    from service.sites.changes import Change, check_together, customer_notes
    from service.sites.enrolment import store
    from service.sites.fact_notes import fact_notes
    from service.sites.importing import Report, plan_import, summarise
    from service.sites.revocations import changing_logins

    first, today, author = parse_day(from_day, "--from"), parse_day("today", "--from"), author_of(by)
    check = _site_checker(first)
    with progress("Checking the sites"):
        content = read_sites(file, None if merge else lambda site: check(site, first))

    def plan(known: Mapping[str, SiteHistory]) -> tuple[list[Change], Report, list[str]]:
        with located(file):
            changes, report = plan_import(known, content.rows, first, today, merge, check)
            check_together(known, changes)
        after = {**known, **{change.after.ean: change.after for change in changes}}
        of_facts = fact_notes(open_price_lists(), [after[row.ean] for row in content.rows], first)
        return changes, report, [*content.notes, *customer_notes(changes), *of_facts]

    context: Context | None
    tried = None
    with ExitStack() as stack:
        try:
            context = stack.enter_context(open_store())
        except NoDatabaseError:
            # Tried first, so that a refused file or a dry run leaves no empty database behind.
            changes, report, notes = tried = plan({})
            context = None if dry_run else stack.enter_context(open_store(create=True))
        if context and dry_run:
            with progress("Comparing"), context.database.read() as db:
                changes, report, notes = plan(load_sites(db))
        elif context:
            with progress("Enrolling"), changing_logins(context, note) as db:
                known = load_sites(db)
                changes, report, notes = tried if tried and not known else plan(known)
                notes += store(db, context, changes, author)
        for text in notes:
            note(f"{file}: {text}")
        if as_json:
            print_json(report)
        else:
            counts = f"Sites: {report.added} added, {report.changed} changed, {report.unchanged} unchanged."
            typer.echo("\n".join([counts, *summarise(report)]))
        if dry_run:
            note("this was a dry run, so nothing is stored")
        elif context and report.new_customers:
            tell_broker(context)


@_with_facts(_NEEDED)
def add(
    ean: Ean, from_day: FromDay = "today", by: By = None, as_json: AsJson = False, **facts: str | None
) -> None:
    """Enrol a site, and issue its controller's password."""
    from domain.ean import parse_ean
    from service.sites.access import CONTROLLER, issue
    from service.sites.enrolment import enrol

    first, site, author = parse_day(from_day, "--from"), Site(parse_ean(ean), **_parsed(facts)), author_of(by)
    _site_checker(first)(site, first)
    with open_store(create=True) as context:
        with context.database.write() as db:
            notes = enrol(db, context, site, first, author)
            issued = issue(db, [(site.ean, CONTROLLER)], context.clock.now())
        for text in notes:
            note(text)
        hand_over(context, issued, as_json, f"{site.ean} is enrolled from {first}.")


@_with_facts()
def update(
    ean: Ean,
    from_day: FromDay = "today",
    same_customer: Annotated[
        bool,
        typer.Option("--same-customer", help="--customer-id corrects the id, on all the customer's days."),
    ] = False,
    by: By = None,
    as_json: AsJson = False,
    **facts: str | None,
) -> None:
    """Change some facts from a day on. The others stay, and an empty value restores the default."""
    from connectors.database import logins
    from service.sites.enrolment import amend, correct_customer_id
    from service.sites.revocations import changing_logins
    from service.sites.site_views import describe_history

    first, author = parse_day(from_day, "--from"), author_of(by)
    if not (changes := _parsed(facts)):
        raise InputError("name a fact to change, such as --controller cubee")
    if same_customer and "customer_id" not in changes:
        raise InputError("--same-customer needs --customer-id")
    with open_store() as context:
        with changing_logins(context, note) as db:
            # A former customer's id can be corrected at a site that is removed.
            site = find_site(db, ean) if same_customer else find_served_site(db, ean)
            held = logins.load(db, site.ean)
            if same_customer:
                correct_customer_id(db, context, site, changes.pop("customer_id"), first, author)
            notes = amend(db, context, find_served_site(db, ean), changes, first, author) if changes else []
            history, is_cut_off = describe_history(find_site(db, ean)), held != logins.load(db, site.ean)
        for text in notes:
            note(text)
        if as_json:
            print_json(history)
        else:
            print_history(history)
        if is_cut_off:
            tell_broker(context)


def remove(
    ean: Ean,
    last_day: Annotated[
        str, typer.Option("--to", metavar="DATE", help="The last day that is billed.")
    ] = "today",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Cut a site off and clear its topics. Its history stays, for statements."""
    from service.sites import enrolment
    from service.sites.revocations import changing_logins

    last, author = parse_day(last_day, "--to"), author_of(by)
    with open_store() as context:
        with changing_logins(context, note) as db:
            site = find_served_site(db, ean)
            enrolment.remove(db, context, site, last, author)
        hand_over(context, [], as_json, f"{site.ean} is removed, and its last day is {last}.")


def _site_checker(first: date) -> Callable[[Site, date], None]:
    """It needs no database, so a first command that is refused leaves no empty one behind."""
    from config.settings import load_settings
    from connectors.controllers.registry import ProfileRegistry
    from service.sites.enrolment import check_from_day, check_site

    check_from_day(first, parse_day("today", "--from"))
    return partial(check_site, open_price_lists(), ProfileRegistry(load_settings().profiles_dir))


def _parsed(facts: dict[str, str | None]) -> dict[str, Any]:
    from connectors.files.sites import parse_facts

    return parse_facts({name: text for name, text in facts.items() if text is not None})
