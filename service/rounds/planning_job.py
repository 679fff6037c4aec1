"""Take a batch of sites from the planning queue, and publish their fee, prices and plan."""

import asyncio
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from hashlib import blake2b

from sqlalchemy import Connection

from connectors.database import planning_queue
from connectors.database.planning_queue import QueueEntry, Round
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.topics import SITE_LEAVES, site_topic
from service.rounds.site_updates import Update
from service.rounds.workers import Workers
from service.runtime.context import Context

# Under the planner's best size, since a request waits for the batch that is running.
BATCH_HOMES = 128
# It is prompted when there is work.
_REST = timedelta(days=1)
_DIGEST_BYTES = 8


class PlanningJob:
    """Each run does one batch, so a site with news never waits for a whole round."""

    def __init__(
        self,
        context: Context,
        publisher: Publisher,
        workers: Workers,
        on_done: Callable[[list[str]], None],
        on_rest: Callable[[], None],
    ) -> None:
        self._context = context
        self._publisher = publisher
        self._workers = workers
        self._on_done = on_done
        self._on_rest = on_rest
        self._loop = asyncio.get_running_loop()
        self._went_alone = False
        self._in_work: set[str] = set()
        self._taking = threading.Lock()

    async def __call__(self, task_number: int, now: datetime) -> datetime:
        # Without the broker, leave the queue to a process that can publish.
        is_open = self._publisher.is_connected and task_number < self._workers.parallel_batches
        if not is_open or not (done := await asyncio.to_thread(self._do_batch, now)):
            self._on_rest()
            return now + _REST
        self._on_done(done)
        return now

    def _do_batch(self, now: datetime) -> list[str]:
        """Sites leave the queue only once the broker has their messages, so a crash loses none."""
        database = self._context.database
        with self._take_batch() as (held, current, batch):
            if not batch:
                return []
            replan_requests = planning_queue.replan_requests_of(held, batch.keys())
            unsent: dict[str, bytes] = {}
            done = [
                (ean, update.status, _sort_out(batch[ean], update, current.epoch, unsent))
                for ean, update in self._workers.work_out(list(batch), now).items()
            ]
            if not asyncio.run_coroutine_threadsafe(self._publisher.send(unsent), self._loop).result():
                return []
            with database.write_held(held) as db:
                planning_queue.finish(db, current.number, done, replan_requests)
        return list(batch)

    @contextmanager
    def _take_batch(self) -> Iterator[tuple[Connection, Round, dict[str, QueueEntry]]]:
        batch: dict[str, QueueEntry] = {}
        try:
            with self._context.database.hold() as held:
                self._context.sites.refresh(held)
                # SQLite has no row locks to keep this process's planning tasks apart.
                with self._taking:
                    current = planning_queue.current_round(held)
                    self._choose(held, current.number, batch)
                    self._in_work.update(batch)
                yield held, current, batch
        finally:
            with self._taking:
                self._in_work.difference_update(batch)

    def _choose(self, held: Connection, round_number: int, batch: dict[str, QueueEntry]) -> None:
        _fill(
            batch,
            planning_queue.lock_requested(held, True, self._in_work, BATCH_HOMES // 2),
            BATCH_HOMES // 2,
        )
        # Device requests get a small batch of their own, to be quick. Only every other batch may be
        # such a one, so that the round goes on.
        self._went_alone = bool(batch) and not self._went_alone
        if not self._went_alone:
            # A quarter of the batch is kept for the round.
            _fill(
                batch,
                planning_queue.lock_requested(held, False, self._in_work, BATCH_HOMES * 3 // 4),
                BATCH_HOMES * 3 // 4,
            )
            _fill(batch, planning_queue.lock_due(held, round_number, self._in_work, BATCH_HOMES), BATCH_HOMES)


def _fill(batch: dict[str, QueueEntry], waiting: Iterable[QueueEntry], up_to_homes: int) -> None:
    homes = sum(entry.weight for entry in batch.values())
    for entry in waiting:
        if homes < up_to_homes and entry.ean not in batch:
            batch[entry.ean] = entry
            homes += entry.weight


def _sort_out(entry: QueueEntry, update: Update, epoch: int, unsent: dict[str, bytes]) -> bytes:
    """Adds to `unsent` what the broker lacks. Returns the digests of it all."""
    digests = []
    if update.handed_over_on:
        # Once for each new customer, so without the epoch: clear what the one before left on the broker.
        digests.append(blake2b(str(update.handed_over_on).encode(), digest_size=_DIGEST_BYTES).digest())
        if digests[-1] not in entry.sent:
            unsent |= {
                site_topic(entry.ean, leaf): b"" for leaf in SITE_LEAVES if leaf not in update.payloads
            }
    for leaf, payload in update.payloads.items():
        digest = blake2b(payload, digest_size=_DIGEST_BYTES, key=f"{epoch} {leaf}".encode()[-64:])
        digests.append(digest.digest())
        if digests[-1] not in entry.sent:
            unsent[site_topic(entry.ean, leaf)] = payload
    return b"".join(digests)
