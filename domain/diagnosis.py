"""What is wrong with a controller's samples, beyond what gets one refused."""

from collections import Counter
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from statistics import median

from domain.days import QUARTER_S, quarter_of, rfc3339
from domain.rollup import MAX_POWER_GAP_S
from domain.sites import Site
from domain.telemetry import CLEAR_BATTERY_KW, Sample, balanced_battery_sign

CHECKS = ("messages", "units", "signs", "clock", "cadence", "gaps")
GOOD_INTERVAL_S = 5 * 60
MAX_LAG_S, MAX_LEAD_S = 20 * 60, 30
# Enough energy that a meter's steps and a sample's timing do not matter.
_CLEAR_KWH = 0.2
_VOTES = 3

_Step = tuple[Sample, Sample, float]
"""Two samples in a row, and the hours between them."""


@dataclass(frozen=True)
class Finding:
    check: str
    code: str
    is_error: bool
    message: str


def check_samples(site: Site, samples: Sequence[Sample], battery_sign: str) -> Iterator[Finding]:
    """`samples` are in time order, and there is at least one."""
    steps = [(one, after, _seconds(one, after) / 3600) for one, after in pairwise(samples)]
    steps = [step for step in steps if step[2] * 3600 <= MAX_POWER_GAP_S]
    yield from _absent_fields(site, samples)
    yield from _scales(samples, steps)
    findings = [*_counters(steps), *_signs(site, samples, steps, battery_sign)]
    # With the grid's sign wrong, nothing else adds up either.
    yield from [finding for finding in findings if finding.code == "grid_sign"][:1] or findings


def check_timing(
    samples: Sequence[Sample], lag_s: float | None, outage_quarters: Set[int], now: datetime
) -> Iterator[Finding]:
    if lag_s is not None and lag_s < -MAX_LEAD_S:
        yield Finding("clock", "clock_ahead", False, f"Its clock is {-lag_s:.0f} s ahead of ours.")
    if lag_s is not None and lag_s > MAX_LAG_S:
        is_whole_hours = abs(lag_s - 3600 * round(lag_s / 3600)) < 300
        cause = (
            "its time zone or offset is likely wrong"
            if is_whole_hours
            else "its clock lags, or it is catching up"
        )
        yield Finding(
            "clock", "clock_behind", True, f"Its last sample came {lag_s / 60:.0f} minutes late: {cause}."
        )
    elif samples and (silent_s := (now - samples[-1].at).total_seconds()) > MAX_POWER_GAP_S:
        yield Finding("gaps", "silent", True, f"Nothing has come for {silent_s / 60:.0f} minutes.")
    if len(samples) < 3:
        return
    interval_s = median(_seconds(*pair) for pair in pairwise(samples))
    if interval_s > GOOD_INTERVAL_S:
        text = f"It sends every {interval_s / 60:.0f} minutes. Once a minute is good, and 15 is the limit."
        yield Finding("cadence", "slow_cadence", interval_s > QUARTER_S + 30, text)
    gaps = [
        (_seconds(one, after), one.at)
        for one, after in pairwise(samples)
        if _seconds(one, after) > max(MAX_POWER_GAP_S, 2 * interval_s)
        and outage_quarters.isdisjoint(range(quarter_of(one.at), quarter_of(after.at) + 1))
    ]
    if gaps:
        longest_s, start = max(gaps)
        text = f"Gaps: {len(gaps)}. The longest is {longest_s / 60:.0f} minutes from {rfc3339(start)}."
        yield Finding("gaps", "gaps", False, text)


def _absent_fields(site: Site, samples: Sequence[Sample]) -> Iterator[Finding]:
    for name, is_needed, loss in (
        ("battery_soc_pct", site.battery_kwh, "plans start from a guess"),
        ("battery_kw", site.battery_kwh, "the load cannot be learnt"),
        ("pv_kw", site.pv_kwp, "the load and the PV cannot be learnt"),
        ("seq", True, "receipts cover nothing"),
    ):
        if is_needed and all(getattr(sample, name) is None for sample in samples):
            yield Finding("messages", f"no_{name}", False, f"No sample has {name}, so {loss}.")


