"""What homeowners bring to a backtest. Each file is synthetic, in a product's layout."""

from datetime import UTC, datetime, timedelta
from itertools import accumulate

import numpy as np
import openpyxl
import pytest

from connectors.files.home.sensor import ReadAs
from connectors.files.meter.series import Hints
from connectors.files.profile import read_profile
from domain.days import PRAGUE, quarter_of
from domain.errors import InputError
from service.backtest.doubts import doubts
from tests.support.builders import site

MIDNIGHT = datetime(2026, 5, 11, 22, tzinfo=UTC)
FIRST = quarter_of(MIDNIGHT)


def utc(minutes):
    return f"{MIDNIGHT + timedelta(minutes=minutes):%Y-%m-%dT%H:%M:%S}.000Z"


def table(header, values, step=15, minutes=None):
    minutes = minutes or range(0, step * len(values), step)
    return "\n".join([header, *(f"{utc(at)},{value}" for at, value in zip(minutes, values, strict=True))])


def history(**entities):
    """Each entity's states by the hour. None is an hour with no row."""
    rows = (
        f"sensor.{name},{state},{utc(60 * hour)}"
        for name, states in entities.items()
        for hour, state in enumerate(states)
        if state is not None
    )
    return "\n".join(["entity_id,state,last_changed", *rows])


def shelly(phase, wh):
    rows = (f"2026-05-12 {at // 6:02}:{at % 6}0,{wh},0.00" for at in range(144))
    return "\n".join([f"Date/time UTC,Active energy Wh ({phase}),Returned energy Wh ({phase})", *rows])


@pytest.fixture
def read(tmp_path):
    def read(*texts, told=(), **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_profile(paths, read_as=[ReadAs.parse(one) for one in told], **options)

    return read


def hourly(power_kw):
    return [None if np.isnan(kw) else round(kw, 3) for kw in power_kw.reshape(-1, 4).mean(axis=1)]


def says(notes, text):
    return any(text in note for note in notes)


@pytest.mark.parametrize(("scale", "unit"), [(1, "kWh"), (1000, "Wh")])
def test_a_counter_gives_its_rise(read, scale, unit):
    profile = read(history(grid_in=[scale * (1000 + 0.8 * hour) for hour in range(48)]))
    assert (profile.quarters.start, hourly(profile.load_kw)) == (FIRST, [0.8] * 47)
    assert says(profile.notes, f"sensor.grid_in is the import: a counter of {unit} (by its size), 37.6 kWh")


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        ([0, 1, 2], [0, 1, 1]),
        ([0, 110, 111], [None, None, 1]),
        ([107.9, 110, 111], [None, None, 1]),
        ([50, 51, 52], [None, 1, 1]),
        (["unavailable", "unknown", 111], [None] * 3),
        ([None, None, 111], [None] * 3),
        ([None, None, 109], [0, 0, 1]),
    ],
    ids=["reset", "restart", "jitter", "new meter", "unavailable", "outage", "stood still"],
)
def test_a_counters_faults_make_no_energy(read, middle, expected):
    profile = read(history(grid_in=[*range(100, 109), *middle]))
    assert hourly(profile.load_kw) == [1] * 8 + expected


def test_a_counter_that_starts_again_each_day(read):
    assert hourly(read(history(house_load=[1 + hour % 24 for hour in range(72)])).load_kw) == [1] * 71


def test_hourly_statistics_can_be_moved_an_hour(read):
    assert read(history(grid_in=range(9)), hints=Hints(stamps="start")).quarters.start == FIRST + 4


def test_watts_hold_until_they_change_and_an_inverter_sleeps(read):
    pv = [2000, 50, *["unavailable"] * 5, 40, 1000]
    profile = read(
        history(house_load_power=[500, None, 900, "unavailable", 300, 0, None, None, 7], pv_power=pv)
    )
    assert hourly(profile.load_kw) == [0.5, 0.5, 0.9, None, 0.3, 0, 0, 0, 0.007]
    assert hourly(profile.pv_kw) == [2, 0.05, 0, 0, 0, 0, 0, 0.04, 1]


def test_an_unknown_entity_is_asked_about_and_the_advice_works(read):
    text = history(shelly_3f2a=[400, -900, 500, 300], pv_power=[0, 2000, 100, 0])
    with pytest.raises(InputError, match=r"--read-as sensor\.shelly_3f2a=ROLE"):
        read(text)
    assert hourly(read(text, told=["sensor.shelly_3f2a=import,W"]).load_kw) == [0.4, 1.1, 0.6, 0.3]


