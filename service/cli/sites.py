"""`spotpilot sites list` and `show`"""

import json
from typing import Any

from domain.days import delivery_day, quarter_of, quarter_start, rfc3339
from domain.sites import Site, SiteHistory
from service.cli.common import (
    AsJson,
    Ean,
    console,
    find_site,
    open_store,
    print_json,
    print_table,
)

SHOWN_QUARTERS, SHOWN_FAULTS = 8, 5
_CONTRACT = ("product", "rate", "metering", "controller")


def list_sites(as_json: AsJson = False) -> None:
    """List the enrolled sites."""
    from connectors.database.samples import load_states
    from connectors.database.sites import load_sites

    with open_store() as context, context.database.read() as db:
        sites, states, today = load_sites(db), load_states(db), delivery_day(context.clock.now())
    documents = [
        _facts(sites[ean].on(today))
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


def show_site(ean: Ean, as_json: AsJson = False) -> None:
    """Show a site's facts, today's fee, its needs, its last quarter-hours and its refused messages."""
    document = _describe(ean)
    if as_json:
        print_json(document)
        return
    out = console()
    fee, asked = document.pop("fee"), document.pop("needs")
    energies, faults = document.pop("quarter_hours"), document.pop("faults")
    moves, history, held = document.pop("moves"), document.pop("history"), document.pop("logins")
    print_table(("Fact", "Value"), document.items())
    out.print()
    print_history(history)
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


def _describe(ean: str) -> dict[str, Any]:
    from connectors.database import dead_letters, fees, logins, needs, quarter_hours, samples
    from connectors.mqtt.documents import fee_document

    with open_store() as context, context.database.read() as db:
        history, today = find_site(db, ean), delivery_day(context.clock.now())
        ean = history.ean
        state = samples.load_states(db, [ean]).get(ean)
        tag = fees.current_tags(db, [ean], today, today).get((ean, today))
        end = quarter_of(state.last_at) + 1 if state else 0
        energies = quarter_hours.load(db, ean, range(end - SHOWN_QUARTERS, end))
        live = needs.load_live(db, [ean], context.clock.now()).get(ean, {})
        held = logins.load(db, ean)
        faults = [
            *(
                (rfc3339(one.received_at), one.kind, one.reason)
                for one in dead_letters.latest(db, SHOWN_FAULTS, ean)
            ),
            *(
                (day.isoformat(), fault.kind, fault.reason)
                for day, fault in quarter_hours.latest_counter_faults(db, ean, SHOWN_FAULTS)
            ),
        ]
    return _facts(history.on(today)) | {
        "moves": [
            {"from": move.day.isoformat(), "product": move.successor.product, "cause": move.cause}
            for move in context.price_lists.moves(history)
        ],
        "enrolled_on": history.enrolled_on.isoformat(),
        "last_day": history.last_day and history.last_day.isoformat(),
        "history": describe_history(history),
        "logins": [{"purpose": login.purpose, "issued_at": rfc3339(login.issued_at)} for login in held],
        "first_sample_at": rfc3339(state.first_at) if state else None,
        "last_sample_at": rfc3339(state.last_at) if state else None,
        "fee": fee_document(tag) if tag else None,
        "needs": [
            {
                "received_at": rfc3339(need.received_at),
                "request": need.spec.model_dump(mode="json", by_alias=True, exclude_defaults=True),
            }
            for need in live.values()
        ],
        "quarter_hours": [
            {
                "start": rfc3339(quarter_start(row.quarter)),
                "import_kwh": row.import_kwh,
                "export_kwh": row.export_kwh,
                "known_s": row.known_s,
                "samples": row.samples,
            }
            for row in energies
        ],
        "faults": [{"when": when, "kind": kind, "reason": reason} for when, kind, reason in faults],
    }


def describe_history(history: SiteHistory) -> list[dict[str, Any]]:
    """An entry for each day on which facts changed. The first has them all."""
    entries: list[dict[str, Any]] = []
    before: dict[str, Any] = {}
    for day, site in history.versions:
        facts = _facts(site) | {"is_removed": site.is_removed}
        changes = {name: value for name, value in facts.items() if not before or before[name] != value}
        entries.append({"from": day.isoformat(), "changes": changes})
        before = facts
    return entries


def print_history(entries: list[dict[str, Any]]) -> None:
    def words(changes: dict[str, Any]) -> str:
        if changes.get("is_removed"):
            return "removed"
        if "is_removed" in changes:
            return ", ".join(
                ["enrolled", *(f"{name} {changes[name]}" for name in _CONTRACT if name in changes)]
            )
        return ", ".join(f"{name} {'–' if value is None else value}" for name, value in changes.items())

    print_table(("From", "Change"), ((entry["from"], words(entry["changes"])) for entry in entries))


def _facts(site: Site) -> dict[str, Any]:
    from connectors.mqtt.documents import number

    return {name: value for name, value in vars(site).items() if name != "is_removed"} | {
        "integrations": ",".join(site.integrations) or None,
        "breaker": str(site.breaker),
        "low_tariff": str(site.low_tariff) if site.low_tariff else None,
        "low_tariff_only": ",".join(site.low_tariff_only) or None,
        "export_fee_czk_mwh": number(site.export_fee_czk_mwh),
    }
