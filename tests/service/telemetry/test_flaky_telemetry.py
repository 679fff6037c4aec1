"""Wrong clocks, bad fields and our own outages. The homes are synthetic."""

import time
from datetime import timedelta

import pytest

from connectors.database import dead_letters, fees, needs
from service.alerting.fleet import site_alerts
from service.telemetry import lag
from tests.support.builders import EAN, day
from tests.support.direct_intake import START, direct_intake, stamp


@pytest.fixture
def home():
    with direct_intake() as opened:
        yield opened


def sample(minute, clock_error_minutes=0, kw=7.5, **fields):
    at = stamp(minute + clock_error_minutes)
    return {"at": at, "seq": minute + 1, "grid_kw": kw, "import_kwh": 100 + kw * minute / 60} | fields


def doubt_alerts(home):
    return [
        one
        for one in home.query(lambda db: list(site_alerts(db, home.context, home.clock.now())))
        if one.kind == "data_doubted"
    ]


@pytest.mark.parametrize(
    ("fields", "kept", "kinds"),
    [
        ({"battery_soc_pct": 100.4}, {"battery_soc_pct": 100}, set()),
        ({"battery_soc_pct": -0.3}, {"battery_soc_pct": 0}, set()),
        (
            {"battery_soc_pct": 255, "pv_kw": 2},
            {"battery_soc_pct": None, "pv_kw": 2},
            {"bad_battery_soc_pct"},
        ),
        (
            {"devices": {"tank": {"temperature_c": -127, "power_kw": 2}, "car": {"power_kw": 1}}},
            {"devices": {"tank": {"power_kw": 2}, "car": {"power_kw": 1}}},
            {"bad_devices"},
        ),
        (
            {"devices": {"tank": {"temperature_c": 50, "power_kw": 2000}}},
            {"devices": {"tank": {"temperature_c": 50}}},
            {"implausible_power"},
        ),
        (
            {"devices": {"": {}, "a\0": 1, "b": 7, "c": {"power_kw": 1}}},
            {"devices": {"c": {"power_kw": 1}}},
            {"bad_devices"},
        ),
        ({"devices": "none", "seq": -1}, {"devices": None, "seq": None}, {"bad_devices", "bad_seq"}),
        ({"pv_kw": "unavailable", "export_kwh": -1}, {"pv_kw": None}, {"bad_pv_kw", "bad_export_kwh"}),
        ({"pv_kw": 65535, "battery_kw": 1}, {"pv_kw": None, "battery_kw": 1}, {"implausible_power"}),
        ({"grid_kw": None}, {"grid_kw": None, "import_kwh": 100}, {"bad_grid_kw"}),
        ({"grid_kw": 7500}, {"grid_kw": None, "import_kwh": 100}, {"implausible_power"}),
    ],
)
def test_a_bad_field_costs_only_that_field(home, fields, kept, kinds):
    home.send(sample(0) | fields)
    (stored,) = home.samples()
    assert {name: getattr(stored, name) for name in kept} == kept
    assert (home.fault_kinds(), home.query(dead_letters.counts)) == (kinds, {})


@pytest.mark.parametrize("fault", [{"devices": {"tank": {"temperature_c": -127}}}, {"grid_kw": "unknown"}])
def test_a_dead_sensor_costs_neither_energy_nor_the_fee_and_ops_hears_of_it(home, fault):
    home.send(sample(0) | fault, 0)
    assert doubt_alerts(home) == []
    for minute in range(5, 121, 5):
        home.send(sample(minute) | fault, minute)
    assert (home.import_kwh(), home.settle().eligible) == (15, True)
    assert EAN in doubt_alerts(home)[0].message
    for minute in range(125, 170, 5):
        home.send(sample(minute), minute)
    assert doubt_alerts(home) == []


def test_a_site_that_sends_only_refused_data_is_an_alert(home):
    for minute in range(0, 16, 5):
        home.send({"at": stamp(minute), "grid_kw": 2100}, minute)
    assert "implausible_power 1" in doubt_alerts(home)[0].message


@pytest.mark.parametrize("error_minutes", [6, 60, -60, -120, -56 * 365 * 24 * 60])
def test_a_clock_that_is_certainly_wrong_is_corrected(home, error_minutes):
    for minute in range(31):
        home.send(sample(minute, error_minutes), minute)
        covered = {one.seq for one in home.samples()} >= set(range(1, home.ledger().whole.last + 1))
        assert covered
    home.send([sample(minute, error_minutes) for minute in range(31)])
    on_time = [one for one in home.samples() if one.at >= START]
    assert [(one.at - START) / timedelta(minutes=1) for one in on_time] == list(range(31))
    assert (home.ledger().whole.last, home.settle().eligible) == (31, True)
    assert "clock_corrected" in doubt_alerts(home)[0].message


def test_a_sample_from_the_near_future_is_not_receipted_until_a_resend_delivers_it(home):
    early = [sample(0), sample(1, 20)]
    home.send(early, 1)
    assert (home.ledger().whole.last, home.ledger().refused[0].kind) == (1, "wrong_clock")
    home.send(early, 21)
    assert (home.ledger().whole.last, len(home.samples())) == (2, 2)


def test_a_wild_time_is_refused_for_good_when_it_is_resent(home):
    wild = sample(0, 10 * 365 * 24 * 60)
    home.send(wild)
    assert home.ledger().whole.last == 0
    home.send([wild, sample(1)], 1)
    assert (home.ledger().whole.last, len(home.samples())) == (2, 1)