def test_tariffs_add_up_but_namesakes_are_asked_about(read):
    assert hourly(read(history(import_t1=range(5), import_t2=range(0, 10, 2))).load_kw) == [3] * 4
    with pytest.raises(InputError, match="could be the import; --read-as"):
        read(history(import_today=range(5), import_total=range(100, 105)))


def dashboard(step_hours=1, **rows):
    header = ",".join(["entity_id,type,unit", *(utc(60 * step_hours * at) for at in range(3))])
    return "\n".join([header, *(f"sensor.{kind},{kind},kWh,{values}" for kind, values in rows.items())])


def test_the_dashboard_of_a_home_with_a_battery(read):
    grid = {"grid_consumption": "1,0,0", "grid_return": "0,1,0", "device_consumption": "9,9,9"}
    profile = read(dashboard(**grid, solar_production="0,4,0", battery_in="0,2,0", battery_out="0,0,1"))
    assert (hourly(profile.load_kw), hourly(profile.pv_kw)) == ([1, 1, 1], [0, 4, 0])
    assert says(profile.notes, "own battery was taken out")
    assert says(profile.notes, "ignored: sensor.device_consumption")


def test_pv_with_no_export_is_doubted(read):
    assert says(read(dashboard(grid_consumption="1,0,0", solar_production="0,4,0")).notes, "PV but no export")


def test_a_shellys_phases_add_up_in_utc(read):
    profile = read(shelly("A", 50), shelly("B", 100), shelly("C", 0))
    assert (profile.quarters.start, hourly(profile.load_kw)) == (FIRST + 8, [0.9] * 24)
    assert doubts(site(pv_kwp=0), profile) == []
    assert says(doubts(site(), read(shelly("A", 50))), "only phase A of 3")


def test_a_shelly_pros_minutes(read):
    header = "timestamp,a_total_act_energy,a_fund_act_energy,a_total_act_ret_energy,b_total_act_energy"
    rows = (f"{MIDNIGHT.timestamp() + 60 * at:.0f},10,10,0,5" for at in range(60))
    assert hourly(read("\n".join([header, *rows])).load_kw) == [0.9]


def test_victrons_workbook(tmp_path):
    book = openpyxl.Workbook()
    flows = ["Grid to consumers", "PV to battery", "PV to grid", "PV to consumers", "Battery to consumers"]
    for row in (
        [None],
        ["timestamp", "Solar Yield (delta)", *flows],
        ["Europe/London (+01:00)", *["kWh"] * 6],
        ["2026-05-11 23:00:00", None, 0.2],
        ["2026-05-11 23:15:00", 1, None, 0.5, 0.25, 0.25],
        ["2026-05-11 23:30:00", None, None, None, None, None, 0.3],
    ):
        book.active.append(row)
    book.save(tmp_path / "vrm.xlsx")
    profile = read_profile(tmp_path / "vrm.xlsx")
    assert (profile.quarters.start, [*profile.load_kw], [*profile.pv_kw]) == (FIRST, [0.8, 1, 1.2], [0, 4, 0])


