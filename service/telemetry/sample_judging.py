"""Decide which samples of a message are stored, at what time, and what its receipt may cover."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from domain.clocks import MAX_LEAD_S, Stamp
from domain.days import rfc3339
from domain.receipts import Arrival, Ledger
from domain.telemetry import Fault, Sample

# A sample that is further ahead will not come true while its controller waits.
_MAX_WAIT_S = 86_400
# It could change their bill, or bring back what was erased.
EARLIER_CUSTOMER = Fault("earlier_customer", "at: the site had another customer at that time")


class Entry(NamedTuple):
    """One sample of a message, as it was read."""

    seq: int | None
    run: str | None
    oldest_seq: int | None
    sample: Sample | None
    refusal: Fault | None


class Judged(NamedTuple):
    samples: list[Sample]
    arrivals: list[Arrival]
    """What the receipt may cover."""
    refusals: list[tuple[int, Fault]]
    """With each one's position in the message."""
    clock_fault: Fault | None


def judge_message(
    entries: Sequence[Entry],
    ledger: Ledger,
    now: datetime,
    max_age: timedelta,
    *,
    is_list: bool,
    is_prompt: bool,
    uses_profile: bool,
    supplied_since_s: float = 0,
) -> Judged:
    """`is_prompt` says that the message did not wait in the broker, so that its arrival shows the clock."""
    now_s, max_age_s, clock = now.timestamp(), max_age.total_seconds(), ledger.clock
    stamps = [one.sample and Stamp(one.sample.at.timestamp(), one.seq, one.run) for one in entries]
    clock_fault = None
    newest = max(filter(None, stamps), key=lambda one: one.at_s, default=None) if is_list else stamps[0]
    # A list may be any age, so it shows only a clock that is ahead.
    if is_prompt and newest and (not is_list or newest.at_s - clock.offset_s > now_s + MAX_LEAD_S):
        clock_fault = clock.watch(newest, now_s, max_age_s)
    judged = Judged([], [], [], clock_fault)
    for position, ((seq, run, oldest_seq, sample, refusal), stamp) in enumerate(
        zip(entries, stamps, strict=True)
    ):
        if sample and stamp:
            offset_s = clock.offset_of(stamp)
            lead_s = stamp.at_s - offset_s - now_s
            is_in_reach = -max_age_s <= lead_s <= MAX_LEAD_S
            if is_in_reach and stamp.at_s - offset_s >= supplied_since_s:
                at = sample.at - timedelta(seconds=offset_s) if offset_s else None
                judged.samples.append(sample._replace(at=at) if at else sample)
                judged.arrivals.append(Arrival(seq, run, oldest_seq, stamp.at_s))
                continue
            where = "in the future" if lead_s > 0 else f"over {max_age.days} days old"
            reason = f"at: {sample.at.isoformat()} is {where} at {rfc3339(now)}; check the controller's clock"
            refusal = EARLIER_CUSTOMER if is_in_reach else Fault("wrong_clock", reason)
            # A resend delivers it once its time has come, or once we have learnt the clock's error.
            is_final = is_list and not 0 < lead_s <= _MAX_WAIT_S
        else:
            # While a profile reads nothing at all, the profile may be at fault, and ops can mend that.
            is_final = not uses_profile or any(stamps)
        assert refusal is not None
        judged.refusals.append((position, refusal))
        if is_final:
            judged.arrivals.append(Arrival(seq, run, oldest_seq, None))
    return judged
