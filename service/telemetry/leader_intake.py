"""What the leader's intake is doing. It is kept in the database for the followers and `spotpilot status`."""

from enum import StrEnum

from sqlalchemy import Connection

from connectors.database import checkpoints

_CHECKPOINT = "leader_intake"


class LeaderIntake(StrEnum):
    HEARS_NOTHING = "hears_nothing"
    STORES_ALL = "stores_all"
    SHARES = "shares"
    """Each node must store what the shared subscription deals to it."""


def save_leader_intake(db: Connection, state: LeaderIntake) -> None:
    checkpoints.save(db, _CHECKPOINT, state.value)


def load_leader_intake(db: Connection) -> LeaderIntake | None:
    """None until a leader has said."""
    value = checkpoints.load(db, _CHECKPOINT)
    return None if value is None else LeaderIntake(value)
