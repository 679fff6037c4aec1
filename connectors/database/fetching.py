"""Read many sites' rows straight from the driver, for the paths where SQLAlchemy's rows would cost
the most."""

from collections.abc import Collection
from contextlib import closing
from typing import Any

from sqlalchemy import Connection, Table


def rows_of_sites(
    db: Connection,
    table: Table,
    eans: Collection[str],
    columns: str = "*",
    times: range | None = None,
    where: str = "TRUE",
) -> list[Any]:
    """Plain tuples. `times` is for a table whose key starts with a time."""
    is_sqlite = db.dialect.name == "sqlite"
    condition = f"ean IN ({','.join('?' * len(eans))})" if is_sqlite else "ean = ANY(%s)"
    if times is not None:
        # List every time: with a range, the index could not skip the other sites' rows.
        condition += f" AND {next(iter(table.primary_key)).name} IN ({','.join(map(str, times))})"
    statement = f"SELECT {columns} FROM {table.name} WHERE {condition} AND {where}"
    with closing(db.exec_driver_sql(statement, tuple(eans) if is_sqlite else (list(eans),))) as result:
        return list(result.cursor.fetchall())
