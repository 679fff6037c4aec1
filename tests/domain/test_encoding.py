import codecs

import pytest

from domain.encoding import decode
from domain.errors import InputError


@pytest.mark.parametrize(
    "start", ["name\nJiří Dvořák\n".encode(), "Kč\r\n1\r\n".encode(), codecs.BOM_UTF8 + b"name\nJan\n"]
)
def test_utf8_with_a_stray_byte_is_refused_at_its_line(start):
    with pytest.raises(InputError, match="line 3: the character after 'Nov' is not UTF-8"):
        decode(start + "Novák\n".encode("cp1250"))


@pytest.mark.parametrize("text", ["Jiří Dvořák", "RŮŽENA KŘÍŽOVÁ", "těžší Úžice", "PAMÄŤ Žilina"])
def test_cp1250_is_read_even_where_some_of_its_bytes_are_valid_utf8(text):
    assert decode(text.encode("cp1250")) == text
