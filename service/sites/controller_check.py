"""Judge a site's recent messages, and whether it is on course for the lower fee."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from connectors.database import dead_letters, fees, quarter_hours, receipts, samples, site_faults, uptime
from domain.clocks import MAX_LEAD_S
from domain.days import (
    ONE_DAY,
    QUARTERS_PER_PLAIN_DAY,
    days_through,
    delivery_day,
    quarter_of,
    quarter_start,
    quarters_of_day,
    rfc3339,
)
from domain.diagnosis import Finding, check_samples, check_timing
from domain.fee import FeeTag, Presence
from domain.receipts import Ledger
from domain.sites import SiteHistory
from domain.telemetry import Sample
from service.fees.tagging import load_presences, tag_of
from service.runtime.context import Context

_CHECK_OF_KIND = {
    **dict.fromkeys(("wrong_clock", "clock_behind", "clock_corrected"), "clock"),
    **dict.fromkeys(("grid_sign", "battery_sign", "counters_swapped", "energy_unknown"), "signs"),
    **dict.fromkeys(("implausible_power", "power_frozen", "power_doubted"), "units"),
    **dict.fromkeys(("counter_frozen", "counter_jump", "counter_reset", "counter_unit"), "units"),
}
_MAX_REFUSALS, _MAX_DOUBTS = 1000, 200


@dataclass(frozen=True)
class Report:
    samples: Sequence[Sample]
    findings: list[Finding]
    fee: FeeTag
    """As it stands."""
    lower_fee_from: date | None
    """The first day that ends with the lower fee, if no quarter-hour is missed from now on."""


def check_site(db: Connection, context: Context, history: SiteHistory, since: datetime) -> Report:
    ean, now = history.ean, context.clock.now()
    site = history.on(delivery_day(now))
    quarters = range(quarter_of(since), quarter_of(now + timedelta(seconds=MAX_LEAD_S)) + 1)
    recent = [sample for sample in samples.load_samples(db, ean, quarters) if sample.at >= since]
    window = context.settings.connection_rule.window(delivery_day(now))
    outages = uptime.outage_quarters(db, min(window.start, quarters.start), now)
    ledger = receipts.load(db, [ean]).get(ean, Ledger())
    state = samples.load_states(db, [ean]).get(ean)

    lag_s = None if ledger.lag_s is None else ledger.lag_s + ledger.clock.offset_s
    findings = [*_refusals(db, ean, since), *check_timing(recent, lag_s, outages, now)]
    if recent:
        profile_sign = (
            context.profiles.get(site.payload_profile).battery_sign if site.payload_profile else None
        )
        findings += check_samples(site, recent, site.battery_sign or profile_sign or "charge")
    else:
        last = (
            f"The last is from {rfc3339(state.last_at)}." if state else "Check its login, CA file and topic."
        )
        findings.append(Finding("messages", "no_samples", True, f"No sample since {rfc3339(since)}. {last}"))
    findings += _doubts(db, ean, since, findings)
    if ledger.highest_seq > ledger.whole.last:
        text = (
            f"seq {ledger.whole.last + 1} has not come, though later ones have. Resend, or send oldest_seq."
        )
        findings.append(Finding("gaps", "seq_hole", False, text))
    if not uptime.is_up(db, now):
        findings.append(Finding("messages", "service_down", True, "The service is not taking messages in."))

    span = range(window.start, window.stop + (context.settings.fee_window_days + 1) * QUARTERS_PER_PLAIN_DAY)
    presence = load_presences(db, [history], {ean: state} if state else {}, span, now)[ean]
    presence.is_heard[
        [quarter - span.start for quarter in quarter_hours.pending_quarters(db, ean) if quarter in span]
    ] = True
    tag = _tag(db, context, history, presence, delivery_day(now), now)
    return Report(recent, findings, tag, _lower_fee_from(db, context, history, presence, now))


def _refusals(db: Connection, ean: str, since: datetime) -> Iterator[Finding]:
    letters = [one for one in dead_letters.latest(db, _MAX_REFUSALS, ean) if one.received_at >= since]
    for kind in dict.fromkeys(letter.kind for letter in letters):
        of_kind = [letter for letter in letters if letter.kind == kind]
        text = f"Refused: {len(of_kind)}, the last at {rfc3339(of_kind[0].received_at)}: {of_kind[0].reason}"
        yield Finding(_CHECK_OF_KIND.get(kind, "messages"), kind, True, text)


def _doubts(db: Connection, ean: str, since: datetime, known: Sequence[Finding]) -> list[Finding]:
    """What intake and the roll-up found, unless a finding already covers it."""
    covered = {one.code for one in known}
    if "counter_unit" in covered:
        covered |= {"counter_jump", "counter_frozen"}
    if "grid_sign" in covered:
        covered |= {"battery_sign", "counter_frozen", "counters_swapped", "energy_unknown"}
    findings = []
    for one in site_faults.latest(db, ean, _MAX_DOUBTS):
        if one.since and one.last and one.last >= since and one.kind not in covered:
            covered.add(one.kind)
            # A counter may wrap once, and a probe may glitch once.
            is_error = one.last - one.since >= site_faults.LASTING_AFTER or one.kind == "implausible_power"
            text = f"From {rfc3339(one.since)} to {rfc3339(one.last)}: {one.reason}."
            findings.append(Finding(_CHECK_OF_KIND.get(one.kind, "messages"), one.kind, is_error, text))
    return findings


def _lower_fee_from(
    db: Connection, context: Context, history: SiteHistory, presence: Presence, now: datetime
) -> date | None:
    today, running = delivery_day(now), quarter_of(now)
    last = today + ONE_DAY * context.settings.fee_window_days
    hoped = replace(
        presence,
        first_quarter=presence.first_quarter or running,
        is_heard=presence.is_heard | (np.array(presence.span) >= running),
    )
    for day in days_through(today, last):
        end = quarter_start(quarters_of_day(day).stop) - timedelta(seconds=1)
        if _tag(db, context, history, hoped, day, end).eligible:
            return day
    return None


def _tag(
    db: Connection, context: Context, history: SiteHistory, presence: Presence, day: date, at: datetime
) -> FeeTag:
    override = fees.current_overrides(db, [history.ean], day, day).get((history.ean, day))
    return tag_of(context, history, day, presence, override, at)
