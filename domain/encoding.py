"""Bytes to text, as Czech users' programs write it."""

import codecs
import re
import unicodedata

from domain.errors import InputError

ZIP_MARK = b"PK\x03\x04"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Read as cp1250, these letters spell nonsense such as Ĺ™. Only č can spell sense: Slovak PÄŤ or PAMÄŤ.
_CZECH_LETTER = re.compile("[áďéěíňóřšťúůýžÁČĎÉĚÍŇÓŘŠŤÚŮÝŽäöüľĽô]|(?<![MP])č")


def decode(data: bytes) -> str:
    """Text that is not Unicode is read as cp1250, which Czech Windows writes."""
    if data.startswith(ZIP_MARK):
        raise InputError("is a workbook or an archive, where text is needed")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old xls workbook, or has a password; save it as xlsx or CSV")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1250"]:
        try:
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError as error:
            if encoding == "utf-8":
                _refuse_damaged_utf8(data, error.start)
            continue
        if not text.strip():
            raise InputError("is empty")
        if "\0" not in text:
            return unicodedata.normalize("NFC", text)
    raise InputError("is not text in UTF-8, UTF-16 or cp1250")


def _refuse_damaged_utf8(data: bytes, bad_at: int) -> None:
    """Reading it as cp1250 would garble every accented letter."""
    if data.startswith(codecs.BOM_UTF8) or _CZECH_LETTER.search(data.decode(errors="replace")):
        lines = data[: bad_at + 1].splitlines()
        before = lines[-1][:-1].decode()[-20:]
        raise InputError(
            f"line {len(lines)}: the character after {before!r} is not UTF-8, as other text in the file is; "
            "type it again, and save the file as UTF-8"
        )
