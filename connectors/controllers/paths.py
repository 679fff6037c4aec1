"""Find a value in a controller's JSON by a dotted path."""

from typing import Any

from connectors.files.values import parse_decimal
from domain.errors import InputError, located


def value_at(document: Any, path: str) -> Any:
    """None where it is absent. A key may hold dots itself, as where a list comes as `power.0`, `power.1`."""
    if isinstance(document, list):
        document = {str(position): item for position, item in enumerate(document)}
    if not isinstance(document, dict):
        return None
    if path in document:
        return document[path]
    for dot in reversed([position for position, char in enumerate(path) if char == "."]):
        if path[:dot] in document and (found := value_at(document[path[:dot]], path[dot + 1 :])) is not None:
            return found
    return None


def number_at(document: Any, path: str) -> float | None:
    value = value_at(document, path)
    if value is None or value == "":
        return None
    with located(path):
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError(f"must be a number, not {type(value).__name__}")
        number = float(parse_decimal(value)) if isinstance(value, str) else value
        if not abs(number) < 1e18:
            raise InputError("must be a finite number")
    return float(number)
