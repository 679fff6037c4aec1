"""The allocator's settings, which keep a daemon's memory flat. benchmarks/soak.py measures the effect."""

import platform
import subprocess
import sys

import pytest

THREADS_THEN_STATS = """
import ctypes, sys, threading
from service.runtime.interpreter import tune_interpreter

if sys.argv[1] == "tuned":
    tune_interpreter()
together = threading.Barrier(4)
threads = [threading.Thread(target=lambda: (bytearray(10_000), together.wait())) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
ctypes.CDLL(None).malloc_stats()
"""


def heaps(how):
    command = [sys.executable, "-c", THREADS_THEN_STATS, how]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr.count("Arena ")


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_all_threads_share_one_heap(monkeypatch):
    monkeypatch.delenv("MALLOC_ARENA_MAX", raising=False)
    assert heaps("plain") > heaps("tuned") == 1
