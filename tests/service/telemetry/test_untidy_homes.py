"""Sensor faults through the real intake, database, roll-up and tagging.

The homes are synthetic, but for those with a measured WPuQ load. `benchmarks.untidy` runs many more.
"""

from service.demo.untidy import SOURCE_OF
from tests.support.untidy import Case, Energy, mixed_case, play

# Each fault meets two of the sampling intervals: these seeds are three apart in their list.
ONE_FAULT = [
    Case(number + offset, faults)
    for number, faults in enumerate([(), *((fault,) for fault in SOURCE_OF)])
    for offset in (0, 63)
]
# Hard days that the long run found.
HARD = [
    Case(1002, ("counter_stuck",)),
    Case(1003, ("grid_sign_flipped",)),
    Case(1004, ("counters_swapped",)),
    Case(1006, ("counter_sentinels",)),
    Case(1007, ("clock_set_back",)),
    Case(1009, ("counter_freezes",)),
    Case(1011, ("grid_sign_flipped",)),
]
MIXED = [mixed_case(seed) for seed in range(200, 212)]
MEASURED = [
    Case(301 + 6 * number + number % 3, (fault,), measured=True)
    for number, fault in enumerate(SOURCE_OF)
    if SOURCE_OF[fault] in ("counter", "grid", "clock")
]


def check(cases):
    """With several faults at once no source need be sound, so only the fee is promised."""
    outcomes = [home.outcome for home in play(cases)]
    failed = [one for one in outcomes if not (one.is_sound if len(one.case.faults) < 2 else one.keeps_fee)]
    assert not failed, "\n".join(map(str, failed))


def test_one_fault_gives_the_true_energy_or_an_unknown_one_and_no_mix_of_faults_costs_the_fee():
    check(ONE_FAULT + HARD + MIXED)


def test_the_same_holds_on_measured_loads():
    check(MEASURED)


def test_the_judge_allows_two_per_cent_and_what_cannot_be_known():
    assert not Energy(day_kwh=20, true_kwh=20, booked_kwh=20.39, unknowable_kwh=0).is_wrong
    assert Energy(day_kwh=20, true_kwh=20, booked_kwh=19.59, unknowable_kwh=0).is_wrong
    assert not Energy(day_kwh=20, true_kwh=20, booked_kwh=19.59, unknowable_kwh=0.1).is_wrong
