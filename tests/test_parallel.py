import os

import pytest

from tests.support import pieces
from zonewatch import parallel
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


@pytest.mark.parametrize(("worth_s", "here"), [(1e-12, [True, False, False]), (1e6, [True, True, True])])
def test_without_a_number_of_workers_it_starts_them_once_that_is_worth_it(monkeypatch, worth_s, here):
    monkeypatch.setattr(parallel, "_WORTH_A_POOL_S", worth_s)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    with AllCores(None, lambda *_: None) as runner:
        results = runner.map(pieces.scaled, 3, range(3))
    assert [(value, pid == os.getpid()) for value, pid in results] == list(zip([0, 3, 6], here, strict=True))


def test_a_dead_worker_is_reported_as_unsolved():
    with AllCores(2, lambda *_: None) as runner, pytest.raises(UnsolvedError, match="worker process died"):
        runner.map(pieces.die, None, [1])
