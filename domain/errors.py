"""Errors whose message is written for the person who can mend the cause."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

MAX_LISTED_FAULTS = 20


class InputError(ValueError):
    """Bad input. The message names the place and the cause."""


class NotFoundError(InputError):
    pass


class ConflictError(InputError):
    """The input is sound, but does not fit the present state."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def list_faults(faults: Sequence[str]) -> str:
    lines = list(faults[:MAX_LISTED_FAULTS])
    if len(faults) > len(lines):
        lines.append(f"and {len(faults) - len(lines)} more")
    return "\n  ".join(lines)
