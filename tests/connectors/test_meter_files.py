"""Synthetic exports in each distributor's layout, as docs/files.md describes them."""

import json
import zipfile
from datetime import UTC, time, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.files.meter.reader import MAX_METER_BYTES, read_meters
from connectors.files.meter.series import Hints
from connectors.files.profile import read_profile
from connectors.files.times import first_quarters
from domain.errors import InputError
from tests.support.billing import PRAGUE, QUARTER, energies, starts, text, write, write_xlsx
from tests.support.builders import EAN, ean

OK = "naměřená data OK"


def end_of(at):
    return (at.astimezone(UTC) + QUARTER).astimezone(PRAGUE)


def czech(number):
    return text(number).replace(".", ",")


def cez_stamp(at, end=end_of):
    return f"{at:%d.%m.%Y} 24:00:00" if end(at).time() == time() else f"{end(at):%d.%m.%Y %H:%M:%S}"


def table(header, row, encoding="cp1250"):
    return lambda path, rows: write(path, header, (row(*one) for one in rows), ";", encoding)


def sheet(header, row):
    return lambda path, rows: write_xlsx(
        path, Info=[["Export"]], Data=[["Naměřená data"], [], header.split(";"), *(row(*one) for one in rows)]
    )


def egd(path, rows):
    data = [
        {"timestamp": f"{at.astimezone(UTC):%Y-%m-%dT%H:%M:%S}.000Z", "value": float(kwh * 4), "status": "W"}
        for at, kwh in rows
    ]
    path.write_text(
        json.dumps([{"ean/eic": EAN, "profile": "ICC1", "units": "KW", "total": len(data), "data": data}])
    )
    return path


def naive(at):
    return at.replace(tzinfo=None)


PRE = (
    f"Počátek intervalu;Konec intervalu;{EAN} - Činná - spotřeba [kWh];{EAN} - Činný - výkon [kW];{EAN} "
    "- Induktivní - spotřeba [kVAr]"
)
EDC = f"Datum;Cas od;Cas do;IN-{ean(7)}-D;OUT-{ean(7)}-D;IN-{EAN}-O;OUT-{EAN}-O"
LAYOUTS = {
    "plain": table("start;import_kwh", lambda at, kwh: (at.isoformat(), kwh), "utf-8"),
    "no offsets, UTF-16": table(
        "START;IMPORT_KWH", lambda at, kwh: (f"{at:%-d. %-m. %Y %-H:%M}", czech(kwh)), "utf-16"
    ),
    "newest first": lambda path, rows: table("start;import_kwh", lambda at, kwh: (naive(at), kwh))(
        path, rows[::-1]
    ),
    "sorted as text": lambda path, rows: table("start;import_kwh", lambda at, kwh: (naive(at), kwh))(
        path, sorted(rows, key=lambda one: str(naive(one[0])))
    ),
    "UTC by its heading": table(
        "start_utc;import_wh", lambda at, kwh: (naive(at.astimezone(UTC)), kwh * 1000)
    ),
    "ČEZ": table("Datum;+A/5100 [kW];Status;", lambda at, kwh: (cez_stamp(at), czech(kwh * 4), OK, "")),
    "ČEZ, ends on the old clock": table(
        "Datum;+A/5100 [kW];Status", lambda at, kwh: (cez_stamp(at, lambda one: one + QUARTER), kwh * 4, OK)
    ),
    "ČEZ, both ways": table(
        "Datum;-A/5100 [kW];Status;Datum;+A/5100 [kW];Status;Datum;Rv/5100 [kW];Status",
        lambda at, kwh: (cez_stamp(at), 0, "neplatná data", cez_stamp(at), kwh * 4, OK, cez_stamp(at), 9, OK),
    ),
    "ČEZ xlsx": sheet(
        "Datum;Profil +A [kW];Status",
        lambda at, kwh: (naive(end_of(at)) - timedelta(milliseconds=2), kwh * 4, OK),
    ),
    "PRE": table(
        PRE,
        lambda at, kwh: (
            f"{at:%d.%m.%Y %H:%M}",
            f"{end_of(at):%d.%m.%Y %H:%M}",
            czech(kwh),
            czech(kwh * 4),
            "0,1",
        ),
    ),
    "PRE xlsx": sheet(PRE, lambda at, kwh: (naive(at), naive(end_of(at)), kwh, kwh * 4)),
    "EG.D": egd,
    "EDC": table(
        EDC,
        lambda at, kwh: (
            f"{at:%d.%m.%Y}",
            f"{at:%H:%M}",
            f"{end_of(at):%H:%M}",
            "1,0",
            "0,5",
            czech(-kwh),
            czech(-kwh),
            "",
        ),
    ),
    "EDC xlsx": sheet(EDC, lambda at, kwh: (at.date(), at.time(), end_of(at).time(), 1, 0.5, -kwh, -kwh)),
    "words split at capitals": table("Start;Import k W", lambda at, kwh: (naive(at), kwh * 4)),
    "units in the cells": table("start;import_kwh", lambda at, kwh: (naive(at), f"{czech(kwh)} kWh")),
    "a row of units": lambda path, rows: write(
        path, "start,import", [("", "kW"), *((naive(at), kwh * 4) for at, kwh in rows)]
    ),
    "a span of the day": table(
        "Den;Časový interval;Odběr (kWh)", lambda at, kwh: (at.date(), f"{at:%H:%M}-{end_of(at):%H:%M}", kwh)
    ),
}


