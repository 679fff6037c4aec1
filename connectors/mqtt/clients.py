"""The service's client ids, which are its user names too."""

ALONE = 0
"""The slot of a process on SQLite."""
SLOTS = range(1, 9)
REQUESTS = "spotpilot-requests"


def publisher_id(slot: int) -> str:
    return "spotpilot-publisher" + (f"-{slot}" if slot else "")


def intake_id(slot: int) -> str:
    return "spotpilot-intake" + (f"-{slot}" if slot else "")
