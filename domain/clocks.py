"""Notice that a controller's clock is wrong, and correct its times where the error is certain.

A sample's *lead* is its time less ours when it arrives. A lead that holds steady is the clock's error, or a
steady delay on the way. We correct a clock that is ahead, that was set back or that is in another year, since
no delay looks like that. We also correct one that is whole hours behind, which is nearly always a wrong zone.
"""

from dataclasses import dataclass
from typing import NamedTuple

from domain.days import QUARTER_S
from domain.telemetry import Fault

MAX_LEAD_S = 5 * 60
"""A sample that is further ahead, after any correction, is not stored."""
TOLERANCE_S = 120
# A lead is steady if it stays within the tolerance for this long. That of a backlog falls much faster.
STEADY_FOR_S = 240
_HOUR_S, _DAY_S = 3600, 86_400


class Stamp(NamedTuple):
    """Where a sample stands by the controller's own clock and count."""

    at_s: float
    seq: int | None
    run: str | None

    def is_from(self, first: "Stamp") -> bool:
        if self.seq is None or first.seq is None or self.run != first.run:
            return self.at_s >= first.at_s
        # After a clock is set back, only the count tells the old hour from the new one. With no run, a low
        # number may also be that of a count which has started again since.
        return self.seq >= first.seq or (self.run is None and self.at_s >= first.at_s + 2 * _HOUR_S)


@dataclass
class Suspicion:
    """A lead that differs from the correction in force."""

    first: Stamp | None
    """The sample that first showed it. None if it was the site's first."""
    lead_s: float
    highest_lead_s: float
    """That of the least delayed sample, which is nearest to the clock's error."""
    since_s: float
    was_set_back: bool


@dataclass
class ControllerClock:
    offset_s: int = 0
    """Taken off the time of each sample from `offset_from` on."""
    offset_from: Stamp | None = None
    earlier_offset_s: int = 0
    """For older samples, which a controller may still resend."""
    last: Stamp | None = None
    interval_s: float = 0.0
    """Between the last two samples that were in order."""
    suspicion: Suspicion | None = None

    def offset_of(self, stamp: Stamp) -> int:
        if stamp == self.last and self.suspicion is None:
            return self.offset_s
        is_earlier = self.offset_from is not None and not stamp.is_from(self.offset_from)
        return self.earlier_offset_s if is_earlier else self.offset_s

    def watch(self, stamp: Stamp, now_s: float, max_age_s: float) -> Fault | None:
        """Takes each sample that should be live. Returns what ops should know."""
        lead_s, last, self.last = stamp.at_s - now_s, self.last, stamp
        interval_s = 0.0 if last is None else stamp.at_s - last.at_s
        if interval_s > 0:
            self.interval_s = min(interval_s, QUARTER_S)

        def is_explained(by_offset_s: float) -> bool:
            # A mean is stamped at its start, so it comes one interval late.
            return -self.interval_s - TOLERANCE_S <= lead_s - by_offset_s <= TOLERANCE_S

        if is_explained(self.offset_s):
            self.suspicion = None
            return self._correction()
        whole_hours_s = round(lead_s / _HOUR_S) * _HOUR_S
        if last and self.suspicion is None:
            # Two steps are certain at once: back to the right time, and backwards while the count goes on.
            is_put_right = is_explained(0) and abs(interval_s + self.offset_s) < min(
                QUARTER_S + TOLERANCE_S, abs(self.offset_s) / 2
            )
            is_next = stamp.run == last.run and last.seq is not None and stamp.seq == last.seq + 1
            if is_put_right or (is_next and interval_s < -TOLERANCE_S):
                self._correct_by(whole_hours_s if is_explained(whole_hours_s) else round(lead_s), stamp)
                return self._correction()
        suspicion = self.suspicion
        if suspicion is None or abs(lead_s - suspicion.lead_s) > TOLERANCE_S:
            # Only a step from a clock that was right shows that the new time is the wrong one.
            was_set_back = suspicion is None and interval_s < -TOLERANCE_S
            first = None if last is None else stamp
            self.suspicion = Suspicion(first, lead_s, lead_s, now_s, was_set_back)
            return self._correction()
        lead_s = suspicion.highest_lead_s = max(lead_s, suspicion.highest_lead_s)
        if now_s - suspicion.since_s < STEADY_FOR_S:
            return self._correction()
        if is_explained(whole_hours_s):
            offset_s = whole_hours_s
        elif lead_s > 0 or suspicion.was_set_back or self.offset_s or -lead_s > max_age_s:
            offset_s = round(lead_s)
        else:
            reason = (
                f"its samples keep coming {_duration(lead_s)} late, so its clock is slow or they are "
                "delayed on the way; their times were kept"
            )
            return Fault("clock_behind", reason)
        self._correct_by(offset_s, suspicion.first)
        return self._correction()

    def _correct_by(self, offset_s: int, first: Stamp | None) -> None:
        if offset_s != self.offset_s:
            self.earlier_offset_s, self.offset_s, self.offset_from = self.offset_s, offset_s, first
            self.suspicion = None

    def _correction(self) -> Fault | None:
        if not self.offset_s:
            return None
        side = "ahead" if self.offset_s > 0 else "behind"
        return Fault(
            "clock_corrected", f"its clock is {_duration(self.offset_s)} {side}; we correct its times"
        )


def _duration(seconds: float) -> str:
    return (
        f"{abs(seconds) / _DAY_S:.0f} days"
        if abs(seconds) > 2 * _DAY_S
        else f"{abs(seconds) / 60:.0f} minutes"
    )
