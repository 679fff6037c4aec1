"""The 18-digit code of a Czech supply point."""

import re

from domain.errors import InputError

PREFIX = "8591824"
LENGTH = 18


def check_digit(first_17: str) -> str:
    """GS1: weights 3, 1, 3, … from the left."""
    total = sum(int(digit) * (1 if position % 2 else 3) for position, digit in enumerate(first_17))
    return str(-total % 10)


def parse_ean(text: str) -> str:
    # People group the digits with spaces, and shield them from spreadsheets as '… or ="…".
    ean = re.sub(r"\s", "", text).lstrip("'=").strip('"')
    if re.fullmatch(r"\d([.,]\d+)?E\+?\d+", ean, re.IGNORECASE):
        raise InputError(
            f"a spreadsheet turned this EAN into {text!r} and its digits are lost; "
            "format the column as text and enter it again"
        )
    if not re.fullmatch(f"[0-9]{{{LENGTH}}}", ean):
        raise InputError(f"{text!r} is not an EAN of {LENGTH} digits")
    if not ean.startswith(PREFIX):
        raise InputError(f"{ean} is not a Czech electricity EAN, which starts with {PREFIX}")
    if ean[-1] != (expected := check_digit(ean[:-1])):
        hint = "; a spreadsheet may have zeroed its last digits" if ean.endswith("000") else ""
        raise InputError(f"{ean} has the check digit {ean[-1]}, but its other digits give {expected}{hint}")
    return ean
