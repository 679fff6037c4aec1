"""The guide to the month's end, command for command."""

import csv
import shlex

from domain.days import ONE_DAY, days_through, is_working_day
from service.demo import synthetic
from tests.support.billing import starts, write
from tests.support.builders import EAN, SITE_ROW, numbered_day
from tests.support.documents import code_blocks
from tests.support.issuing import june


def test_the_guide_leads_from_meter_data_to_a_statement_and_its_correction(cli, enrol, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    enrol(SITE_ROW)
    days = list(days_through(june(1) - ONE_DAY * 3, june(30)))
    cli.market.days = {day: numbered_day(day) for day in days}
    cli.market.fixings = [synthetic.fixing(day) for day in days if is_working_day(day)]
    for name, count, kwh in (("june-meter.csv", 30, 0.1), ("june-corrected.csv", 1, 0.2)):
        rows = ((EAN, at.isoformat(), kwh) for at in starts("2026-06-01", count))
        write(tmp_path / name, "ean,start,import_kwh", rows)

    commands = [
        shlex.split(line) for block in code_blocks("month-end.md", "sh") for line in block.splitlines()
    ]
    *_, due, corrected = (cli.ok(*words[1:]).out for words in commands)

    (preview,), (booked,) = (
        csv.DictReader((tmp_path / name).read_text().splitlines()) for name in ("preview.csv", "to-book.csv")
    )
    assert (booked["number"], booked["book_due_czk"]) == ("1", preview["due_czk"])
    assert 'lang="cs"' in (tmp_path / "statement-1.html").read_text()
    assert ("meter data of 2026-06-01" in due, "Issued: 1." in corrected) == (True, True)
    assert cli.json("statements", "show", 2)["differences"]["energy_kwh"] == 9.6
