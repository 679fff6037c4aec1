"""Turn a stream of changing readings into samples of mean power."""

from collections import defaultdict
from datetime import datetime
from typing import Any

from domain.days import rfc3339

_Key = tuple[str, ...]
# No home reaches this. One second of an error code such as 999 would pass for a real mean.
_MAX_KW = 500


class Averages:
    """Powers are means over time, since a flickering boiler fools a snapshot.

    Counters and the battery's charge are as of the sample's time, its start. The rest is as last seen.
    What is no reading stays out of a mean. A power that had none at all goes as last seen, so that the
    service can say what is wrong.
    """

    def __init__(self) -> None:
        self._latest: dict[_Key, float | str] = {}
        self._start: datetime | None = None
        self._at_start: dict[_Key, float | str] = {}
        self._counted_until_s = 0.0
        self._sums: dict[_Key, float] = defaultdict(float)
        self._known_s: dict[_Key, float] = defaultdict(float)

    def see(self, measures: dict[str, Any] | None, now: datetime) -> None:
        """They hold until the next call. None is unknown."""
        self._count(now)
        measures = dict(measures or {})
        devices = measures.pop("devices", {})
        self._latest = {(name,): value for name, value in measures.items()}
        self._latest |= {
            (device, name): value for device, of in devices.items() for name, value in of.items()
        }
        if self._latest and self._start is None:
            self._start, self._at_start = now, self._latest

    def take(self, now: datetime) -> dict[str, Any] | None:
        """The time since the last call, stamped at its start: a sample's power holds until the next."""
        self._count(now)
        start, at_start, sums, known_s = self._start, self._at_start, self._sums, self._known_s
        self._start, self._at_start = now if self._latest else None, self._latest
        self._sums, self._known_s = defaultdict(float), defaultdict(float)
        if start is None or not known_s:
            return None
        sample: dict[str, Any] = {"at": rfc3339(start)}
        seen = {key: value for key, value in self._latest.items() if not _is_energy(key)}
        seen |= {key: value for key, value in at_start.items() if _is_energy(key)}
        others = {key: value for key, value in seen.items() if _power_kw(key, value) is None}
        for key, value in (others | {key: sums[key] / known_s[key] for key in known_s}).items():
            place = sample.setdefault("devices", {}).setdefault(key[0], {}) if len(key) > 1 else sample
            place[key[-1]] = value if isinstance(value, str) else round(value, 3)
        return sample

    def _count(self, now: datetime) -> None:
        span_s, self._counted_until_s = now.timestamp() - self._counted_until_s, now.timestamp()
        for key, value in self._latest.items():
            if span_s > 0 and (power_kw := _power_kw(key, value)) is not None:
                self._sums[key] += power_kw * span_s
                self._known_s[key] += span_s


def _is_energy(key: _Key) -> bool:
    return key[-1].endswith("_kwh") or key[-1] == "battery_soc_pct"


def _power_kw(key: _Key, value: float | str) -> float | None:
    return value if key[-1].endswith("_kw") and not isinstance(value, str) and abs(value) < _MAX_KW else None
