import gc
import json
import math
import os
from dataclasses import dataclass

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Collections at Python's usual pace take a seventh of the tests' time, most of it on the libraries' own objects.
gc.set_threshold(50_000)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402
from xdist.scheduler import LoadFileScheduling  # noqa: E402

from tests.support.broker import Broker  # noqa: E402
from zonewatch import parallel  # noqa: E402
from zonewatch.cli.main import run  # noqa: E402
from zonewatch.service.memory import steady_the_heap  # noqa: E402

# Otherwise the memory of each temporary array goes back to the system, and is faulted in again for the next.
steady_the_heap()
# The cores are taken, so a pool that a study starts by itself would only repeat its imports. --workers still gets one.
parallel._WORTH_A_POOL_S = math.inf

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# With --dist loadfile a file is one piece of work, so the longest go first, lest one run on alone at the end.
LONGEST_FIRST = (
    "tests/web/",
    "tests/validation/test_distance_settings.py",
    "tests/end_to_end/",
    "tests/deploy/",
    "tests/compatibility/",
    "tests/validation/",
    "tests/test_",
    "tests/cli/",
    "tests/simulators/",
)
# Files that go to one worker, since each worker would pay for the same start.
TOGETHER = {
    "the demo's daemon": ("tests/web/",),
    "pandas and the peers that use it": (
        "tests/validation/test_ac_references.py",
        "tests/grid/readers/test_cgmes.py",
        "tests/grid/readers/test_pandapower.py",
        "tests/grid/readers/test_psse.py",
        "tests/security/dc/test_ordinary_grids.py",
        "tests/security/dispatch/test_choices.py",
    ),
}


class ByFileOrSharedStart(LoadFileScheduling):
    def _split_scope(self, nodeid):
        shared = (name for name, starts in TOGETHER.items() if nodeid.startswith(starts))
        return next(shared, super()._split_scope(nodeid))


def pytest_xdist_make_scheduler(config, log):
    return ByFileOrSharedStart(config, log) if config.getvalue("dist") == "loadfile" else None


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
