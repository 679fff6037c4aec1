"""The fuzzing of the tests, for longer and from another seed."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import report
from tests.support.fuzzing import TARGETS, crashes


def main(tries=3000, seed=1):
    count = 0
    with TemporaryDirectory() as folder:
        for name in TARGETS:
            for place, (error, data) in crashes(name, Path(folder), tries, seed).items():
                count += 1
                print(f"       {name}: {place}: {error}\n         {data!r}", flush=True)
    report(f"Crashes in {tries * len(TARGETS):,} damaged inputs", count, 0, count == 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
