"""Bill and issue a synthetic fleet's month with the real commands: python -m benchmarks.billing [SITES]"""

import csv
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from benchmarks.common import memory_mb, report
from connectors.database import meter_days, prices, quarter_hours
from connectors.database.engine import Database
from connectors.database.sites import save_sites
from domain.billing.usage import DayUsage
from domain.days import ONE_DAY, days_through, is_working_day, quarters_of_day
from domain.low_tariff import LowTariff
from domain.rollup import RECORD, UNKNOWN
from service.demo import synthetic
from tests.support.builders import ean, numbered_day, site
from tests.support.cli import SPOTPILOT

FIRST, LAST = date(2026, 10, 1), date(2026, 10, 31)
NOW = datetime(2026, 11, 1, tzinfo=UTC)
DAYS = list(days_through(FIRST, LAST))
TAGS = """
    INSERT INTO fee_tags
        (ean, day, eligible, trade_fee_czk_mwh, provisional, reasons, reason_codes, tagged_at_s)
    SELECT ean, day, (id + unixday) % 9 > 0, '350', 0, '[]', '[]', 0
    FROM site_versions CROSS JOIN (SELECT day, CAST(julianday(day) AS INTEGER) AS unixday FROM market_days)
"""


def home(number):
    start, rate = number % 200, ("D02d", "D25d", "D57d", "D25d")[number % 4]
    # With fewer or more low hours than its rate has, a statement would be provisional.
    hours = 20 if rate == "D57d" else 8
    weekdays = f"{start // 60}:{start % 60:02}-{start // 60 + hours}:{start % 60:02}"
    return site(
        ean=ean(number),
        product="bidli-spot-490" if number % 10 == 0 else "bezdodavatele-spot",
        area=("cez", "egd", "pre")[number % 3],
        rate=rate,
        low_tariff=LowTariff.parse(f"mon-fri {weekdays}; sat,sun,holiday 00:00-{hours}:00"),
        export_fee_czk_mwh=Decimal(450),
    )


def fill_with_telemetry(database, count):
    with database.write() as db:
        save_sites(db, [home(number) for number in range(count)], FIRST)
        for day in DAYS:
            prices.add_revision(db, numbered_day(day), "synthetic", 1, NOW)
        prices.add_fixings(db, map(synthetic.fixing, filter(is_working_day, [FIRST - ONE_DAY, *DAYS])))
        quarters, random = (
            range(quarters_of_day(FIRST).start, quarters_of_day(LAST).stop),
            np.random.default_rng(1),
        )
        for number in range(count):
            records = np.array([(15, 900, 900, 0, 0, 1, 1)], RECORD).repeat(len(quarters))
            records["import_kwh"] = random.uniform(0, 0.9, len(quarters)).round(6)
            records["export_kwh"] = np.maximum(random.uniform(-0.9, 0.9, len(quarters)), 0).round(6)
            # One quarter-hour in 500 is lost, so every site has gaps.
            records[number % 500 :: 500] = UNKNOWN
            quarter_hours.MEASURED.save(db, quarters.start, {ean(number): records})
        db.exec_driver_sql(TAGS)


def add_meter_data(database, count):
    """Each site's meter agrees with its telemetry, and has the same gaps. So both are read."""
    with database.write() as db:
        for number in range(count):
            days = quarter_hours.load_usage(db, ean(number), DAYS)
            meter_days.save(
                db, ean(number), [replace(one, basis=one.basis.replace("t", "m")) for one in days], NOW
            )


def close_gaps(database, count):
    """Only then are the statements final, and can be issued."""
    with database.write() as db:
        for number in range(count):
            days = meter_days.load(db, ean(number), FIRST, LAST).values()
            whole = [
                DayUsage(
                    one.day, *map(zero_for_unknown, (one.import_kwh, one.export_kwh)), "m" * len(one.basis)
                )
                for one in days
                if "-" in one.basis
            ]
            meter_days.save(db, ean(number), sorted(whole, key=lambda one: one.day), NOW)


def zero_for_unknown(energies):
    return [kwh or Decimal(0) for kwh in energies]


def bare_read_s(path):
    began = time.perf_counter()
    with closing(sqlite3.connect(path)) as db:
        for (packed,) in db.execute("SELECT packed FROM measured_blocks"):
            np.frombuffer(packed, RECORD).tolist()
    return time.perf_counter() - began


def run(folder, *words):
    nowhere = "http://127.0.0.1:9/"
    settings = {"SPOTPILOT_DATA_DIR": str(folder), "SPOTPILOT_OTE_URL": nowhere, "SPOTPILOT_CNB_URL": nowhere}
    # So that a checkout which is not the installed one measures its own code.
    settings["PYTHONPATH"] = str(Path(__file__).parents[1])
    command = [SPOTPILOT, *words, "--month", f"{FIRST:%Y-%m}", "--csv", folder / "all.csv"]
    began = time.perf_counter()
    process = subprocess.Popen(command, env=settings, stdout=subprocess.DEVNULL)
    peak_mb = 0
    while process.poll() is None:
        # A process can end while it is being read.
        with suppress(OSError, TypeError):
            peak_mb = max(peak_mb, memory_mb(process))
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit("the command failed")
    with (folder / "all.csv").open() as file:
        totals = [row["total_incl_vat_czk"] for row in csv.DictReader(file)]
    return time.perf_counter() - began, peak_mb, totals


def compare_issuing(folder, count):
    billed_s, _, billed = run(folder, "bill", "--fleet")
    issued_s, peak_mb, issued = run(folder, "statements", "issue")
    again_s, _, again = run(folder, "statements", "issue")
    if issued != billed or len(issued) != count or again:
        raise SystemExit("what was issued is not what was billed, once each")
    for what, took_s in ((f"issuing {count:,} statements", issued_s), ("checking them again", again_s)):
        figure = f"{took_s:.0f} s, {took_s / billed_s:.2f} × billing them"
        report(what, figure, "2 ×", took_s <= 2 * billed_s)
    report("the issuing's peak memory", f"{peak_mb:.0f} MB", "1,024 MB", peak_mb < 1024)


def main(count):
    with tempfile.TemporaryDirectory() as name, closing(Database(Path(name) / "spotpilot.db")) as database:
        all_totals = []
        for source, fill in (("telemetry", fill_with_telemetry), ("meter data", add_meter_data)):
            fill(database, count)
            reference_s = bare_read_s(database.path)
            took_s, peak_mb, totals = run(Path(name), "bill", "--fleet")
            all_totals.append(totals)
            figure = f"{took_s:.0f} s, {took_s / reference_s:.1f} × a bare read of the quarter-hours"
            report(f"{len(totals):,} statements from {source}", figure, "120 s", took_s < 120)
            report("their peak memory", f"{peak_mb:.0f} MB", "1,024 MB", peak_mb < 1024)
        if all_totals[0] != all_totals[1] or len(totals) != count:
            raise SystemExit("the two sources gave different statements")
        close_gaps(database, count)
        compare_issuing(Path(name), count)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
