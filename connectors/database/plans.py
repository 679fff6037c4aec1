"""Each site's last plan, as it was published."""

import zlib
from collections.abc import Mapping

from sqlalchemy import Connection, select
from sqlalchemy.dialects.sqlite import insert

from connectors.database.schema import plans


def save(db: Connection, payloads: Mapping[str, bytes]) -> None:
    """By EAN. An empty payload says that the site has no plan."""
    rows = [{"ean": ean, "document": zlib.compress(payload, 1)} for ean, payload in payloads.items()]
    if rows:
        statement = insert(plans)
        db.execute(statement.on_conflict_do_update(["ean"], set_=dict(statement.excluded)), rows)


def load(db: Connection, ean: str) -> bytes:
    packed = db.scalar(select(plans.c.document).where(plans.c.ean == ean))
    return zlib.decompress(packed) if packed else b""
