"""pydantic's findings, as text that names the place and the cause."""

from pydantic import ValidationError

_MAX_SHOWN_CHARS = 40


def is_time_text(value: object) -> object:
    # A bare number could be seconds or milliseconds, in any zone.
    if not isinstance(value, str) or value[4:5] != "-":
        raise ValueError("must be an RFC 3339 time with an offset, such as 2026-05-01T12:00:30+02:00")
    return value


def describe(error: ValidationError, *, show_values: bool = True) -> list[str]:
    faults = []
    for entry in error.errors():
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in entry["loc"]).lstrip(
            "."
        )
        cause = entry["msg"].removeprefix("Value error, ")
        value = entry["input"]
        if show_values and entry["type"] != "value_error" and isinstance(value, str | int | float | None):
            cause += f", not {repr(value)[:_MAX_SHOWN_CHARS]}"
        faults.append(f"{place}: {cause}" if place else cause)
    return faults
