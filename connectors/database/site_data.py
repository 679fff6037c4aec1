"""All that is stored about one site: to hand over, and to erase."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, func, select, update

from connectors.database import checkpoints
from connectors.database.schema import alert_events, metadata
from connectors.database.sites import ERASURES, lock_sites

SITE_TABLES = [table for table in metadata.sorted_tables if "ean" in table.c]
_TIME_KEYS, _MAX_NAMED_TIMES = ("quarter", "block"), 20_000


def rows_of(db: Connection, table: Table, ean: str) -> Iterator[dict[str, Any]]:
    query = select(table).where(*_of(db, table, ean)).order_by(*table.primary_key)
    return map(dict, db.execute(query).mappings())


def erase(db: Connection, ean: str) -> int:
    """Returns how many rows went. The fleet's sums stay, since they name nobody."""
    lock_sites(db, [ean])
    if db.dialect.name == "sqlite":
        db.exec_driver_sql("PRAGMA secure_delete=ON")
    erased = sum(db.execute(delete(table).where(*_of(db, table, ean))).rowcount for table in SITE_TABLES)
    named = update(alert_events).where(alert_events.c.message.contains(ean))
    db.execute(named.values(message=func.replace(alert_events.c.message, ean, "an erased site")))
    checkpoints.save(db, ERASURES, checkpoints.load(db, ERASURES, 0) + 1)
    return erased


def _of(db: Connection, table: Table, ean: str) -> list[ColumnElement[bool]]:
    conditions = [table.c.ean == ean]
    # Where time leads the key, naming each time spares a scan of every site's rows.
    if (key := next(iter(table.primary_key))).name in _TIME_KEYS:
        first, last = (db.scalar(select(edge(key))) or 0 for edge in (func.min, func.max))
        if last - first < _MAX_NAMED_TIMES:
            conditions.append(key.in_(range(first, last + 1)))
    return conditions
