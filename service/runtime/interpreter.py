"""Settings of Python and of the C allocator. Their defaults suit scripts, not a long-running daemon."""

import ctypes
import gc
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_interpreter() -> None:
    """Call it before any thread starts."""
    # A full collection walks every site, and nothing else runs meanwhile.
    gc.set_threshold(50_000, 20, 100)
    sys.setswitchinterval(0.001)
    with suppress(AttributeError, OSError):
        libc = ctypes.CDLL(None)
        # Each thread would get a heap of its own, and in time each would grow to the size of the largest job.
        libc.mallopt(_M_ARENA_MAX, 1)
        # glibc would hand each large array back to the system, and fault it in again for the next batch.
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def release_free_memory() -> None:
    """glibc by itself gives back only the end of its heap, and keeps the holes that a round leaves."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
