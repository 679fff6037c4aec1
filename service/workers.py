"""Plan a large fleet in other processes, so that it has every core and never holds up intake."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from datetime import datetime

from config.settings import Settings
from service.clock import SystemClock
from service.context import Context, open_context
from service.interpreter import tune_interpreter
from service.logs import configure_logs
from service.site_updates import Update, work_out_each

PROCESSES = 2
# One batch more, which is being published.
LANES = PROCESSES + 1
# Under this, starting the processes takes longer than the round.
MIN_SITES = 2000

_own = ExitStack()
_context: Context


class Workers:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()

    @property
    def lanes(self) -> int:
        """How many batches to run at once."""
        return LANES if len(self._context.sites) >= MIN_SITES else 1

    def work_out(self, eans: Sequence[str], now: datetime) -> dict[str, Update]:
        if self.lanes == 1:
            return work_out_each(self._context, eans, now)
        with self._lock:
            spawn = multiprocessing.get_context("spawn")
            self._pool = pool = self._pool or ProcessPoolExecutor(
                PROCESSES, spawn, _start, (self._context.settings,)
            )
        try:
            return pool.submit(_work_out, eans, now).result()
        except BrokenProcessPool:
            with self._lock:
                self._pool = None if self._pool is pool else self._pool
            raise

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _start(settings: Settings) -> None:
    global _context
    # Ctrl-C reaches the whole group, and the daemon stops us itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Intake and the broker go first.
    os.nice(5)
    tune_interpreter()
    configure_logs(settings.log_level)
    _context = _own.enter_context(open_context(settings, SystemClock()))
    _context.database.is_for_daemon = True


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(1)


def _work_out(eans: Sequence[str], now: datetime) -> dict[str, Update]:
    return work_out_each(_context, eans, now)
