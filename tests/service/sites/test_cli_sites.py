import pytest

from tests.support.builders import EAN, SITE_ROW, SITES_HEADER, ean

CLEAN = f"{SITES_HEADER},low_tariff\n{SITE_ROW.replace('D02d', 'D25d').replace(',8', ',8.5')},22:00-06:00\n"


@pytest.fixture
def import_(cli, tmp_path):
    def run(content):
        path = tmp_path / "sites.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli.run("sites", "import", path)

    return run


def test_import_list_and_show(cli, import_):
    assert "No site is enrolled" in cli.ok("sites", "list").out
    assert "1 added, 0 changed, 0 unchanged" in import_(CLEAN).out
    assert "0 added, 1 changed" in import_(CLEAN.replace("3x25", "3x32")).out
    assert [(site["ean"], site["breaker"]) for site in cli.json("sites", "list")] == [(EAN, "3x32")]
    shown = cli.json("sites", "show", EAN)
    assert (shown["pv_kwp"], shown["low_tariff"], shown["export_fee_czk_mwh"]) == (8.5, "22:00-06:00", None)
    assert EAN in cli.ok("sites", "list").out
    assert f"no site {ean(9)} is enrolled" in cli.error("sites", "show", ean(9))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", ";")
        .replace("8.5", "8,5")
        .replace("cez", "ČEZ")
        .replace("\n", ";\r\n")
        .encode("cp1250"),
        f"Seznam odběrných míst\n\n{CLEAN.upper()}\n,,,\n",
        CLEAN.replace(",", "\t").replace("3x25", "3×25 A").replace(EAN, f"'{EAN}"),
    ],
    ids=["BOM", "UTF-16", "Czech Excel", "title and capitals", "typed"],
)
def test_a_file_as_people_save_it_reads_the_same(import_, content):
    import_(CLEAN)
    assert "0 added, 0 changed, 1 unchanged" in import_(content).out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            EAN,
            "859182400400000019",
            "column ean: 859182400400000019 has the check digit 9, but its other digits give 8",
        ),
        (EAN, '"8,59182E+17"', "its digits are lost"),
        (EAN, "123456789012345675", "not a Czech electricity EAN"),
        (EAN, ean(2), f"{ean(2)} is on line 2 too"),
        (",B,", ",Z,", "column metering"),
        ("cez", "eon", "area 'eon' is not one of cez, egd, pre"),
        ("D02d", "C25d", "rate 'C25d' is not one of D01d"),
        ("D02d", "C55d", "no price list gives the rate 'C55d'"),
        ("bezdodavatele-spot", "fixed", "product 'fixed'"),
        ("3x25", "25", "column breaker"),
        (",10,5,", ",10,,", "a battery needs both"),
        (",10,5,", ",10000,5,", "column battery_kwh: 10000 is outside"),
        (",8", ",nan", "'nan' is not a number"),
        (",8", ",8,5", "12 values under 11 columns"),
    ],
)
def test_one_bad_row_imports_nothing(cli, import_, old, new, message):
    result = import_(f"{SITES_HEADER}\n{SITE_ROW.replace(EAN, ean(2))}\n{SITE_ROW.replace(old, new)}\n")
    assert result.code == 1
    assert "sites.csv" in result.err
    assert "line 3" in result.err
    assert message in result.err
    assert cli.json("sites", "list") == []


def test_every_bad_row_is_named_at_once(import_):
    error = import_(f"{SITES_HEADER}\n{SITE_ROW.replace('cez', 'x')}\n{SITE_ROW.replace('3x25', 'x')}\n").err
    assert ("line 2" in error, "line 3" in error) == (True, True)


def test_a_local_grids_ean_is_accepted(import_):
    assert import_(CLEAN.replace(EAN, "859182412340000003")).code == 0


def test_what_would_silently_cost_money_is_pointed_out(import_):
    error = import_(CLEAN.replace("low_tariff", "low_tarif")).err
    assert "low_tarif was ignored; did you mean low_tariff?" in error
    assert "priced at the high tariff all day" in error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04", "save it as xlsx or CSV"),
        ("ean,rate\n", "the header lacks category"),
        (SITES_HEADER, "no site under the header"),
        (SITE_ROW, "no header row"),
        (f"{SITES_HEADER},export_fee_czk_mwh\n{SITE_ROW},0.5", "looks like Kč/kWh"),
    ],
)
def test_a_wrong_file_is_explained(import_, content, message):
    assert message in import_(content).err
