"""The one way in for files and replies: bytes to text or a workbook, and text to JSON or XML."""

import gzip
import json
import zlib
from pathlib import Path
from typing import Any, TypeGuard
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from connectors.files.workbook import Workbook
from domain.encoding import ZIP_MARK, decode
from domain.errors import InputError

Document = str | Workbook

MAX_FILE_BYTES = 256 * 2**20


def read_text(path: Path) -> str:
    return decode(_read_bytes(path, MAX_FILE_BYTES))


def read_document(path: Path, max_bytes: int = MAX_FILE_BYTES) -> Document:
    """For a file that may be a table. Its content decides, not its name."""
    data = _read_bytes(path, max_bytes)
    if data.startswith(ZIP_MARK):
        return Workbook(data, max_bytes)
    if is_web_page(text := decode(data)):
        raise InputError("is a web page, not data")
    return text


def is_json(document: Document) -> TypeGuard[str]:
    return isinstance(document, str) and document.lstrip().startswith(("{", "["))


def is_xml(document: Document) -> TypeGuard[str]:
    return isinstance(document, str) and document.lstrip().startswith("<")


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            too_large = path.stat().st_size > max_bytes
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            data = b"" if too_large else stream.read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("is a gzip file that is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"is over the limit of {max_bytes // 2**20} MB")
    return data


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
