"""`spotpilot sites list` and `show`"""

import json
from typing import Annotated, Any

import typer

from domain.days import delivery_day, rfc3339
from service.cli.common import AsJson, Ean, find_site, open_store
from service.runtime.terminal import console, note, print_json, print_table

_CONTRACT = ("product", "rate", "metering", "controller")


def list_sites(as_json: AsJson = False) -> None:
    """List the enrolled sites."""
    from connectors.database.engine import NoDatabaseError
    from connectors.database.samples import load_states
    from connectors.database.sites import load_sites
    from service.sites.site_views import describe_facts

    try:
        with open_store() as context, context.database.read() as db:
            sites, states, today = load_sites(db), load_states(db), delivery_day(context.clock.now())
    except NoDatabaseError as error:
        # A script may ask before its first import.
        note(str(error))
        sites = {}
    documents = [
        describe_facts(sites[ean].on(today))
        | {"last_sample_at": rfc3339(states[ean].last_at) if ean in states else None}
        for ean in sorted(sites)
        if not sites[ean].is_removed
    ]
    if as_json:
        print_json(documents)
    elif not documents:
        console().print("No site is enrolled. `spotpilot sites add` and `sites import` enrol them.")
    else:
        print_table(
            ("EAN", "Controller", "Tariff", "kWh", "kWp", "Last sample"),
            (
                [
                    site["ean"],
                    site["controller"],
                    f"{site['area']} {site['rate']}",
                    f"{site['battery_kwh']:g}",
                    f"{site['pv_kwp']:g}",
                    site["last_sample_at"] and site["last_sample_at"][:16].replace("T", " "),
                ]
                for site in documents
            ),
            numbers=("kWh", "kWp"),
        )


def show_site(
    ean: Ean,
    with_changes: Annotated[
        bool, typer.Option("--history", help="Also who changed what and when, replaced versions included.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show a site's facts, today's fee, its needs, its last quarter-hours and its refused messages."""
    from service.sites.site_views import describe_changes, describe_site

    with open_store() as context, context.database.read() as db:
        document = describe_site(db, context, find_site(db, ean))
        if with_changes:
            document["changes"] = describe_changes(db, document["ean"])
    if as_json:
        print_json(document)
        return
    out = console()
    fee, asked = document.pop("fee"), document.pop("needs")
    energies, faults = document.pop("quarter_hours"), document.pop("faults")
    moves, history, held = document.pop("moves"), document.pop("history"), document.pop("logins")
    supplies, changes = document.pop("supplies"), document.pop("changes", None)
    print_table(("Fact", "Value"), document.items())
    out.print()
    print_table(("Customer", "First day", "Last day"), (list(one.values()) for one in supplies))
    out.print()
    print_history(history)
    if changes:
        out.print()
        _print_changes(changes)
    for login in held:
        out.print(f"A {login['purpose']} password was issued at {login['issued_at']}.")
    for move in moves:
        out.print(f"\nFrom {move['from']} it is on {move['product']}, since {move['cause']}.")
    if fee is None:
        out.print("\nToday has no fee tag yet. The daemon makes it.")
    else:
        out.print(f"\nTrade fee today: {fee['trade_fee_czk_mwh']} Kč/MWh", style="bold")
        out.print("\n".join(f"  {reason}" for reason in fee["reasons"]))
    for need in asked:
        out.print(f"\nAsked at {need['received_at']}: {json.dumps(need['request'], ensure_ascii=False)}")
    for rows in filter(None, (energies, faults)):
        out.print()
        print_table(list(rows[0]), (list(row.values()) for row in rows))


def _print_changes(entries: list[dict[str, Any]]) -> None:
    def words(changes: dict[str, Any]) -> str:
        if "ean" in changes:
            changes = {name: changes[name] for name in ("customer_id", *_CONTRACT) if name in changes}
        return ", ".join(
            f"{name} {' → '.join('–' if value is None else str(value) for value in change.values())}"
            for name, change in changes.items()
        )

    rows = (
        [
            entry["at"] and entry["at"][:16].replace("T", " "),
            entry["by"],
            entry["from"] + " (replaced)" * entry["is_replaced"],
            words(entry["changes"]) or "stored again",
        ]
        for entry in entries
    )
    print_table(("Made", "By", "From", "Change"), rows)


def print_history(entries: list[dict[str, Any]]) -> None:
    def words(changes: dict[str, Any]) -> str:
        if changes.get("is_removed"):
            return "removed"
        if "is_removed" in changes:
            return ", ".join(
                [
                    "enrolled",
                    *(f"{name} {changes[name]}" for name in ("customer_id", *_CONTRACT) if changes.get(name)),
                ]
            )
        return ", ".join(f"{name} {'–' if value is None else value}" for name, value in changes.items())

    print_table(("From", "Change"), ((entry["from"], words(entry["changes"])) for entry in entries))
