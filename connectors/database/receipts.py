"""Each site's ledger of numbered samples. It is written in the samples' own transaction."""

from collections.abc import Collection, Mapping

from pydantic import TypeAdapter
from sqlalchemy import Connection, select

from connectors.database import upserts
from connectors.database.schema import receipts
from domain.receipts import Ledger

_LEDGER = TypeAdapter(Ledger)


def load(db: Connection, eans: Collection[str]) -> dict[str, Ledger]:
    rows = db.execute(select(receipts).where(receipts.c.ean.in_(eans)))
    return {ean: _LEDGER.validate_json(text) for ean, text in rows}


def save(db: Connection, ledgers: Mapping[str, Ledger]) -> None:
    rows = [
        {"ean": ean, "ledger": _LEDGER.dump_json(ledger, exclude_defaults=True).decode()}
        for ean, ledger in ledgers.items()
    ]
    upserts.put(db, receipts, rows)
