import os

import pytest

from tests.support import pieces
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.parallel import AllCores


def test_workers_return_results_in_order_and_tell_the_progress():
    told = []
    with AllCores(2, lambda done, total: told.append((done, total))) as runner:
        first = runner.map(pieces.scaled, 3, range(5))
        second = runner.map(pieces.scaled, 10, range(2))
    assert [value for value, _ in first + second] == [0, 3, 6, 9, 12, 0, 10]
    assert os.getpid() not in {pid for _, pid in first}
    assert told[:6] == [(done, 5) for done in range(6)]


def test_one_worker_stays_in_this_process():
    with AllCores(1, lambda *_: None) as runner:
        assert runner.map(pieces.scaled, 2, [4]) == [(8, os.getpid())]


def test_a_dead_worker_is_reported_as_unsolved():
    with AllCores(2, lambda *_: None) as runner, pytest.raises(UnsolvedError, match="worker process died"):
        runner.map(pieces.die, None, [1])
