"""Plan a large fleet in other processes, so that it has every core and never holds up intake."""

import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from datetime import datetime

from domain.price_lists import PriceLists
from service.rounds.site_updates import Update, work_out_each
from service.runtime.context import Context
from service.runtime.processes import PROCESSES, start_pool, worker_context

# One more than the workers, so that they stay busy while a batch is being published.
PLANNING_TASKS = PROCESSES + 1
# Under this, starting the processes takes longer than the round.
MIN_SITES = 2000


class Workers:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()

    @property
    def parallel_batches(self) -> int:
        """How many batches to run at once."""
        return PLANNING_TASKS if len(self._context.sites) >= MIN_SITES else 1

    def work_out(self, eans: Sequence[str], now: datetime) -> dict[str, Update]:
        if self.parallel_batches == 1:
            return work_out_each(self._context, eans, now)
        with self._lock:
            self._pool = pool = self._pool or start_pool(self._context.settings, is_for_daemon=True)
        try:
            return pool.submit(_work_out, eans, now, self._context.price_lists).result()
        except BrokenProcessPool:
            with self._lock:
                self._pool = None if self._pool is pool else self._pool
            raise

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _work_out(eans: Sequence[str], now: datetime, price_lists: PriceLists) -> dict[str, Update]:
    context = worker_context()
    context.price_list_folder.lists = price_lists
    return work_out_each(context, eans, now)
