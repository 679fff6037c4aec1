"""Errors whose message is written for the person who can mend the cause."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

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


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name. It is empty if no known name is close."""
    by_lower_case = {one.lower(): one for one in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.65)
    return f"; did you mean {by_lower_case[close[0]]}?" if close else ""


def not_one_of(name: str, known: Sequence[str]) -> str:
    return f"{name!r} is not one of {', '.join(known)}{did_you_mean(name, known)}"
