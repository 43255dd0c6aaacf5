import gc
import json
import os
from dataclasses import dataclass

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Collections at Python's usual pace take a seventh of the tests' time, most of it on the libraries' own objects.
gc.set_threshold(50_000)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from tests.support.broker import Broker  # noqa: E402
from zonewatch.cli.main import run  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# With --dist loadfile a file is one piece of work, so the longest go first, lest one run on alone at the end.
LONGEST_FIRST = (
    "tests/web/test_page.py",
    "tests/end_to_end/",
    "tests/deploy/",
    "tests/compatibility/",
    "tests/validation/",
    "tests/test_",
    "tests/web/",
    "tests/simulators/",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [item.nodeid.startswith(start) for start in LONGEST_FIRST], reverse=True)


def pytest_collection_finish():
    gc.freeze()


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"JSON holds {word}"))


@pytest.fixture
def cli(capsys):
    """Run a command line in this process: cli("flow", path, "--json").json"""

    def invoke(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Ran(code, *capsys.readouterr())

    return invoke


@pytest.fixture
def broker(tmp_path):
    """A real broker on loopback: Mosquitto, or the embedded one where that is not installed."""
    with Broker(tmp_path / "broker") as running:
        yield running
