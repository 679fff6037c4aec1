"""A message as it comes from the broker."""

from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: bytes
    is_replay: bool = False
    """The broker kept it, and sends it again on each subscription."""
