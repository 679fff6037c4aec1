"""Every reason is true, and names the price and the time that it rests on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.files.problems import ProblemSpec
from optimizer.steering.signal import steered
from service.planning.checked_plans import checked_plans
from service.planning.file_problems import PLACES, to_problems
from tests.support.generated import homes
from tests.support.homes import real_homes
from tests.support.problems import as_document, make_problems, real_days
from tests.support.reasons import Reader

MONDAY = "2026-01-05T00:00:00+01:00"


def read_plans(documents, estimated_periods=0, signal=None):
    """A reader for each home's plan. `signal` is one series for all."""
    specs = [ProblemSpec.model_validate(with_nulls(one)) for one in documents]
    problems, labels = to_problems(specs)
    if signal is not None:
        problems = steered(problems, signal[:, None], np.ones(len(specs), dtype=bool))
    labels = [replace(one, estimated_periods=estimated_periods, signal_czk_kwh=signal) for one in labels]
    return [
        Reader(document, outcome.plan, estimated_periods, signal)
        for document, outcome in zip(documents, checked_plans(problems, labels, PLACES), strict=True)
    ]


def with_nulls(document):
    prices = ("buy_czk_kwh", "sell_czk_kwh")
    return document | {name: [None if one != one else one for one in document[name]] for name in prices}


def reasons_of(problems, **changes):
    (reader,) = read_plans([as_document(problems, start=MONDAY) | changes])
    reader.check()
    return reader.plan["reason"]


def test_charging_and_holding_name_the_dear_time():
    problems = make_problems(
        [2, 2.1, 4, 8], load=[1, 1, 1, 5], energy_kwh=1, charge_kw=2, end_value_czk_kwh=0
    )
    assert reasons_of(problems)[1::2] == [
        "Charging at 2.00 to 4.00 Kč/kWh for Mon 00:45 at 8.00.",
        "The battery saves buying at 8.00 Kč/kWh.",
    ]


def test_a_sale_for_nothing_is_not_said_to_earn():
    problems = make_problems([4, 4, -5, -5], sell=0, load=0.5, energy_kwh=10)
    assert (
        reasons_of(problems)[0] == "Selling stored power at 0.00 Kč/kWh to make room for Mon 00:30 at -5.00."
    )


def test_a_cycle_at_one_price_is_not_said_to_wait_for_a_lower_one():
    problems = make_problems([-9.1, -9.1], sell=-10.6, load=0.5, energy_kwh=10, end_value_czk_kwh=0)
    assert reasons_of(problems)[0] == (
        "Discharging at -9.10 Kč/kWh: losses earn money when it refills on Mon 00:15 at -9.10."
    )


def test_a_battery_that_goes_into_the_car_is_not_said_to_power_the_home():
    problems = make_problems([5] * 8, sell=1.5, load=0.5, pv=[0] * 4 + [6] * 4, capacity_kwh=5, min_kwh=0.5)
    car = {
        "id": "car",
        "kind": "ev",
        "energy_kwh": 11,
        "max_kw": 11,
        "from": MONDAY,
        "until": "2026-01-05T01:00+01:00",
    }
    assert reasons_of(problems, devices=[car])[0] == (
        "The battery feeds the running devices, saving 5.00 Kč/kWh. On: car (its cheapest time)."
    )


@pytest.mark.parametrize(
    "lie",
    [
        "Charging at 2.00 to 4.00 Kč/kWh for Mon 00:45 at 9.00.",
        "Charging at 2.00 to 4.00 Kč/kWh for Mon 00:30 at 4.00.",
        "Charging at 1.00 to 4.00 Kč/kWh for Mon 00:45 at 8.00.",
        "Charging at est. 2.00 Kč/kWh.",
        "Storing solar.",
        "Charging: it seemed wise.",
    ],
)
def test_the_reader_catches_a_false_reason(lie):
    problems = make_problems(
        [2, 2.1, 4, 8], load=[1, 1, 1, 5], energy_kwh=1, charge_kw=2, end_value_czk_kwh=0
    )
    (reader,) = read_plans([as_document(problems, start=MONDAY)])
    reader.check()
    reader.plan["reason"][:3] = [lie] * 3
    with pytest.raises(AssertionError):
        reader.check()


@settings(max_examples=300, report_multiple_bugs=False)
@given(homes(is_wild=True) | homes(is_wild=False), st.data())
def test_every_reason_is_true_for_any_home(problems, data):
    document, periods = as_document(problems), len(problems.load_kw)
    document["battery"] |= {
        "reserve_kwh": data.draw(st.sampled_from([0, 0, 0.6])) * document["battery"]["capacity_kwh"],
        "grid_charging": data.draw(st.sampled_from([True, True, False])),
        "export": data.draw(st.sampled_from([True, True, False])),
    }
    signals = st.lists(st.sampled_from([0.0, 0, 0, 6, -6]), min_size=periods, max_size=periods).map(np.array)
    (reader,) = read_plans([document], data.draw(st.integers(0, periods)), data.draw(st.none() | signals))
    reader.check()


@pytest.mark.parametrize("kinds", [(), ("ev", "tank")])
def test_every_reason_is_true_at_real_prices_and_nearly_all_name_what_they_wait_for(kinds):
    days = ["2025-10-26", "2026-03-29", "2026-05-01", *list(real_days())[:: 60 if kinds else 15]]
    waiting = []
    for number, day in enumerate(days):
        documents = real_homes(day, 6, kinds)
        signal = np.zeros(len(documents[0]["load_kw"]))
        signal[72:76] = 5
        for reader in read_plans(documents, 40 * (number % 2), None if number % 3 else signal):
            reader.check()
            modes = zip(reader.plan["reason"], reader.plan["mode"], strict=True)
            waiting += [
                text
                for text, mode in modes
                if mode in ("grid_charge", "solar_charge", "hold")
                and not text.startswith(("Your", "Charging while", "Exporting"))
                and "wear" not in text
            ]
    assert np.mean([" for " in text for text in waiting]) > 0.97
