"""A misspelt name gets "did you mean"."""

import pytest

from tests.support.builders import EAN, SITE_ROW, SITES_HEADER, ean
from tests.support.secured import ADD, add_site


@pytest.mark.parametrize(
    ("typed", "meant"), [("infigi", "infigy"), ("Cube", "cubee"), ("Infigy Home Box 2", "infigy")]
)
def test_a_misspelt_controller_is_stored_with_a_warning(cli, tmp_path, typed, meant):
    warning = f"the controller {typed.lower()!r} does not earn the lower fee; did you mean {meant}?"
    assert warning in cli.ok("sites", "add", ean(2), *ADD.split(), "--controller", typed).err
    add_site(cli, EAN)
    assert warning in cli.ok("sites", "update", EAN, "--controller", typed).err

    rows = [SITE_ROW.replace(EAN, ean(number)).replace("infigy", typed) for number in (3, 4)]
    (tmp_path / "sites.csv").write_text("\n".join([SITES_HEADER, *rows]))
    notes = cli.ok("sites", "import", tmp_path / "sites.csv").err
    assert f"{warning} Sites with it: 2, the first {ean(3)}" in notes
    assert [site["controller"] for site in cli.json("sites", "list")] == [typed.lower()] * 4


@pytest.mark.parametrize("name", ["Cubee", "infigy", "evcc", "none", "loxone", "home-assistant", "victron"])
def test_another_controller_gets_no_warning(cli, name):
    assert "did you mean" not in cli.ok("sites", "add", EAN, *ADD.split(), "--controller", name).err


@pytest.mark.parametrize(
    ("flag", "typed", "meant"),
    [
        ("--product", "bezdodavatel-spot", "bezdodavatele-spot"),
        ("--area", "edg", "egd"),
        ("--rate", "D57", "D57d"),
        ("--payload-profile", "infigi", "infigy"),
        ("--category", "houshold", "household"),
        ("--integrations", "homeassistant", "home-assistant"),
    ],
)
def test_a_misspelt_fact_is_refused_with_the_likely_name(cli, flag, typed, meant):
    assert f"; did you mean {meant}?" in cli.error(
        "sites", "add", EAN, *ADD.split(), "--controller", "cubee", flag, typed
    )


def test_a_price_list_is_suggested_only_where_one_is_close(cli):
    assert "did you mean regulated-2026?" in cli.error("tariffs", "show", "regulated2026")
    assert "did you mean" not in cli.error("tariffs", "show", "other")
