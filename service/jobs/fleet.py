"""Take the sites whose turn it is, and tell them their fee, prices and plan."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from hashlib import blake2b

import structlog
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from connectors.database import turns
from connectors.database.turns import Standing, Turn
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.topics import site_topic
from service.context import Context
from service.site_updates import Update, work_out

log = structlog.get_logger()

# Under the planner's best size, since a request waits for the batch that is running.
BATCH_HOMES = 128
# It is prompted when there is work.
_REST = timedelta(days=1)
_DIGEST_BYTES = 8


class FleetJob:
    """Each run does one batch, so a site with news never waits for a whole round."""

    def __init__(
        self,
        context: Context,
        publisher: Publisher,
        on_done: Callable[[list[str]], None],
        on_rest: Callable[[], None],
    ) -> None:
        self._context = context
        self._publisher = publisher
        self._on_done = on_done
        self._on_rest = on_rest
        self._loop = asyncio.get_running_loop()
        self._went_alone = False

    async def __call__(self, now: datetime) -> datetime:
        # Without the broker, another process had better take the turns.
        if not self._publisher.is_connected or not (done := await asyncio.to_thread(self._do_batch, now)):
            self._on_rest()
            return now + _REST
        self._on_done(done)
        return now

    def _do_batch(self, now: datetime) -> list[str] | None:
        """The turns end only once the broker has everything, so after a crash they are taken again."""
        database = self._context.database
        with database.hold() as held:
            current = turns.current_round(held)
            if not (batch := self._take_batch(held, current.number)):
                return None
            calls = turns.calls_of(held, batch.keys())
            updates = self._work_out(list(batch), now)
            unsent: dict[str, bytes] = {}
            done = [
                (ean, update.standing, _sort_out(batch[ean], update.payloads, current.epoch, unsent))
                for ean, update in updates.items()
            ]
            sending = self._publisher.send(unsent)
            if not asyncio.run_coroutine_threadsafe(sending, self._loop).result():
                return None
            with database.write_held(held) as db:
                turns.finish(db, current.number, done, calls)
        return list(batch)

    def _take_batch(self, held: Connection, round_number: int) -> dict[str, Turn]:
        batch: dict[str, Turn] = {}
        _fill(batch, turns.lock_called(held, True, BATCH_HOMES // 2), BATCH_HOMES // 2)
        # Requests go alone, to be quick, but only every other turn, so that they starve nobody.
        self._went_alone = bool(batch) and not self._went_alone
        if not self._went_alone:
            # The round keeps a share too.
            _fill(batch, turns.lock_called(held, False, BATCH_HOMES * 3 // 4), BATCH_HOMES * 3 // 4)
            _fill(batch, turns.lock_due(held, round_number, BATCH_HOMES), BATCH_HOMES)
        return batch

    def _work_out(self, eans: list[str], now: datetime) -> dict[str, Update]:
        try:
            return work_out(self._context, eans, now)
        except OperationalError:
            raise
        except Exception as error:
            if len(eans) == 1:
                log.exception("site_update_failed", ean=eans[0])
                return {eans[0]: Update({"plan": b""}, Standing(fault=str(error)))}
        # Halve the batch until the site at fault stands alone.
        return self._work_out(eans[::2], now) | self._work_out(eans[1::2], now)


def _fill(batch: dict[str, Turn], waiting: Iterable[Turn], up_to_homes: int) -> None:
    homes = sum(turn.weight for turn in batch.values())
    for turn in waiting:
        if homes < up_to_homes and turn.ean not in batch:
            batch[turn.ean] = turn
            homes += turn.weight


def _sort_out(turn: Turn, by_leaf: Mapping[str, bytes], epoch: int, unsent: dict[str, bytes]) -> bytes:
    """Adds to `unsent` what the broker lacks. Returns the digests of it all."""
    digests = []
    for leaf, payload in by_leaf.items():
        digest = blake2b(payload, digest_size=_DIGEST_BYTES, key=f"{epoch} {leaf}".encode()[-64:])
        digests.append(digest.digest())
        if digests[-1] not in turn.sent:
            unsent[site_topic(turn.ean, leaf)] = payload
    return b"".join(digests)