def _counters(steps: Sequence[_Step]) -> Iterator[Finding]:
    for name, sign in (("import_kwh", 1), ("export_kwh", -1)):
        rise_kwh = same_kwh = opposite_kwh = 0.0
        for one, after, hours in steps:
            before_kwh, after_kwh = getattr(one, name), getattr(after, name)
            if one.grid_kw is None or before_kwh is None or after_kwh is None:
                continue
            if after_kwh >= before_kwh:
                rise_kwh += after_kwh - before_kwh
                same_kwh += max(sign * one.grid_kw, 0) * hours
                opposite_kwh += max(-sign * one.grid_kw, 0) * hours
        figures = f"{name} rose by {rise_kwh:.4g} while grid_kw gives {same_kwh:.4g} kWh"
        if (
            rise_kwh > _CLEAR_KWH
            and abs(opposite_kwh - rise_kwh) < min(rise_kwh, abs(same_kwh - rise_kwh)) / 4
        ):
            if abs(same_kwh - rise_kwh) > rise_kwh / 2:
                yield Finding("signs", "grid_sign", True, f"{figures}. Import must be positive.")
        elif rise_kwh > 10 * same_kwh + 2:
            yield Finding(
                "units", "counter_unit", True, f"{figures}. Is the counter in Wh, or the power in MW?"
            )
        elif same_kwh > 10 * rise_kwh + 2:
            yield Finding("units", "counter_unit", True, f"{figures}. Is the counter stuck, or in MWh?")


def _scales(samples: Sequence[Sample], steps: Sequence[_Step]) -> Iterator[Finding]:
    charges = [sample.battery_soc_pct for sample in samples if sample.battery_soc_pct is not None]
    if charges and 0 < max(charges) <= 1 and any(charge % 1 for charge in charges):
        yield Finding("units", "soc_fraction", True, "battery_soc_pct is never over 1. Send 54, not 0.54.")
    powers_kw = [
        abs(kw) for one in samples for kw in (one.grid_kw, one.pv_kw, one.battery_kw) if kw is not None
    ]
    if len(steps) >= _VOTES and all(one.grid_kw is not None for one in samples) and max(powers_kw) < 0.02:
        yield Finding(
            "units", "tiny_power", False, "No power is over 0.02 kW. Is it in MW, or in kWh a sample?"
        )


def _signs(
    site: Site, samples: Sequence[Sample], steps: Sequence[_Step], battery_sign: str
) -> Iterator[Finding]:
    if sum((sample.pv_kw or 0) < -CLEAR_BATTERY_KW for sample in samples) >= min(_VOTES, len(samples)):
        yield Finding("signs", "pv_sign", True, "pv_kw is negative. Production must be positive.")
    is_sourceless = ((one.grid_kw or 0) < -0.2 and _own_supply_kw(site, one) == 0 for one in samples)
    if sum(is_sourceless) >= min(_VOTES, len(samples)):
        text = "grid_kw is negative while neither PV nor a battery gives power. Import must be positive."
        yield Finding("signs", "grid_sign", True, text)
    by_balance = Counter(map(balanced_battery_sign, samples))
    by_charge = Counter(
        1 if change * one.battery_kw > 0 else -1
        for one, after, _ in steps
        if one.battery_kw and abs(one.battery_kw) >= CLEAR_BATTERY_KW
        if one.battery_soc_pct is not None and after.battery_soc_pct is not None
        if (change := after.battery_soc_pct - one.battery_soc_pct)
    )
    for votes, witness in ((by_charge, "state of charge"), (by_balance, "power balance")):
        if votes[-1] > 2 * votes[1]:
            other = "discharge" if battery_sign == "charge" else "charge"
            text = (
                f"The {witness} contradicts the battery's sign in {votes[-1]} of {votes[-1] + votes[1]} "
                f"samples. Turn it, or run `spotpilot sites update {site.ean} --battery-sign {other}`."
            )
            yield Finding("signs", "battery_sign", votes[-1] >= _VOTES, text)
            return


def _own_supply_kw(site: Site, sample: Sample) -> float | None:
    """PV plus battery power, ignoring signs. None if the sample leaves out equipment that the site has."""
    if (site.pv_kwp and sample.pv_kw is None) or (site.battery_kwh and sample.battery_kw is None):
        return None
    return round(abs(sample.pv_kw or 0) + abs(sample.battery_kw or 0), 1)


def _seconds(one: Sample, after: Sample) -> float:
    return (after.at - one.at).total_seconds()
