"""Settings of Python itself. Its defaults suit scripts, not a daemon that holds a large fleet."""

import ctypes
import gc
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_interpreter() -> None:
    # A full collection walks every site, and nothing else runs meanwhile.
    gc.set_threshold(50_000, 20, 100)
    sys.setswitchinterval(0.001)
    # glibc would hand each large array back to the system, and fault it in again for the next batch.
    with suppress(AttributeError, OSError):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
