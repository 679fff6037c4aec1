"""Who may read and write which topics."""

from collections.abc import Iterator, Mapping

from connectors.mqtt.check import CHECK_ROOT
from connectors.mqtt.topics import PROBE, ROOT

# Patterns hold for every user, and %u is its name. A controller's name is its EAN.
_EVERYONE = (
    "read prices/#",
    "read status",
    "read sites/%u/#",
    "write sites/%u/telemetry",
    "write sites/%u/requests",
)
ROLE_RIGHTS = {
    "publisher": (
        "write prices/#",
        "write status",
        "write sites/#",
        "write fleet/#",
        "write alerts/#",
        f"write {PROBE}",
    ),
    "intake": ("read sites/+/telemetry", "read sites/+/requests", f"read {PROBE}"),
    "check": (f"readwrite {CHECK_ROOT}/#",),
    "desk": ("read fleet/#", "read alerts/trading"),
    "ops": ("read fleet/#", "read alerts/#", "read sites/#"),
}


def reader_rights(ean: str) -> tuple[str, ...]:
    return (f"read sites/{ean}/#",)


def acl_lines(rights_by_user: Mapping[str, tuple[str, ...]]) -> Iterator[str]:
    """Controllers need no entry, so the file does not grow with the fleet."""
    yield from (_line("pattern", right) for right in _EVERYONE)
    for user, rights in rights_by_user.items():
        yield f"\nuser {user}"
        # Without this the patterns would let it pose as a site of its own name.
        yield from (_line("topic", right) for right in (f"deny sites/{user}/#", *rights))


def _line(keyword: str, right: str) -> str:
    access, topic = right.split()
    return f"{keyword} {access} {topic if topic.startswith((PROBE, CHECK_ROOT)) else f'{ROOT}/{topic}'}"
