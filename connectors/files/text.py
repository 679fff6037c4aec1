"""The one way in for files and replies: bytes to text, and text to JSON or XML."""

import codecs
import gzip
import json
import unicodedata
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from domain.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            too_large = path.stat().st_size > MAX_FILE_BYTES
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            data = b"" if too_large else stream.read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("is a gzip file that is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"is over the limit of {MAX_FILE_BYTES // 2**20} MB")
    return decode(data)


def decode(data: bytes) -> str:
    """Text that is not Unicode is read as cp1250, which Czech Windows writes."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a spreadsheet or an archive; save it as CSV")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1250"]:
        try:
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if not text.strip():
            raise InputError("is empty")
        if "\0" not in text:
            return unicodedata.normalize("NFC", text)
    raise InputError("is not text in UTF-8, UTF-16 or cp1250")


def parse_json(text: str, parse_float: type = float) -> Any:
    try:
        return json.loads(text, parse_float=parse_float)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("not usable JSON: it is nested too deeply or holds an endless number") from None


def parse_xml(text: str) -> Element:
    """With the namespaces taken off the tags, since their prefixes and versions vary."""
    try:
        root: Element = ElementTree.fromstring(text.strip())
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def child_text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def is_web_page(text: str) -> bool:
    head = text[:1000].lower()
    return "<html" in head or "<!doctype html" in head
