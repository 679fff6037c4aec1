"""One site's data as a document that its customer can read."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
from sqlalchemy import Connection

from connectors.database import plans, statements
from connectors.database.blocks import BLOCK_QUARTERS
from connectors.database.engine import from_unix
from connectors.database.site_data import SITE_TABLES, rows_of
from connectors.mqtt.documents import Document
from domain.days import PRAGUE, quarter_start, rfc3339
from domain.rollup import RECORD, as_rows

# The service's own bookkeeping, and what would let anyone guess a password.
_LEFT_OUT = ("site_turns", "site_calls", "pending_rollups", "ean", "secret_hash")
_JSON_TEXTS = ("facts", "spec", "ledger")


def export_site(db: Connection, ean: str) -> Document:
    document: Document = {"ean": ean}
    for table in SITE_TABLES:
        if table.name == "plans":
            document["plan"] = json.loads(plans.load(db, ean) or "null")
        elif table.name == "statements":
            document["statements"] = statements.export(db, ean)
        elif table.name == "measured_blocks":
            document["quarter_hours"] = [
                _readable(asdict(one))
                for row in rows_of(db, table, ean)
                for one in as_rows(np.frombuffer(row["packed"], RECORD), _quarters(row))
            ]
        elif table.name == "planned_blocks":
            document["planned_power"] = [
                _readable({"quarter": quarter, "grid_kw": round(kw, 3)})
                for row in rows_of(db, table, ean)
                for quarter, kw in zip(
                    _quarters(row), np.frombuffer(row["packed"], "<f4").tolist(), strict=True
                )
                if kw == kw
            ]
        elif table.name not in _LEFT_OUT:
            document[table.name] = [_readable(row) for row in rows_of(db, table, ean)]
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
