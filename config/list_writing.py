"""Write a regulated price list as TOML, into the operator's folder."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from domain.errors import InputError
from domain.list_comparison import Regulated

# Hidden, and so not read as lists.
REPLACED_DIR = ".replaced"


def as_toml(kind: str, prices: Regulated, accepted: Mapping[str, str]) -> str:
    head = "# Written by `spotpilot tariffs import`. All prices are without VAT."
    table = {"kind": kind} | asdict(prices) | {"accepted": dict(accepted)}
    return "\n".join([head, *_lines(table, ())]) + "\n"


def save_list(path: Path, text: str, now: datetime) -> None:
    """A daemon sees the old file or the new one, never a part. The old one is kept."""
    try:
        if path.exists():
            if path.read_bytes() == text.encode():
                return
            (kept := path.parent / REPLACED_DIR).mkdir(exist_ok=True)
            shutil.copy2(path, kept / f"{path.stem}-{now:%Y%m%dT%H%M%S.%fZ}.toml")
        with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
            with (draft := Path(folder) / "draft").open("wb") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    plain = {key: one for key, one in table.items() if not isinstance(one, dict) and one not in (None, "")}
    if plain and path:
        yield f"\n[{'.'.join(map(_key, path))}]"
    yield from (f"{_key(key)} = {_value(one)}" for key, one in plain.items())
    for key, one in table.items():
        if isinstance(one, dict):
            yield from _lines(one, (*path, key))


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)


def _value(value: object) -> str:
    match value:
        case str():
            return json.dumps(value, ensure_ascii=False)
        case Decimal():
            return f"{value:f}"
        case dict():
            return f"\n    {{ {', '.join(f'{key} = {_value(one)}' for key, one in value.items())} }}"
        case tuple():
            return f"[{', '.join(map(_value, value))}]"
    return str(value)
