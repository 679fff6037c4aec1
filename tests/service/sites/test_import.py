"""What `sites import` says that it changes, and the record of changes."""

import getpass

import pytest

from service.cli import common
from service.runtime.clock import SteppedClock
from tests.support.builders import EAN, SITE_ROW, SITES_HEADER, at, ean


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SteppedClock(at("2026-02-10T12:00"))
    monkeypatch.setattr(common, "SystemClock", lambda: clock)
    return clock


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (path := tmp_path / "sites.csv").write_text("\n".join(lines))
        return path

    return write


def customers(cli):
    return [tuple(one.values()) for one in cli.json("sites", "show", EAN)["supplies"]]


@pytest.mark.usefixtures("either_database")
def test_it_names_what_it_resets_drops_and_enrols_again_and_a_dry_run_stores_none_of_it(cli, file):
    path = file(SITES_HEADER, SITE_ROW, SITE_ROW.replace(EAN, ean(2)))
    cli.ok("sites", "import", path, "--from", "2026-02-01")
    cli.ok("sites", "update", EAN, "--steering", "yes", "--from", "2026-02-05")
    cli.ok("sites", "update", EAN, "--metering", "A", "--from", "2026-03-01")
    cli.ok("sites", "remove", ean(2), "--to", "2026-02-09")
    before = [cli.ok("sites", "export", one).out for one in (EAN, ean(2))]
    assert cli.ok("sites", "import", path, "--dry-run").out.splitlines()[1:] == [
        f"Reset steering: {EAN} (was True)",
        f"Dropped a later change of metering: {EAN} (from 2026-03-01)",
        f"Enrolled again: {ean(2)}",
        f"New customer: {ean(2)} (no id)",
    ]
    assert [cli.ok("sites", "export", one).out for one in (EAN, ean(2))] == before
    assert cli.json("sites", "import", path) == {
        "added": 1,
        "changed": 1,
        "unchanged": 0,
        "reset": [{"ean": EAN, "fact": "steering", "was": True}],
        "dropped": [{"ean": EAN, "from": "2026-03-01", "changes": {"metering": "A"}}],
        "enrolled_again": [ean(2)],
        "new_customers": [{"ean": ean(2), "from": "2026-02-10", "customer_id": None}],
    }


def test_a_dry_run_or_a_refused_merge_makes_no_database(cli, file, tmp_path):
    assert cli.json("sites", "import", file(SITES_HEADER, SITE_ROW), "--dry-run")["added"] == 1
    error = cli.error("sites", "import", file("ean,rate", f"{EAN},D02d"), "--merge")
    assert f"line 2: {EAN} is not enrolled yet: it needs category" in error
    assert not list(tmp_path.glob("data/*.db"))


def test_many_sites_take_a_line_for_each_fact(cli, file):
    rows = [SITE_ROW.replace(EAN, ean(number)) for number in range(1, 51)]
    cli.ok("sites", "import", file(f"{SITES_HEADER},steering", *(f"{row},yes" for row in rows)))
    path = file(SITES_HEADER, *rows)
    _, reset, _ = cli.ok("sites", "import", path, "--dry-run").out.splitlines()
    assert reset.endswith("and 47 more")
    assert len(cli.json("sites", "import", path)["reset"]) == 50


def test_a_merge_changes_only_the_cells_given(cli, file):
    cli.ok("sites", "import", file(SITES_HEADER, SITE_ROW), "--from", "2026-02-01")
    cli.ok("sites", "update", EAN, "--metering", "A", "--from", "2026-03-01")
    path = file("ean,controller,pv_kwp,breaker", f"{EAN},,,3x32")
    assert cli.ok("sites", "import", path, "--merge").out == "Sites: 0 added, 1 changed, 0 unchanged.\n"
    assert cli.json("sites", "show", EAN)["history"][1:] == [
        {"from": "2026-02-10", "changes": {"breaker": "3x32"}},
        {"from": "2026-03-01", "changes": {"metering": "A"}},
    ]
    assert cli.json("sites", "import", path, "--merge")["unchanged"] == 1
    assert "line 2: a battery needs both" in cli.error(
        "sites", "import", file("ean,battery_kw", f"{EAN},0"), "--merge"
    )


