"""The closed loop and its command, on synthetic files."""

import gzip
import re
from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from connectors.files.profile import read_profile
from domain.days import days_through, quarter_of, quarter_start, quarters_of_day, rfc3339, wall_clock_slot
from domain.errors import InputError
from optimizer.profiles import clear_sky_pv_kw_per_kwp
from service.backtest import strategies
from service.backtest.record import Record
from tests.support.builders import at, site

DAYS = list(days_through(date(2026, 3, 29), date(2026, 4, 2)))
QUARTERS = range(quarters_of_day(DAYS[0]).start, quarters_of_day(DAYS[-1]).stop)


def random_record(seed):
    random = np.random.default_rng(seed)
    spot = random.uniform(-1, 6, (len(QUARTERS), 1))
    prices = np.array([1.21 * (spot + 2), spot - 0.5])
    pv_kw = 8 * clear_sky_pv_kw_per_kwp(QUARTERS)[:, None] * random.random(spot.shape)
    home = site(export_fee_czk_mwh=Decimal(500))
    return Record([home], QUARTERS, random.uniform(0, 3, spot.shape), pv_kw, prices, prices)


def battery_kw(record):
    return strategies.spotpilot(record, 16, lambda _: None).battery_kw[:, 0]


@pytest.mark.parametrize(
    ("names", "changed_from", "known_from"),
    [
        (("load_kw", "pv_kw"), "2026-03-31T12:15", "2026-03-31T12:15"),
        (("announced_czk_kwh", "billed_czk_kwh"), "2026-04-01T00:00", "2026-03-31T13:15"),
    ],
)
def test_changing_the_future_does_not_change_earlier_decisions(names, changed_from, known_from):
    record, other = random_record(1), random_record(2)
    is_later = (np.array(QUARTERS) >= quarter_of(at(changed_from)))[:, None]
    changes = {name: np.where(is_later, getattr(other, name), getattr(record, name)) for name in names}
    differs = battery_kw(record) != battery_kw(replace(record, **changes))
    known = quarter_of(at(known_from)) - QUARTERS.start
    assert not differs[:known].any()
    assert differs[known : known + 43].any(), "and what has become known is used"


@pytest.fixture
def files(tmp_path):
    """A steady 1 kW, and 1,000 Kč/MWh until noon and 5,000 after it."""
    meter, prices = tmp_path / "<b>home.csv", tmp_path / "prices.csv"
    meter.write_text(
        "start,import_kwh\n" + "".join(f"{rfc3339(quarter_start(one))},0.25\n" for one in QUARTERS)
    )
    rows = (
        f"{day},{index},{1000 if wall_clock_slot(quarter) < 48 else 5000}\n"
        for day in DAYS
        for index, quarter in enumerate(quarters_of_day(day), 1)
    )
    prices.write_text("delivery_date,period_index,price_czk_mwh\n" + "".join(rows))
    return ["backtest", "--meter", meter, "--prices", prices, "--area", "cez", "--rate", "D02d"]


def test_costs_by_month_match_a_calculation_by_hand(cli, files):
    result = cli.json(*files, "--battery-kwh", "10", "--battery-kw", "5")
    march, april = result["months"]
    assert (march["month"], march["periods"], april["periods"]) == ("2026-03", 92 + 2 * 96, 2 * 96)
    cheap, dear = (1.21 * (spot + 0.54254 + 2.07858) for spot in (1, 5))
    assert march["no_control_czk"] == march["self_consumption_czk"] == round(35 * cheap + 36 * dear, 2)
    a_day_czk = 9 * 0.95 * (dear - 0.5) - 9 / 0.95 * cheap
    assert march["no_control_czk"] - march["perfect_foresight_czk"] == pytest.approx(3 * a_day_czk, abs=0.02)
    assert 85 < result["total"]["share_of_perfect_pct"] <= 100


def test_a_gap_is_left_out_and_named(cli, files):
    lines = files[2].read_text().splitlines()
    files[2].write_text("\n".join(lines[:100] + lines[110:]))
    result = cli.json(*files)
    assert result["skipped_periods"] == 10
    assert any("10 quarter-hours lack" in note for note in result["notes"])


def test_the_report_stands_alone_and_keeps_names_as_text(cli, files, tmp_path):
    table = cli.ok(*files, "--to", "2026-03-30", "--html", tmp_path / "report.html").out
    page = (tmp_path / "report.html").read_text()
    assert f"<td>{re.search(r'Total +([0-9,]+)', table)[1]}</td>" in page
    assert page.count("<svg") == 2
    assert "&lt;b&gt;home.csv" in page
    assert not re.search(r"<b>|<script|src=|href=|url\(", page)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--battery-kwh", "10"], "--battery-kw"),
        (["--battery-wear", "much"], "--battery-wear-czk-kwh: 'much' is not a number"),
        (["--pv-kwp", "8"], "needs a column of PV"),
        (["--from", "2027-01-01"], "no prices for the days asked"),
        (["--rate", "D99d"], "D99d"),
        (["--load-column", "power"], "lacks power; it has import_kwh"),
    ],
)
def test_a_bad_option_is_named(cli, files, options, cause):
    assert cause in cli.error(*files, *options)


def test_a_profile_of_another_year_needs_the_flag(cli, files):
    files[2].write_text(files[2].read_text().replace("2026-", "2019-"))
    assert "--any-year" in cli.error(*files)
    assert cli.json(*files, "--any-year")["skipped_periods"] == 0


def profile_of(tmp_path, text, **options):
    (tmp_path / "home.csv.gz").write_bytes(gzip.compress(text.encode("cp1250")))
    return read_profile(tmp_path / "home.csv.gz", **options)


@pytest.mark.parametrize("order", [1, -1])
def test_the_doubled_autumn_hour_needs_no_offset(tmp_path, order):
    rows = [f"26.10.2025 {hour}:00;{kwh},5" for kwh, hour in enumerate([1, 2, 2, 3])][::order]
    profile = profile_of(tmp_path, "\n".join(["Spotřeba", "Start;Import kWh", *rows]))
    assert profile.quarters.start == quarter_of(at("2025-10-26T01:00"))
    assert profile.load_kw.tolist() == np.repeat([0.5, 1.5, 2.5, 3.5], 4).tolist()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2026-03-29 01:30,2", "line 3: 2026-03-29 01:30 is on line 2 too"),
        ("2026-03-29 02:00,1", "line 3: Prague clocks skip"),
        ("2026-03-28 01:30,1", "24 hours apart"),
        ("2026-03-29 01:45,2500", "line 3, column load_kw: it comes to 2500 kW"),
        ("2026-03-29 01:45", "line 3: the row ends before the column load_kw"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        profile_of(tmp_path, f"start,load_kw\n2026-03-29 01:30,1\n{row}\n")
