"""One site's data as a document that its customer can read."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, or_

from connectors.database import plans, site_changes, statements
from connectors.database.blocks import BLOCK_QUARTERS
from connectors.database.engine import from_unix
from connectors.database.site_data import SITE_TABLES, Days, days_of, on_days, rows_of
from connectors.mqtt.documents import Document
from domain.days import PRAGUE, quarter_start, rfc3339
from domain.rollup import RECORD, as_rows
from domain.sites import SiteHistory, Supply
from service.sites.site_views import describe_supply

# The service's own bookkeeping, and what would let anyone guess a password.
_LEFT_OUT = ("site_turns", "site_calls", "pending_rollups", "ean", "secret_hash")
_JSON_TEXTS = ("facts", "spec", "ledger")


def export_site(
    db: Connection, history: SiteHistory, supplies: Sequence[Supply] | None, today: date
) -> Document:
    """With `supplies`, only what is theirs."""
    ean = history.ean
    spans = [Days()] if supplies is None else [days_of(history, one) for one in supplies]
    own = [span.quarters for span in spans]
    is_present = supplies is None or any(one.covers(today) for one in supplies)
    document: Document = {"ean": ean, "supplies": list(map(describe_supply, supplies or history.supplies))}

    def rows(table: Table) -> Iterator[dict[str, Any]]:
        if supplies is None:
            return rows_of(db, table, ean)
        if table.name == "site_versions":
            ids = [one.id for supply in supplies for one in site_changes.of_supply(db, history, supply)]
            return rows_of(db, table, ean, table.c.id.in_(ids))
        if dated := [condition for span in spans if (condition := on_days(table, span)) is not None]:
            return rows_of(db, table, ean, or_(*dated))
        # The times of the first and last sample span all customers.
        return rows_of(db, table, ean) if is_present and table.name != "site_states" else iter(())

    def is_own(quarter: int) -> bool:
        return any(quarter in quarters for quarters in own)

    for table in SITE_TABLES:
        if table.name == "plans":
            document["plan"] = json.loads(plans.load(db, ean) or "null") if is_present else None
        elif table.name == "statements":
            document[table.name] = [
                one
                for span in spans
                for one in statements.export(db, ean, *span, only_own=supplies is not None)
            ]
        elif table.name == "measured_blocks":
            document["quarter_hours"] = [
                _readable(asdict(one))
                for row in rows(table)
                for one in as_rows(np.frombuffer(row["packed"], RECORD), _quarters(row))
                if is_own(one.quarter)
            ]
        elif table.name == "planned_blocks":
            document["planned_power"] = [
                _readable({"quarter": quarter, "grid_kw": round(kw, 3)})
                for row in rows(table)
                for quarter, kw in zip(
                    _quarters(row), np.frombuffer(row["packed"], "<f4").tolist(), strict=True
                )
                if kw == kw and is_own(quarter)
            ]
        elif table.name not in _LEFT_OUT:
            document[table.name] = [_readable(row) for row in rows(table)]
    return document


def _quarters(row: dict[str, Any]) -> range:
    return range(row["block"] * BLOCK_QUARTERS, (row["block"] + 1) * BLOCK_QUARTERS)


def _readable(row: dict[str, Any]) -> Document:
    readable: Document = {}
    for name, value in row.items():
        if name.endswith(("at_s", "at_ms")):
            at = None if value is None else from_unix(value / 1000 if name.endswith("ms") else value)
            readable[name.rpartition("_")[0]] = at and at.astimezone(PRAGUE).isoformat()
        elif name.endswith("quarter"):
            readable[name] = value and rfc3339(quarter_start(value))
        elif isinstance(value, bytes):
            readable[name] = np.frombuffer(value, "<f8").tolist()
        elif name not in _LEFT_OUT:
            readable[name] = json.loads(value) if name in _JSON_TEXTS else value
    return readable
