"""Synthetic low-tariff schedules in the shapes that ČEZ and EG.D answer with."""

import json

import pytest

from connectors.files.schedules import choose_schedule, read_schedules
from domain.errors import InputError
from domain.low_tariff import LowTariff
from tests.support.builders import SITE_ROW, SITES_HEADER, day


def hours(schedule, *days):
    return [sum(schedule.minutes_on(day(one))) / 60 for one in days]


@pytest.fixture
def choose(tmp_path):
    def run(reply, code=""):
        (path := tmp_path / "hdo.json").write_text(json.dumps(reply))
        return choose_schedule(read_schedules(path), code, "--low-tariff-code")

    return run


def egd_record(code, first, last, days, region="ZAPAD", rate="D25d"):
    return {
        "region": region,
        "kodHdo_A": code,
        "A": "1",
        "B": "4",
        "DP": "06",
        **{
            name: dict(zip(("rok", "mesic", "den"), text.split("-"), strict=True))
            for name, text in (("od", first), ("do", last))
        },
        "sazby": [
            {
                "sazba": rate,
                "dny": [
                    {"denVTydnu": number, "casy": [{"od": od, "do": do}]} for number, (od, do) in days.items()
                ],
            }
        ],
    }


WINTER = egd_record(
    "405", "9999-10-01", "9999-02-28", {3: ("07:20:00", "09:00:00"), 7: ("20:00:00", "23:59:00")}
)
SUMMER = egd_record("405", "9999-03-01", "9999-09-30", {3: ("22:00:00", "00:00:00")})


def test_typed_windows_by_the_kind_of_day():
    typed = LowTariff.parse("00:00-01:00; So-Ne: 00:00-02:00,22:00-24:00 holiday 00:00-03:00")
    assert hours(typed, "2026-10-27", "2026-10-28", "2026-10-31") == [1, 3, 4]
    assert LowTariff.parse(str(typed)) == typed
    assert hours(LowTariff.parse("wed 00:00-05:00"), "2026-10-28", "2026-10-29") == [5, 0]


@pytest.mark.parametrize("text", ["mon", "mon 01:00-02:00; mon-fri 03:00-04:00", "fri-holiday 01:00-02:00"])
def test_typed_days_that_make_no_sense_are_refused(text):
    with pytest.raises(InputError):
        LowTariff.parse(text)


def test_egd_seasons_weekdays_and_holidays(choose):
    schedule = choose([WINTER, SUMMER])
    assert schedule.minutes_on(day("2026-01-07"))[28:31] == (0, 10, 15)
    # A Thursday, a Sunday, a holiday on a Wednesday, a Wednesday in summer, and a leap day.
    assert hours(schedule, "2026-01-08", "2026-01-11", "2026-10-28", "2026-06-03", "2032-02-29") == [
        0,
        4,
        4,
        2,
        4,
    ]


def test_a_dated_egd_schedule_is_repeated_outside_its_dates_and_says_so(choose):
    schedule = choose([egd_record("405", "2026-01-01", "2026-03-31", {3: ("00:00:00", "08:00:00")})])
    assert hours(schedule, "2026-03-04", "2026-06-03") == [8, 8]
    assert [schedule.is_assumed_on(day(one)) for one in ("2026-03-04", "2026-06-03")] == [False, True]


def test_one_of_several_schedules_is_chosen_by_its_words(choose):
    def record(region, rate, until):
        return egd_record("405", "9999-01-01", "9999-12-31", {3: ("00:00:00", until)}, region, rate)

    reply = [
        record("ZAPAD", "D57d-relé1-TAR", "20:00:00"),
        record("ZAPAD", "D57d-relé2-TUV", "08:00:00"),
        record("VYCHOD", "D25d-relé1-TAR", "07:00:00"),
    ]
    assert [
        hours(choose(reply, code), "2026-06-03") for code in ("a1b4dp6 západ", "405 TUV", "A1B4DP06 D25d")
    ] == [[20], [8], [7]]
    with pytest.raises(
        InputError, match=r"2 schedules fit; --low-tariff-code settles it, .* 'ZAPAD 405 A1B4DP6 D57d"
    ):
        choose(reply, "405")
    with pytest.raises(InputError, match="no schedule has '406'"):
        choose(reply, "406")


def test_cezs_six_days_stand_for_the_rest_of_the_year(choose):
    # Wednesday to Monday. The Wednesday is a holiday.
    ends = {"28.10": 12, "29.10": 6, "30.10": 7, "31.10": 10, "01.11": 11, "02.11": 8}
    signals = [
        {"signal": "a1b4dp6", "den": "", "datum": f"{one}.2026", "casy": f"00:00-{end}:00;   "}
        for one, end in ends.items()
    ]
    schedule = choose({"data": {"signals": signals}})
    assert hours(schedule, "2026-10-28", "2026-10-29", "2026-11-01") == [12, 6, 11]
    # A Wednesday, a Thursday, a Saturday and a holiday.
    assert hours(schedule, "2026-11-04", "2026-11-05", "2026-11-07", "2026-11-17") == [8, 6, 10, 12]
    assert [schedule.is_assumed_on(day(one)) for one in ("2026-11-02", "2026-11-03")] == [False, True]


def test_cezs_older_rows(choose):
    rows = [
        {
            "POVEL": "A3B4DP2",
            "PLATNOST": "Po - Pá",
            "CAS_ZAP_1": "0:00",
            "CAS_VYP_1": "6:00",
            "CAS_ZAP_2": None,
            "CAS_VYP_2": None,
        },
        {
            "POVEL": "A3B4DP2",
            "PLATNOST": "So - Ne",
            "CAS_ZAP_1": "0:00",
            "CAS_VYP_1": "6:00",
            "CAS_ZAP_2": "21:00",
            "CAS_VYP_2": "23:59",
        },
    ]
    assert hours(choose({"data": rows}), "2026-10-27", "2026-10-28", "2026-10-31") == [6, 9, 9]


def test_a_sites_file_names_a_schedule_and_the_store_keeps_it(cli, tmp_path):
    (tmp_path / "hdo.json").write_text(json.dumps([WINTER, SUMMER]))
    row = SITE_ROW.replace("D02d", "D25d")
    (path := tmp_path / "sites.csv").write_text(
        f"{SITES_HEADER},low_tariff_file,low_tariff_code\n{row},hdo.json,405"
    )
    assert cli.ok("sites", "import", path).err == ""
    assert cli.json("sites", "import", path)["unchanged"] == 1
    assert "sun,holiday 20:00-24:00 (10-01 to 02-28)" in cli.json("sites", "list")[0]["low_tariff"]
