import threading

import pytest

from zonewatch.service.clock import Clock
from zonewatch.service.workers.engines import RebasingEngine, urgent
from zonewatch.service.workers.process import WorkerError
from zonewatch.service.workers.worker import Worker


async def test_a_call_passes_its_keyword_arguments_on():
    worker = Worker(Clock(), 60.0, 0, str, "a,b,c {method}")
    try:
        assert await worker.call(str.split, ",", maxsplit=1) == ["a", "b,c {method}"]
        assert await worker.call(str.format, method="d") == "a,b,c d"
        with pytest.raises(WorkerError, match="TypeError"):
            await worker.call(str.split, unknown=1)
    finally:
        await worker.stop()


def test_a_rebuild_pauses_while_an_urgent_study_runs(monkeypatch):
    monkeypatch.setattr("zonewatch.service.workers.engines._LONGEST_PAUSE_S", 60.0)
    started, ended = threading.Event(), threading.Event()

    class Engine:
        def rebased(self, snapshot, pause):
            started.set()
            pause()
            ended.set()
            return self

    with urgent():
        RebasingEngine(Engine).renew(None)
        assert started.wait(60) and not ended.wait(0.05)
    assert ended.wait(60)
