"""The operator's TOML files."""

import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from domain.encoding import decode
from domain.errors import InputError

MAX_TOML_BYTES = 2**20


def toml_paths(folder: Path) -> list[Path]:
    """A folder that cannot be read must not pass for an empty one."""
    try:
        return sorted(path for path in folder.iterdir() if path.match("[!.]*.[tT][oO][mM][lL]"))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """Its text and its content. Numbers with a point are decimals."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"is over the limit of {MAX_TOML_BYTES // 2**20} MB")
    text = re.sub("\r\n?", "\n", decode(data)).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return text, tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{error}; write numbers as 1234.56, dates as 2027-01-31 and text in quotes"
        ) from None
