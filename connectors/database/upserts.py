"""Inserts that meet an existing row, in both databases."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Table
from sqlalchemy.dialects import postgresql, sqlite

Rows = Sequence[Mapping[str, Any]]


def add_new(db: Connection, table: Table, rows: Rows) -> int:
    """A row whose key is there already is left out. Returns how many were new."""
    return db.execute(_statement(db.dialect.name, table, ()), rows).rowcount if rows else 0


def put(db: Connection, table: Table, rows: Rows, changing: Sequence[str] | None = None) -> None:
    """A row whose key is there already takes the new values, or only those of `changing`."""
    if rows:
        names = changing or [name for name in rows[0] if not table.c[name].primary_key]
        db.execute(_statement(db.dialect.name, table, tuple(names)), rows)


@cache
def _statement(dialect: str, table: Table, changing: tuple[str, ...]) -> Any:
    statement = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    if not changing:
        return statement.on_conflict_do_nothing().execution_options(preserve_rowcount=True)
    return statement.on_conflict_do_update(
        index_elements=list(table.primary_key), set_={name: statement.excluded[name] for name in changing}
    )
