"""How long telemetry waits in the broker, timed by probes that the leader sends down the same queue.

It is real time, whatever clock the service is on.
"""

import time
from collections.abc import Iterable
from contextlib import suppress

from sqlalchemy import Connection

from connectors.database import checkpoints

_SENT, _HEARD = "probes_sent_s", "probe_heard"
_MAX_WAITING = 1440


def new_probe(db: Connection) -> bytes:
    """Records a probe as sent. Returns its payload, which is the time."""
    now_s = time.time()
    checkpoints.save(db, _SENT, [*_waiting_since_s(db), now_s][:_MAX_WAITING])
    return repr(now_s).encode()


def hear_probes(db: Connection, payloads: Iterable[bytes]) -> None:
    for payload in payloads:
        # A probe of an earlier release holds no time.
        with suppress(ValueError):
            sent_s = max(float(payload), checkpoints.load(db, _HEARD, {}).get("sent_s", 0))
            checkpoints.save(db, _HEARD, {"sent_s": sent_s, "waited_s": time.time() - float(payload)})


def intake_lag_s(db: Connection) -> float:
    """The wait of the last probe that came through, or of the oldest that has not, whichever is longer."""
    waits_s = [time.time() - sent_s for sent_s in _waiting_since_s(db)[:1]]
    return float(max(0, checkpoints.load(db, _HEARD, {}).get("waited_s", 0), *waits_s))


def _waiting_since_s(db: Connection) -> list[float]:
    """A probe that a later one has overtaken is lost, as when the broker was down."""
    heard_s = checkpoints.load(db, _HEARD, {}).get("sent_s", 0)
    return [sent_s for sent_s in checkpoints.load(db, _SENT, []) if sent_s > heard_s]