@pytest.mark.parametrize("lengths", [[1], [5], [10], [30], [3, 7, 4, 6, 10], [60] * 4 + [15] * 32])
@pytest.mark.parametrize("column", ["load_w", "load_wh", "counter"])
def test_rows_of_any_few_minutes(read, lengths, column):
    lengths = lengths * (720 // sum(lengths))
    minutes = [0, *accumulate(lengths)][:-1]
    values = {"load_w": [600] * len(minutes), "load_wh": [10 * one for one in lengths]}
    values["counter"] = [5e6 + 10 * at for at in minutes]
    text = table(f"start,{column.replace('counter', 'load_wh')}", values[column], minutes=minutes)
    assert read(text).load_kw[:46].tolist() == pytest.approx([0.6] * 46)


def test_a_counter_that_stands_still_beside_one_that_runs(read):
    profile = read(table("time,Import kWh,Export kWh", [f"{900 + at},0.15" for at in range(5)], 60))
    assert (hourly(profile.load_kw), hourly(profile.pv_kw)) == ([1] * 4, [0] * 4)


def test_missing_rows_are_a_gap(read):
    minutes = [*range(0, 60, 5), *range(120, 180, 5)]
    assert hourly(read(table("start,load_wh", [50] * 24, minutes=minutes)).load_kw) == [0.6, None, 0.6]


@pytest.mark.parametrize(
    "day", [datetime(2026, 3, 28, 23, tzinfo=UTC), datetime(2025, 10, 25, 22, tzinfo=UTC)]
)
@pytest.mark.parametrize("order", [1, -1])
def test_local_minutes_across_a_change_of_the_clocks(read, day, order):
    rows = [
        f"{(day + timedelta(minutes=at)).astimezone(PRAGUE):%d.%m.%Y %H:%M};{100 + 100 * (at // 60)}"
        for at in range(0, 300, 5)
    ]
    profile = read("\n".join(["Time;Load (W)", *rows[::order]]))
    assert (profile.quarters.start, hourly(profile.load_kw)) == (quarter_of(day), [0.1, 0.2, 0.3, 0.4, 0.5])


def test_utc_with_no_mark_is_found_out_in_spring(read):
    text = "start,load_kw\n2026-03-29 01:00,1\n2026-03-29 02:00,2\n"
    with pytest.raises(InputError, match="--read-as 'start=utc'"):
        read(text)
    assert hourly(read(text, told=["start=utc"]).load_kw) == [1, 2]


def test_files_follow_each_other_and_an_overlap_counts_once(read):
    later = table("start,load_kw", [2, 3], minutes=[60, 120])
    assert hourly(read(later, table("start,load_kw", [1, 2], 60)).load_kw) == [1, 2, 3]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ([history(feed_in=range(5))], "hold only export"),
        ([history(grid_in=[3, 1, 4, 1, 5])], "could be a power, a counter or each row's energy"),
        ([dashboard(24, grid_consumption="9,9,9")], "a column for each day"),
        ([dashboard(grid_consumption="1,1,1", battery_out="1,0,0")], "battery's charge is missing"),
        ([dashboard(grid_consumption="1,0,0", grid_return="0,4,0", solar_production="0,1,0")], "more leave"),
        ([table("start,import_w,battery_power_w", ["1,2", "3,4"])], "what battery_power_w measures"),
        ([table("start,import_w", [500, -500])], "line 3, column import_w: -0.5 kW is negative"),
        (
            ["Datum;+A d/1 [kWh];Status" + "".join(f"\n{day}.05.2026 24:00;12;OK" for day in range(10, 20))],
            "backtest needs",
        ),
        ([shelly("A", 50), shelly("A", 60)], "than an earlier file"),
    ],
)
def test_what_cannot_be_settled_is_refused(read, texts, cause):
    with pytest.raises(InputError, match=cause):
        read(*texts)


def home(load="1", pv="4", pv_hours=range(9, 17), night_load=None):
    hours = [hour % 24 for hour in range(72)]
    rows = [
        f"{load if 6 < hour < 21 else night_load or load},{pv if hour in pv_hours else 0}" for hour in hours
    ]
    return table("start,load_kw,pv_kw", rows, 60)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (home(load="20"), "3x25 breaker holds"),
        (home(load="0.001"), "unlike a home"),
        (home(pv="12"), "more than --pv-kwp 8 can give"),
        (home(pv_hours=range(7, 15)), "-2.0 hours from the sun's noon"),
        (home(pv_hours=range(6)), "PV or export at night"),
        (home(night_load="0"), "as with a battery"),
    ],
    ids=lambda text: text[:20],
)
def test_an_unlikely_home_is_doubted(read, text, doubt):
    assert doubts(site(pv_kwp=8), read(home())) == []
    assert says(doubts(site(pv_kwp=8), read(text)), doubt)


def test_an_impossible_home_is_refused(read):
    with pytest.raises(InputError, match=r"carries 400\.0 kW"):
        doubts(site(), read(home(load="400")))


def test_daily_totals_that_only_confirm_the_quarter_hours_do_no_harm(read):
    ends = (MIDNIGHT.astimezone(PRAGUE) + timedelta(minutes=15 * at) for at in range(1, 97))
    rows = (f"\n{end:%d.%m.%Y %H:%M};{1 + at % 2};OK" for at, end in enumerate(ends))
    quarters = "Datum;+A/1 [kW];Status" + "".join(rows)
    profile = read(quarters, "Datum;+A d/1 [kWh];Status\n12.05.2026 24:00;36;OK")
    assert profile.load_kw[:2].tolist() == [1, 2]
