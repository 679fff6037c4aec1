"""Worker processes, each with its own connection to the database. They end with their parent."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

from config.settings import Settings
from service.runtime.clock import SystemClock
from service.runtime.context import Context, open_context
from service.runtime.interpreter import tune_interpreter
from service.runtime.logs import configure_logs

PROCESSES = 2

_own = ExitStack()
_context: Context


def start_pool(settings: Settings, is_for_daemon: bool) -> ProcessPoolExecutor:
    spawn = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(PROCESSES, spawn, _start, (settings, is_for_daemon))


def worker_context() -> Context:
    return _context


def _start(settings: Settings, is_for_daemon: bool) -> None:
    global _context
    # Ctrl-C reaches the whole group, and the parent stops us itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Intake and the broker go first.
    os.nice(5)
    tune_interpreter()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    configure_logs(settings.log_level)
    # A daemon hands its last good price lists over with each batch, since the folder may be faulty by now.
    opened = open_context(settings, SystemClock(), create=False, read_own_lists=not is_for_daemon)
    _context = _own.enter_context(opened)
    _context.database.is_for_daemon = is_for_daemon


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(1)
