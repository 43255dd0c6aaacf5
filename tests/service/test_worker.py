import asyncio
import threading

import pytest

from tests.support.virtual import run_virtually
from zonewatch.service.clock import Clock
from zonewatch.service.workers.engines import RebasingEngine, urgent
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.process import WorkerError, WorkerProcess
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


@pytest.mark.parametrize("progress_ends_s", [35, 1000])
def test_a_long_call_counts_as_hung_only_once_it_makes_no_progress(monkeypatch, progress_ends_s):
    async def timeline(clock):
        class Process:
            alive = True

            async def call(self, method, _arguments, _named, limit_s):
                if method == "progress":
                    return min(clock.monotonic() - start_s, progress_ends_s)
                async with asyncio.timeout(limit_s):
                    return await asyncio.sleep(100, "advice")

            async def stop(self):
                self.alive = False

        async def start(*_, **__):
            return process

        process, start_s = Process(), clock.monotonic()
        monkeypatch.setattr(WorkerProcess, "start", start)
        try:
            answer = await Worker(clock, 10.0, 0, FastStudies).call_long(FastStudies.progress, FastStudies.advise)
        except WorkerError as error:
            answer = str(error)
        return answer, process.alive, clock.monotonic() - start_s

    hung = "it made no progress within 10 s", False, 50
    assert run_virtually(timeline) == (hung if progress_ends_s < 100 else ("advice", True, 100))
