"""The reference data beside the checkout, which may be absent."""

import csv
import gzip
from functools import cache
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the reference file ../shared/{name} is absent")
    return path


def reply(name):
    return shared_path(f"data/replies/{name}")


def market(name):
    return shared_path(f"data/market/{name}")


@cache
def csv_rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
        return list(csv.DictReader(file))