@pytest.mark.parametrize("way", ["live", "as a list"])
@pytest.mark.parametrize("back_minutes", [60, 60.5, 17.25])
@pytest.mark.parametrize("kw", [7.5, 0.9])
def test_a_clock_that_is_set_back_once_books_no_false_energy(home, way, back_minutes, kw):
    sent = [sample(minute, -back_minutes * (minute > 90), kw) for minute in range(181)]
    if way == "live":
        for minute, one in enumerate(sent):
            home.send(one, minute)
    else:
        home.send(sent, 180)
    assert home.import_kwh() == pytest.approx(3 * kw, rel=0.003)


def test_a_resend_from_before_the_clock_jumped_keeps_its_time(home):
    sent = [sample(minute, 60 * (minute > 10), seq_run="a") for minute in range(21)]
    for minute, one in enumerate(sent):
        home.send(one, minute)
    home.send(sent)
    assert [(one.at - START) / timedelta(minutes=1) for one in home.samples()] == list(range(21))


def test_a_clock_that_is_put_right_is_no_longer_corrected(home):
    for minute in range(41):
        home.send(sample(minute, 60 * (minute < 20)), minute)
    assert (home.samples()[-1].at, home.ledger().clock.offset_s) == (home.clock.now(), 0)


@pytest.mark.parametrize("late_minutes", [6, 35])
def test_a_slow_clock_is_reported_and_causes_no_extra_plans(home, late_minutes):
    for minute in range(40, 70):
        home.send(sample(minute, -late_minutes, battery_soc_pct=50), minute)
    assert (home.replans, home.fault_kinds()) == (1, {"clock_behind"})
    assert home.samples()[-1].at == home.clock.now() - timedelta(minutes=late_minutes)


def test_a_mean_that_is_stamped_at_its_start_is_no_slow_clock(home):
    for minute in range(15, 120, 15):
        home.send(sample(minute - 15), minute)
    assert home.fault_kinds() == set()


def test_a_wait_in_the_broker_is_not_blamed_on_the_clock(home, monkeypatch):
    with home.context.database.write() as db:
        lag.hear_probes(db, [repr(time.time() - 3600).encode()])
    for minute in range(10):
        home.send(sample(minute), minute + 60)
    assert (home.fault_kinds(), home.samples()[-1].at) == (set(), START + timedelta(minutes=9))


def test_the_backlog_of_our_outage_is_not_rate_limited(home):
    home.send(sample(0), 0)
    queued = [home.message({"at": stamp(second / 60), "grid_kw": 1}) for second in range(1, 4 * 3600)]
    car = {"id": "car", "kind": "ev", "energy_kwh": 10, "max_kw": 11, "until": stamp(7 * 60)}
    queued.append(home.message(car, "requests"))
    home.clock.move_to(START + timedelta(hours=4))
    home.restart()
    for first in range(0, len(queued), 2000):
        home.intake.store(queued[first : first + 2000])
    assert (len(home.samples()), home.query(dead_letters.counts)) == (4 * 3600, {})
    assert "car" in home.query(needs.load_live, [EAN], home.clock.now())[EAN]


def test_the_lag_is_that_of_the_probe_that_waits_or_waited_longest(home, monkeypatch):
    now_s = [1000.0]
    monkeypatch.setattr(lag.time, "time", lambda: now_s[0])
    in_queue, lags_s = {}, []
    for second in range(900):
        now_s[0] = 1000.0 + second
        if second % 60 == 0 or second in in_queue:
            with home.context.database.write() as db:
                if second in in_queue:
                    lag.hear_probes(db, [in_queue[second]])
                else:
                    in_queue[second + 281] = lag.new_probe(db)
        if second > 281 and second % 10 == 0:
            lags_s.append(home.query(lag.intake_lag_s))
    assert set(lags_s) == {281}


@pytest.mark.parametrize("enrolled", ["2026-02-07", "2026-01-20"])
def test_a_sample_from_before_enrolment_costs_no_fee(enrolled):
    with direct_intake(enrolled) as home:
        home.send([{"at": stamp(minute), "grid_kw": 1} for minute in range(-2 * 1440, 1, 15)], 0)
        home.settle()
        before = home.query(fees.verdicts, EAN, day(enrolled), day("2026-02-10"))
        home.send({"at": f"{day(enrolled) - timedelta(days=2)}T12:00:00Z", "grid_kw": 1})
        home.settle()
        assert home.query(fees.verdicts, EAN, day(enrolled), day("2026-02-10")) == before
        home.send([{"at": stamp(minute), "grid_kw": 1} for minute in range(0, 1441, 15)], 1440)
        assert (before[day("2026-02-08")], home.settle().eligible) == ((True, True), True)


@pytest.mark.parametrize("error_minutes", [60, -56 * 365 * 24 * 60])
@pytest.mark.parametrize("run", ["b", None])
def test_a_clock_that_is_put_right_before_a_reboot_loses_no_sample(home, error_minutes, run):
    for minute in range(50):
        one = sample(minute, error_minutes * (minute < 20), seq_run=run and "a")
        home.send(one | ({"seq": minute - 29, "seq_run": run} if minute >= 30 else {}), minute)
    minutes = [(one.at - START) / timedelta(minutes=1) for one in home.samples()]
    assert minutes[-45:] == list(range(5, 50))


def test_a_clock_that_is_set_back_while_the_count_goes_on_loses_no_sample(home):
    for minute in range(100):
        home.send(sample(minute, -60 * (minute > 70)), minute)
    assert (len(home.samples()), home.ledger().whole.last) == (100, 100)


def test_two_glitches_half_an_hour_apart_are_no_alert(home):
    for minute in (0, 35):
        home.send(sample(minute, pv_kw="unavailable"), minute)
    assert doubt_alerts(home) == []
