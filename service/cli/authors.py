"""Who makes a change."""

import getpass
from typing import Annotated

import typer

from domain.errors import InputError

MAX_NAME_CHARS = 500
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who decided. Your login name if left out.")]


def author_of(by: str | None) -> str | None:
    """None if it is left out and the account has no name, as in some containers."""
    if not by:
        try:
            return getpass.getuser()
        except (KeyError, OSError):
            return None
    if not 0 < len(name := " ".join(by.split())) <= MAX_NAME_CHARS or not name.isprintable():
        raise InputError(f"--by needs 1 to {MAX_NAME_CHARS} printable characters")
    return name
