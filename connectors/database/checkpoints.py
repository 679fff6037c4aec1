"""Single values that all processes share, such as the number of the running round."""

from typing import Any

from sqlalchemy import Connection, bindparam, delete, select

from connectors.database import upserts
from connectors.database.schema import checkpoints

# Built once, since building it takes longer than running it.
_VALUE = select(checkpoints.c.value).where(checkpoints.c.name == bindparam("name"))


def load(db: Connection, name: str, default: Any = None) -> Any:
    value = db.scalar(_VALUE, {"name": name})
    return default if value is None else value


def save(db: Connection, name: str, value: object) -> None:
    """A value of None deletes the checkpoint."""
    if value is None:
        db.execute(delete(checkpoints).where(checkpoints.c.name == name))
    else:
        upserts.put(db, checkpoints, [{"name": name, "value": value}])
