"""Inserts that meet an existing row.

Both databases take the same words. The rows go straight to the driver, since intake is in a hurry.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

from sqlalchemy import JSON, Connection, Date, Table

Rows = Sequence[Mapping[str, Any]]
Tuples = list[tuple[Any, ...]]
# So many rows go into one SQLite statement, which halves their cost.
_ROWS_EACH = 50


def add_new(db: Connection, table: Table, rows: Rows) -> int:
    """A row whose key is there already is left out. Returns how many were new."""
    return add_tuples(db, table, *_as_tuples(rows))


def put(db: Connection, table: Table, rows: Rows, changing: Sequence[str] | None = None) -> None:
    """A row whose key is there already takes the new values, or only those of `changing`."""
    put_tuples(db, table, *_as_tuples(rows), changing)


def add_tuples(db: Connection, table: Table, names: Sequence[str], values: Tuples) -> int:
    return _insert(db, table, names, values, "DO NOTHING")


def put_tuples(
    db: Connection, table: Table, names: Sequence[str], values: Tuples, changing: Sequence[str] | None = None
) -> None:
    changing = changing or [name for name in names if not table.c[name].primary_key]
    key = ", ".join(f'"{column.name}"' for column in table.primary_key)
    changes = ", ".join(f'"{name}" = excluded."{name}"' for name in changing)
    _insert(db, table, names, values, f"({key}) DO UPDATE SET {changes}")


def _as_tuples(rows: Rows) -> tuple[list[str], Tuples]:
    return (list(rows[0]), list(map(itemgetter(*rows[0]), rows))) if rows else ([], [])


def _insert(db: Connection, table: Table, names: Sequence[str], values: Tuples, on_conflict: str) -> int:
    if not values:
        return 0
    dialect = db.dialect
    for place, name in enumerate(names):
        kind = table.c[name].type
        if isinstance(kind, JSON | Date) and (encode := kind.dialect_impl(dialect).bind_processor(dialect)):
            values = [
                row if row[place] is None else (*row[:place], encode(row[place]), *row[place + 1 :])
                for row in values
            ]
    columns = ", ".join(f'"{name}"' for name in names)
    row = f"({', '.join(['?' if dialect.name == 'sqlite' else '%s'] * len(names))})"

    def run(rows_each: int, parameters: Tuples) -> int:
        rows = ", ".join([row] * rows_each)
        statement = f"INSERT INTO {table.name} ({columns}) VALUES {rows} ON CONFLICT {on_conflict}"
        return db.exec_driver_sql(statement, parameters).rowcount if parameters else 0

    # PostgreSQL would refuse a statement that has one key twice, and its driver pipelines single rows.
    joined = len(values) - len(values) % _ROWS_EACH if dialect.name == "sqlite" else 0
    groups = [tuple(chain.from_iterable(values[at : at + _ROWS_EACH])) for at in range(0, joined, _ROWS_EACH)]
    return run(_ROWS_EACH, groups) + run(1, values[joined:])
