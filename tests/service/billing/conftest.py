import pytest

from tests.support.billing import meter_file, price_file, starts
from tests.support.builders import SITES_HEADER


@pytest.fixture
def enrol(cli, tmp_path):
    def run(*rows, since="2026-06-01", more=""):
        (path := tmp_path / "sites.csv").write_text("\n".join([SITES_HEADER + more, *rows]))
        return cli.ok("sites", "import", path, "--from", since)

    return run


@pytest.fixture
def june(tmp_path):
    times = starts("2026-06-01", 30)
    return "--month", "2026-06", "--prices", price_file(tmp_path / "prices.csv", times, [2000] * len(times))


@pytest.fixture
def load(cli, tmp_path):
    return lambda site, times, kwh: cli.json(
        "meter", "import", meter_file(tmp_path / "m.csv", times, [kwh] * len(times)), "--ean", site
    )
