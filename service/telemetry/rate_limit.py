"""A rate limit for each site. It is far over real use, a backfill of 45 days included."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

# A message costs 1, and 1 more for each so many entries and each so many bytes.
ENTRIES_PER_UNIT, BYTES_PER_UNIT = 10, 10_000
# A request takes several queries inside intake's transaction.
UNITS_PER_REQUEST = 5
BURST_UNITS, UNITS_PER_S = 10_000, 5
TELL_EVERY_S = 60
OVER_THE_RATE = (
    f"the site sends over {UNITS_PER_S} messages or {UNITS_PER_S * ENTRIES_PER_UNIT} samples a second; "
    "what is over that is dropped unread"
)

_Key = tuple[str, bool]
"""A site, and whether it is for its requests: a flood of telemetry must not cost the car its charge."""


@dataclass(slots=True)
class _Bucket:
    units: float = field(default_factory=lambda: BURST_UNITS)
    filled_s: float = field(default_factory=time.monotonic)
    told_s: float = -TELL_EVERY_S


class RateLimiter:
    def __init__(self) -> None:
        self._buckets: dict[_Key, _Bucket] = defaultdict(_Bucket)
        self._before: dict[_Key, tuple[float, float]] = {}
        self._outage_s = 0.0

    def allow_for_outage(self, outage_s: float) -> None:
        """What a site sent while we were down comes at once, so it may overdraw by the rate of that time."""
        if outage_s < self._outage_s:
            for bucket in self._buckets.values():
                bucket.units = max(bucket.units, -outage_s * UNITS_PER_S)
        self._outage_s = outage_s

    def settle(self) -> None:
        self._before.clear()

    def refund(self) -> None:
        """What was spent since `settle`. A batch that we fail to store is not the sender's fault."""
        for key, (units, told_s) in self._before.items():
            self._buckets[key].units, self._buckets[key].told_s = units, told_s
        self.settle()

    def spend(self, ean: str, size_bytes: int, is_request: bool) -> bool:
        """Whether a message may be read."""
        bucket, now_s = self._buckets[ean, is_request], time.monotonic()
        bucket.units = min(bucket.units + (now_s - bucket.filled_s) * UNITS_PER_S, BURST_UNITS)
        bucket.filled_s = now_s
        self._before.setdefault((ean, is_request), (bucket.units, bucket.told_s))
        if bucket.units + self._outage_s * UNITS_PER_S < 1:
            return False
        bucket.units -= 1 + size_bytes // BYTES_PER_UNIT
        return True

    def charge_samples(self, ean: str, count: int) -> None:
        self._buckets[ean, False].units -= count // ENTRIES_PER_UNIT

    def charge_requests(self, ean: str, count: int) -> None:
        self._buckets[ean, True].units -= count * UNITS_PER_REQUEST

    def is_time_to_tell(self, ean: str, is_request: bool) -> bool:
        bucket = self._buckets[ean, is_request]
        if bucket.filled_s - bucket.told_s < TELL_EVERY_S:
            return False
        bucket.told_s = bucket.filled_s
        return True
