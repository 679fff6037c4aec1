"""Times at any second, as devices write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

from connectors.files.times import parse_stamp
from domain.errors import InputError

_PAST_THE_HOUR = re.compile(r"(?<=\d):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_UNIX_TIME = re.compile(r"([1-3]\d{9})(\d{3})?(\.\d+)?")
_parse_hour = lru_cache(maxsize=1024)(parse_stamp)


def parse_time(text: str) -> datetime:
    if unix := _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(int(unix[1]), UTC)
    if past := _PAST_THE_HOUR.search(text):
        try:
            hour = _parse_hour(f"{text[: past.start()]}:00{text[past.end() :]}")
        except InputError:
            # Again, so that the error quotes what the file says.
            return parse_stamp(text)
        return hour + timedelta(minutes=int(past[1]), seconds=float((past[2] or "0").replace(",", ".")))
    return parse_stamp(text)


def unix_times_s(stamps: Sequence[tuple[int, datetime]], zone: tzinfo, column: str) -> list[float]:
    """With no offsets, the autumn hour that comes twice is told apart by the order of the rows."""
    if not stamps:
        return []
    sign = -1 if stamps[0][1].replace(tzinfo=None) > stamps[-1][1].replace(tzinfo=None) else 1
    times_s: list[float] = []
    taken: set[float] = set()
    for line, at in stamps:
        early, late = (at.replace(tzinfo=at.tzinfo or zone, fold=fold).timestamp() for fold in (0, 1))
        if early > late:
            raise InputError(
                f"line {line}: {str(zone).rpartition('/')[2]} clocks skip {at:%Y-%m-%d %H:%M}; "
                f"if the times are UTC, add --read-as '{column}=utc'"
            )
        if early < late:
            first, second = (early, late)[::sign]
            is_past = first in taken or (second not in taken and times_s and (times_s[-1] - first) * sign > 0)
            early = second if is_past else first
            taken.add(early)
        times_s.append(early)
    return times_s
