"""The message catalogues, against the messages in the source."""

import subprocess
import sys
import zipfile
from decimal import Decimal
from pathlib import Path
from string import Formatter

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.frontend import parse_mapping_cfg
from babel.messages.pofile import read_po

from service.runtime.language import language

ROOT = Path(__file__).parents[3]


def forms(message):
    return (message,) if isinstance(message, str) else tuple(message)


def placeholders(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name is not None}


@pytest.fixture(scope="module")
def czech():
    with (ROOT / "service/locales/cs/LC_MESSAGES/messages.po").open("rb") as file:
        return [message for message in read_po(file, abort_invalid=True) if message.id]


def test_the_catalogue_holds_the_messages_of_the_source_and_no_others(czech):
    with (ROOT / "babel.cfg").open() as file:
        methods, options = parse_mapping_cfg(file)

    def is_source(folder):
        return Path(folder).relative_to(ROOT).parts[0] in ("domain", "service")

    found = extract_from_dir(ROOT, methods, options, directory_filter=is_source)
    assert {forms(message.id) for message in czech} == {forms(one[2]) for one in found}


def test_every_message_is_translated_with_the_same_placeholders(czech):
    for message in czech:
        assert not message.fuzzy, message.id
        assert len(forms(message.string)) == (3 if message.pluralizable else 1), message.id
        for text in forms(message.string):
            assert text, message.id
            assert placeholders(text) == placeholders(forms(message.id)[-1]), message.id
            assert "--" not in text + forms(message.id)[-1], "a customer has no command line"


@pytest.mark.parametrize(
    ("count", "days"), [(1, "1 den"), (2, "2 dny"), (4, "4 dny"), (5, "5 dnů"), (22, "22 dnů")]
)
def test_czech_plurals(count, days):
    english = "{count} day from {first} to {last}", "{count} days from {first} to {last}"
    assert language("cs").ngettext(*english, count, first="A", last="B") == f"{days} od A do B"


def test_czech_numbers_dates_and_times():
    czech = language("cs")
    shown = czech.number(Decimal("-1234567.005")), czech.day("2026-03-02"), czech.time("2026-06-30T22:15:00Z")
    assert [text.replace("\xa0", "_") for text in shown] == [
        "-1_234_567,01",
        "2._3._2026",
        "1._7._2026 00:15",
    ]


def test_czech_works_from_a_wheel(tmp_path):
    builders = pytest.importorskip("hatchling.builders.wheel", reason="the build group is not installed")
    (wheel,) = builders.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    script = "import service.runtime.language as m; print(m.__file__, m.language('cs').gettext('Supplier'))"
    shown = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert shown.startswith(str(tmp_path))
    assert shown.split()[-1] == "Dodavatel"
