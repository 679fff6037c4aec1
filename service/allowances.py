"""How much each site may send. It is far over real use, a backfill of 45 days included."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

# A message costs 1, and 1 more for each so many entries and each so many bytes.
ENTRIES_PER_UNIT, BYTES_PER_UNIT = 10, 10_000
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

    def spend(self, ean: str, size_bytes: int) -> bool:
        """Whether a message may be read."""
        bucket, now_s = self._buckets[ean], time.monotonic()
        bucket.units = min(bucket.units + (now_s - bucket.filled_s) * UNITS_PER_S, BURST_UNITS)
        bucket.filled_s = now_s
        if bucket.units < 1:
            return False
        bucket.units -= 1 + size_bytes // BYTES_PER_UNIT
        return True

    def charge_entries(self, ean: str, count: int) -> None:
        self._buckets[ean].units -= count // ENTRIES_PER_UNIT

    def is_time_to_tell(self, ean: str) -> bool:
        bucket = self._buckets[ean]
        if bucket.filled_s - bucket.told_s < TELL_EVERY_S:
            return False
        bucket.told_s = bucket.filled_s
        return True
