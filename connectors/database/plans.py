"""Each site's last plan, as it was published."""

import zlib
from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection, select

from connectors.database import upserts
from connectors.database.blocks import Blocks
from connectors.database.schema import planned_blocks, plans

# Each quarter-hour keeps the last plan that was made for it.
GRID_KW = Blocks(planned_blocks, np.array(np.nan, "<f4"))


def pack(payload: bytes) -> bytes:
    """An empty payload says that the site has no plan."""
    return zlib.compress(payload, 1)


def save(db: Connection, packed: Mapping[str, bytes]) -> None:
    upserts.put(db, plans, [{"ean": ean, "document": document} for ean, document in packed.items()])


def load(db: Connection, ean: str) -> bytes:
    packed = db.scalar(select(plans.c.document).where(plans.c.ean == ean))
    return zlib.decompress(packed) if packed else b""