def read(*paths, ean=None, **hints):
    return read_meters(paths, Hints(**hints)).one(ean)[1]


def one_day(tmp_path, header, rows, **hints):
    (day,) = read(write(tmp_path / "m.csv", header, rows, ";"), **hints).days()
    return day


@pytest.mark.parametrize(
    "first", ["2026-06-01", "2025-10-25", "2026-03-28"], ids=["plain", "autumn", "spring"]
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_quarter_hours(tmp_path, layout, first):
    times = starts(first, 3)
    rows = list(zip(times, energies(len(times)), strict=True))
    data = read(LAYOUTS[layout](tmp_path / "meter", rows))
    assert data.channels["import"] == {int(at.timestamp()) // 900: kwh for at, kwh in rows}
    assert {letter for day in data.days() for letter in day.basis} == {"m"}


@given(st.sets(st.integers(9, 15), max_size=1), st.booleans())
def test_a_row_lost_in_the_doubled_hour_shifts_no_other(lost, is_end):
    times = [at for index, at in enumerate(starts("2025-10-26")) if index not in lost]
    stamps = [(0, naive(end_of(at) if is_end else at)) for at in times]
    assert first_quarters(stamps, int(is_end)) == [int(at.timestamp()) // 900 for at in times]


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y %H:%M", "%-m/%-d/%Y %-I:%M %p", "%-d %b %Y %H:%M", "%-d. června %Y %H:%M"]
)
def test_dates_in_other_forms_are_read_where_they_leave_no_doubt(tmp_path, form):
    times = starts("2026-06-12", 2)
    path = write(tmp_path / "m.csv", "start,import_kwh", ((f"{at:{form}}", 1) for at in times))
    assert list(read(path).channels["import"]) == [int(at.timestamp()) // 900 for at in times]


def test_what_is_ambiguous_names_its_flag(tmp_path):
    rows = [("1.6.2026 10:00", 2), ("1.6.2026 10:15", 4)]
    with pytest.raises(InputError, match="start or its end; --stamps"):
        one_day(tmp_path, "Čas;Spotřeba", rows)
    with pytest.raises(InputError, match="could be in kW or kWh; --unit"):
        one_day(tmp_path, "Čas;Spotřeba", rows, stamps="end")
    assert one_day(tmp_path, "Čas;Spotřeba", rows, stamps="end", unit="kw").import_kwh[39:42] == [
        Decimal("0.5"),
        1,
        None,
    ]
    assert one_day(tmp_path, "start;Hodiny 7", rows, unit="kwh", column="hodiny 7").import_kwh[40:42] == [
        2,
        4,
    ]
    with pytest.raises(InputError, match="is in kwh, but --unit says kw"):
        one_day(tmp_path, "start;import_kwh", rows, unit="kw")
    with pytest.raises(InputError, match="could be the import; --column"):
        one_day(tmp_path, "Datum;+A/1 [kW];+A/2 [kW]", [("1.6.2026 10:00", 1, 1)])


def test_whole_days_tell_which_end_the_stamps_are(tmp_path):
    path = write(tmp_path / "m.csv", "timestamp,kwh", ((naive(end_of(at)), 1) for at in starts("2026-06-01")))
    files = read_meters([path], Hints())
    assert "was read as each period's end" in files.notes[0]
    assert [day.basis for day in files.one(None)[1].days()] == ["m" * 96]


def test_statuses_decide_what_counts(tmp_path):
    statuses = [OK, "naměřená data, výpadek napětí", "neplatná data", "neznámá hodnota", "N/A", "G", "E"]
    rows = [(cez_stamp(at), 4, status) for at, status in zip(starts("2026-06-01"), statuses, strict=False)]
    assert one_day(tmp_path, "Datum;+A/1 [kW];Status", rows).basis[:8] == "mm---vm-"
    with pytest.raises(InputError, match=r"line 2, .* the status 'nové' is unknown"):
        one_day(tmp_path, "Datum;+A/1 [kW];Status", [(rows[0][0], 4, "nové")])


def test_a_day_that_pre_has_not_closed_is_a_gap(tmp_path):
    rows = [(naive(at), naive(end_of(at)), "0,000", "0,120", "") for at in starts("2026-06-01")]
    assert one_day(tmp_path, PRE, rows).basis == "-" * 96


def test_hourly_rows_are_shared_evenly_and_marked(tmp_path):
    day = one_day(tmp_path, "start;import_kw", [(naive(at), 2) for at in starts("2025-10-26")[::4]])
    assert (day.import_kwh, day.basis) == ([Decimal("0.5")] * 100, "h" * 100)


def test_files_are_joined_and_must_agree(tmp_path):
    def file(name, column, kw):
        return write(tmp_path / name, f"Datum;{column} [kW]", [("1.6.2026 00:15", kw)], ";")

    (day,) = read(file("a", "+A/1", 4), file("b", "-A/1", 8), file("c", "+A/1", "4,0")).days()
    assert (day.import_kwh[0], day.export_kwh[0]) == (1, 2)
    with pytest.raises(InputError, match=r"c: the import at 2026-06-01T00:00:00.02:00 is given twice"):
        read(tmp_path / "a", file("c", "+A/1", 5))
    with pytest.raises(InputError, match="only export"):
        read(tmp_path / "b")


def test_a_file_of_several_supply_points_needs_one_chosen(tmp_path):
    path = write(
        tmp_path / "m.csv", f"Datum;Cas od;IN-{EAN}-O;IN-{ean(2)}-O", [("1.6.2026", "00:00", -1, -2)], ";"
    )
    assert read(path, ean=ean(2)).days()[0].import_kwh[0] == 2
    with pytest.raises(InputError, match="--ean settles it"):
        read(path)
    with pytest.raises(InputError, match=f"not for {ean(3)}"):
        read(path, ean=ean(3))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("start,import_kwh\n", "no row under the header"),
        ("start,import_kwh\n2026-06-01 00:00,-1", "line 2, column import_kwh: -1 is outside"),
        ("start,import_kwh\n2026-06-01 00:00,0,5", "3 values under 2 columns"),
        ("start,import_kwh\n2026-06-01 00:00", "the row ends before"),
        ("start,import_kwh\n2026-06-01 00:07,1", "not on a quarter-hour"),
        ("start,import_kwh\n2026-03-29 02:15,1", "Prague clocks skip"),
        ("start,import_kwh\n01/06/2026 00:00,1", "nothing here tells the day from the month"),
        ("start,import_kwh\n46174,1", "format the column as dates"),
        ("start,import_kwh\n#REF!,1", "line 2, column start"),
        ("start,import_kwh\n2026-06-01 00:00,1 kW", "'1 kW' is not a number"),
        ("start,import_kwh\n,kW\n2026-06-01 00:00,1", "could be in kW or kWh"),
        (
            "start,import_kwh\n2026-06-01 00:00,1\n2026-06-01 00:00,1",
            "line 3: 2026-06-01 00:00 is on line 2 too",
        ),
        ("start,import_kwh\n" + "".join(f"2026-06-0{day},9\n" for day in range(1, 6)), "24 hours apart"),
        ("from,to,import_kwh\n2026-06-01,2026-06-30,300", "need --tdd"),
        ("<html>Sign in</html>", "a web page"),
        ('[{"profile": "ICC1", "units": "kWh", "data": [{"timestamp": "x", "value": 1}]}]', "units says kWh"),
        ('{"error": 1}', "is not a reply of EG.D"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, content, message):
    (path := tmp_path / "m.csv").write_text(content)
    with pytest.raises(InputError, match=f"m.csv: .*{message}"):
        read(path)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "m.csv").open("wb") as file:
        file.truncate(MAX_METER_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 64 MB"):
        read(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sheet.xml", bytes(MAX_METER_BYTES + 1))
    with pytest.raises(InputError, match="64 MB once unpacked"):
        read(path)


def test_a_backtest_takes_a_distributors_export(tmp_path):
    rows = [(at, energies(1)[0]) for at in starts("2026-06-01")]
    profile = read_profile(LAYOUTS["ČEZ"](tmp_path / "m.csv", rows))
    assert (profile.load_kw.tolist(), profile.pv_kw.sum()) == ([float(rows[0][1] * 4)] * 96, 0)
