"""How much each site may send. It is far over real use, a backfill of 45 days included."""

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


@dataclass(slots=True)
class _Bucket:
    units: float = field(default_factory=lambda: BURST_UNITS)
    filled_s: float = field(default_factory=time.monotonic)
    told_s: float = -TELL_EVERY_S


class Allowances:
    def __init__(self) -> None:
        self._buckets: dict[str, _Bucket] = defaultdict(_Bucket)
        self._before: dict[str, tuple[float, float]] = {}

    def settle(self) -> None:
        self._before.clear()

    def refund(self) -> None:
        """What was spent since `settle`. A batch that we fail to store is not the sender's fault."""
        for ean, (units, told_s) in self._before.items():
            self._buckets[ean].units, self._buckets[ean].told_s = units, told_s
        self.settle()

    def spend(self, ean: str, size_bytes: int) -> bool:
        """Whether a message may be read."""
        bucket, now_s = self._buckets[ean], time.monotonic()
        bucket.units = min(bucket.units + (now_s - bucket.filled_s) * UNITS_PER_S, BURST_UNITS)
        bucket.filled_s = now_s
        self._before.setdefault(ean, (bucket.units, bucket.told_s))
        if bucket.units < 1:
            return False
        bucket.units -= 1 + size_bytes // BYTES_PER_UNIT
        return True

    def charge_entries(self, ean: str, count: int, are_requests: bool) -> None:
        self._buckets[ean].units -= count * UNITS_PER_REQUEST if are_requests else count // ENTRIES_PER_UNIT

    def is_time_to_tell(self, ean: str) -> bool:
        bucket = self._buckets[ean]
        if bucket.filled_s - bucket.told_s < TELL_EVERY_S:
            return False
        bucket.told_s = bucket.filled_s
        return True
