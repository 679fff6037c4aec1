"""Synthetic files for statements, and sums for checking them that share no code with the product."""

import csv
import math
import random
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction as F
from zoneinfo import ZoneInfo

import openpyxl

PRAGUE = ZoneInfo("Europe/Prague")
QUARTER = timedelta(minutes=15)


def starts(first, days=1):
    """Each quarter-hour of some Prague days, in Prague time."""
    begin, end = (datetime.fromisoformat(first).replace(tzinfo=PRAGUE) + timedelta(days=n) for n in (0, days))
    count = (end.astimezone(UTC) - begin.astimezone(UTC)) // QUARTER
    return [(begin.astimezone(UTC) + QUARTER * index).astimezone(PRAGUE) for index in range(count)]


def energies(count, seed=1):
    rng = random.Random(seed)
    return [F(rng.randrange(1, 900), 1000) for _ in range(count)]


def text(number):
    return f"{float(number):.10g}" if isinstance(number, F) else "" if number is None else str(number)


def write(path, header, rows, delimiter=",", encoding="utf-8"):
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerows([header.split(delimiter), *([text(cell) for cell in row] for row in rows)])
    return path


def write_xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([float(cell) if isinstance(cell, F) else cell for cell in row])
    book.save(path)
    return path


def meter_file(path, times, kwh):
    return write(path, "start,import_kwh", zip((at.isoformat() for at in times), kwh, strict=True))


def indexed(times):
    """Each time's date, and its period of that day."""
    periods = {}
    for at in times:
        periods[at.date()] = periods.get(at.date(), 0) + 1
        yield at.date(), periods[at.date()]


def price_file(path, times, prices, currency="czk"):
    rows = ((*place, price) for place, price in zip(indexed(times), prices, strict=True))
    return write(path, f"delivery_date,period_index,price_{currency}_mwh", rows)


def flat_rates(path, first="2022-01-03", days=2600, rate=25):
    rows = ((date.fromisoformat(first) + timedelta(days=offset), rate) for offset in range(days))
    return write(path, "fixing_date,czk_per_eur", rows)


def haler(amount):
    return F(math.floor(abs(amount) * 100 + F(1, 2)), 100) * (-1 if amount < 0 else 1)


def assert_statement(statement, exact_lines):
    lines = {name: haler(F(amount)) for name, amount in exact_lines.items()}
    total = sum(lines.values())
    supply = lines["commodity"] + lines["trade_fee"] + lines["standing"]
    assert statement["lines"] == {name: float(amount) for name, amount in lines.items()}
    totals = ("supply_incl_vat_czk", "total_excl_vat_czk", "vat_czk", "total_incl_vat_czk")
    expected = (haler(supply * F("1.21")), total, haler(total * F("0.21")), haler(total * F("1.21")))
    assert [statement[name] for name in totals] == [float(amount) for amount in expected]


def codes(statement):
    return {notice["code"] for notice in statement["notices"]}