def test_a_file_ends_a_customer_only_by_naming_another(cli, file):
    header = f"{SITES_HEADER},customer_id,customer_name"
    cli.ok("sites", "import", file(header, f"{SITE_ROW},'0012,Seller"), "--from", "2026-02-01")
    for lines in ((SITES_HEADER, SITE_ROW), (header, f"{SITE_ROW},,")):
        assert cli.json("sites", "import", file(*lines))["unchanged"] == 1
    assert "only in leading zeros" in cli.error("sites", "import", file(header, f"{SITE_ROW},12,"))
    assert "a spreadsheet turned" in cli.error("sites", "import", file(header, f"{SITE_ROW},1.2E+11,"))
    path = file(header, f"{SITE_ROW},0034,")
    cli.ok("sites", "import", path)
    assert cli.json("sites", "show", EAN)["customer_name"] is None
    assert "those days would go to 0034" in cli.error("sites", "import", path, "--from", "2026-01-01")
    assert "those days would go to 0012" in cli.error(
        "sites", "import", file(SITES_HEADER, SITE_ROW), "--from", "2026-02-05"
    )
    assert customers(cli) == [("0012", "2026-02-01", "2026-02-09"), ("0034", "2026-02-10", None)]


def test_an_id_that_looks_like_a_number_stays_text(cli, file):
    rows = (f"{SITE_ROW},12.345", f"{SITE_ROW.replace(EAN, ean(2))},531")
    cli.ok("sites", "import", file(f"{SITES_HEADER},customer_id", *rows))
    assert [site["customer_id"] for site in cli.json("sites", "list")] == ["12.345", "531"]


def test_a_mistyped_id_is_corrected_on_all_its_days(cli, file):
    cli.ok("sites", "import", file(SITES_HEADER, SITE_ROW), "--from", "2026-02-01")
    assert (
        "same customer" in cli.ok("sites", "update", EAN, "--customer-id", "13", "--from", "2026-02-03").err
    )
    cli.ok("sites", "update", EAN, "--customer-id", "0012", "--same-customer")
    assert customers(cli) == [("0012", "2026-02-01", None)]
    assert "only mistyped" in cli.ok("sites", "update", EAN, "--customer-id", "0021").err
    assert "is undone" in cli.ok("sites", "update", EAN, "--customer-id", "0012").err
    assert customers(cli) == [("0012", "2026-02-01", None)]


def test_an_ean_that_a_spreadsheet_may_have_zeroed_is_pointed_out(cli, file):
    result = cli.ok("sites", "import", file(SITES_HEADER, SITE_ROW.replace(EAN, "859182400412341000")))
    assert "may have zeroed" in result.err
    assert "859182400412341000 on line 2" in result.err


@pytest.mark.usefixtures("either_database")
def test_a_production_ean_belongs_to_one_site_at_a_time(cli, file):
    header, other, export = f"{SITES_HEADER},export_ean", SITE_ROW.replace(EAN, ean(2)), ean(9)
    assert "of both" in cli.error(
        "sites", "import", file(header, f"{SITE_ROW},{export}", f"{other},{export}")
    )
    cli.ok("sites", "import", file(header, f"{SITE_ROW},{export}", f"{other},"), "--from", "2026-02-01")
    for wrong, cause in ((export, "of both"), (EAN, "is a site"), (ean(2), "own EAN"), ("85", "18 digits")):
        assert cause in cli.error("sites", "update", ean(2), "--export-ean", wrong)
    assert "is a site" in cli.error("sites", "import", file(SITES_HEADER, SITE_ROW.replace(EAN, export)))
    cli.ok("sites", "update", EAN, "--export-ean", "")
    assert "on 2026-02-09" in cli.error(
        "sites", "update", ean(2), "--export-ean", export, "--from", "yesterday"
    )
    cli.ok("sites", "update", ean(2), "--export-ean", export)


@pytest.mark.usefixtures("either_database")
def test_a_change_keeps_what_it_replaced_with_who_and_when(cli, file, clock):
    cli.ok("sites", "import", file(SITES_HEADER, SITE_ROW))
    clock.move_to(at("2026-02-11T08:00"))
    cli.ok("sites", "update", EAN, "--metering", "A", "--from", "2026-03-01", "--by", "metering")
    cli.ok("sites", "update", EAN, "--breaker", "3x32", "--by", "support")
    changes = cli.json("sites", "show", EAN, "--history")["changes"]
    assert (changes[0]["by"], changes[0]["at"]) == (getpass.getuser(), "2026-02-10T12:00:00+01:00")
    breaker = {"breaker": {"old": "3x25", "new": "3x32"}}
    assert [(one["from"], one["by"], one["is_replaced"], one["changes"]) for one in changes[1:]] == [
        ("2026-03-01", "metering", True, {"metering": {"old": "B", "new": "A"}}),
        ("2026-02-11", "support", False, breaker),
        ("2026-03-01", "support", False, breaker),
    ]
    assert "breaker 3x25 → 3x32" in cli.ok("sites", "show", EAN, "--history").out
