import pytest

from tests.support.fuzzing import TARGETS, crashes


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_read_or_refused_and_never_crashes(name, tmp_path):
    assert crashes(name, tmp_path, tries=25) == {}


def test_a_careless_parser_is_caught(tmp_path, monkeypatch):
    monkeypatch.setitem(TARGETS, "careless", (lambda path: int(path.read_bytes()), "12"))
    assert crashes("careless", tmp_path, tries=10)
