"""Each site's ledger of numbered samples. It is written in the samples' own transaction."""

from collections.abc import Collection, Mapping

from pydantic import TypeAdapter
from sqlalchemy import Connection, delete

from connectors.database import upserts
from connectors.database.fetching import rows_of_sites
from connectors.database.schema import receipts
from domain.receipts import Ledger

_LEDGER = TypeAdapter(Ledger)


def load(db: Connection, eans: Collection[str]) -> dict[str, Ledger]:
    return {ean: _LEDGER.validator.validate_json(text) for ean, text in rows_of_sites(db, receipts, eans)}


def save(db: Connection, ledgers: Mapping[str, Ledger]) -> None:
    rows = [(ean, _LEDGER.serializer.to_json(ledgers[ean]).decode()) for ean in sorted(ledgers)]
    upserts.put_tuples(db, receipts, ("ean", "ledger"), rows)


def forget(db: Connection, ean: str) -> None:
    db.execute(delete(receipts).where(receipts.c.ean == ean))
