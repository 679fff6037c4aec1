"""Find a value in a controller's JSON by a dotted path."""

import json
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from connectors.files.values import parse_decimal
from domain.errors import InputError

_EVERY_ITEM = ".*"
_MAX_ITEMS = 12
_MAX_TEXT_CHARS = 40


class UnreadableError(InputError):
    """The value is there, but is not a usable number."""

    def __init__(self, path: str, value: object) -> None:
        self.text = (value if isinstance(value, str) else json.dumps(value))[:_MAX_TEXT_CHARS]
        super().__init__(f"{path}: {self.text!r} is no reading")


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


def number_at(document: Any, path: str, sentinels: Collection[float]) -> float | None:
    """`KEY.*` is the sum of a list's items, or the one number that stands in the list's place."""
    if path.endswith(_EVERY_ITEM) and value_at(document, path) is None:
        parts = [
            number_at(document, one, sentinels) for one in _items(document, path.removesuffix(_EVERY_ITEM))
        ]
        return None if None in parts else sum(filter(None, parts), 0.0)
    value = number = value_at(document, path)
    if value is None or value == "":
        return None
    if isinstance(value, str):
        with suppress(InputError):
            number = float(parse_decimal(value))
    if type(number) not in (int, float) or not abs(number) < 1e18 or number in sentinels:
        raise UnreadableError(path, value)
    return float(number)


def _items(document: Any, path: str) -> list[str]:
    """The paths of a list's items, whether it came whole or in flat keys. With no list, `path` itself."""
    value = value_at(document, path)
    present = [item for item in range(_MAX_ITEMS) if value_at(document, f"{path}.{item}") is not None]
    length = max(len(value) if isinstance(value, list) else 0, present[-1] + 1 if present else 0)
    return [f"{path}.{item}" for item in range(length)] if 0 < length <= _MAX_ITEMS else [path]
