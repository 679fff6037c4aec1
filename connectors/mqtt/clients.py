"""The service's client ids, which are its user names too."""

ALONE = 0
"""The node number of a process on SQLite."""
NODE_NUMBERS = range(1, 9)
REQUESTS = "spotpilot-requests"


def publisher_id(node_number: int) -> str:
    return "spotpilot-publisher" + (f"-{node_number}" if node_number else "")


def intake_id(node_number: int) -> str:
    return "spotpilot-intake" + (f"-{node_number}" if node_number else "")
