"""`spotpilot dead-letters`"""

from typing import Annotated

import typer

from domain.days import rfc3339
from service.cli.common import AsJson, open_store
from service.runtime.terminal import console, print_json, print_table


def dead_letters(
    ean: Annotated[str | None, typer.Option(metavar="EAN", help="Only this site, enrolled or not.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many of the newest.")] = 20,
    as_json: AsJson = False,
) -> None:
    """Show the telemetry that was refused, and why."""
    from connectors.database import dead_letters as store

    with open_store() as context, context.database.read() as db:
        counts, letters = store.counts(db), store.latest(db, limit, ean)
    if as_json:
        newest = [vars(letter) | {"received_at": rfc3339(letter.received_at)} for letter in letters]
        print_json({"counts": counts, "newest": newest})
        return
    totals = ", ".join(f"{kind} {total}" for kind, total in counts.items())
    console().print(f"Refused so far, from all sites: {totals or 'nothing'}.")
    if letters:
        rows = ([rfc3339(one.received_at), one.ean, f"{one.reason}\n{one.payload[:120]}"] for one in letters)
        print_table(("Received", "EAN", "Reason and payload"), rows)
