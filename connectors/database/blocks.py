"""Series by quarter-hour, packed in a row for each site and UTC day.

Each replan reads two weeks of every site. That is 15 such rows, where it would be 1,344 plain ones.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Table, delete, select, tuple_

from connectors.database import upserts
from connectors.database.fetching import rows_of_sites

BLOCK_QUARTERS = 96
Series = NDArray[Any]


class Blocks:
    def __init__(self, table: Table, blank: Series) -> None:
        self._table = table
        self._dtype = blank.dtype
        self._blank = blank.tobytes() * BLOCK_QUARTERS

    def load(self, db: Connection, eans: Sequence[str], quarters: range) -> Series:
        """(sites, quarters)"""
        blocks = _blocks_of(quarters)
        found = self._find(db, eans, blocks)
        packed = b"".join([found.get((ean, block), self._blank) for ean in eans for block in blocks])
        series = np.frombuffer(packed, self._dtype).reshape(len(eans), len(blocks) * BLOCK_QUARTERS)
        return series[:, quarters.start % BLOCK_QUARTERS :][:, : len(quarters)]

    def save(self, db: Connection, first_quarter: int, by_site: Mapping[str, Series]) -> None:
        """The series have one length. The rest of their blocks stays as it is."""
        if not by_site:
            return
        length = len(next(iter(by_site.values())))
        blocks, size = _blocks_of(range(first_quarter, first_quarter + length)), len(self._blank)
        found = self._find(db, list(by_site), blocks)
        offset = first_quarter % BLOCK_QUARTERS * self._dtype.itemsize
        rows = []
        for ean, series in by_site.items():
            before = [found.get((ean, block), self._blank) for block in blocks]
            packed = bytearray().join(before)
            packed[offset : offset + length * self._dtype.itemsize] = series.astype(
                self._dtype, copy=False
            ).tobytes()
            for position, block in enumerate(blocks):
                if (after := bytes(packed[position * size : (position + 1) * size])) != before[position]:
                    rows.append({"ean": ean, "block": block, "packed": after})
        upserts.put(db, self._table, rows)

    def prune(self, db: Connection, until_quarter: int, limit: int) -> bool:
        """Delete some of the oldest. Whether there were any."""
        key = list(self._table.primary_key)
        oldest = select(*key).where(self._table.c.block < until_quarter // BLOCK_QUARTERS).limit(limit)
        return bool(db.execute(delete(self._table).where(tuple_(*key).in_(oldest.correlate(None)))).rowcount)

    def _find(self, db: Connection, eans: Sequence[str], blocks: range) -> dict[tuple[str, int], bytes]:
        rows = rows_of_sites(db, self._table, eans, "ean, block, packed", blocks)
        return {(ean, block): packed for ean, block, packed in rows}


def _blocks_of(quarters: range) -> range:
    return range(quarters.start // BLOCK_QUARTERS, (quarters.stop - 1) // BLOCK_QUARTERS + 1)
