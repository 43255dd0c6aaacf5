"""The pages wait for the verdict, and ask the fast lane sparingly."""

import asyncio
import time
from types import SimpleNamespace

from zonewatch.service.web import flows, throttle


async def test_work_waits_for_a_verdict_that_is_due(monkeypatch):
    monkeypatch.setattr(throttle, "_PATIENCE_S", 60.0)
    is_due = False
    gate = throttle.Throttle(lambda: is_due)
    gate.result_published()
    await asyncio.wait_for(gate.wait(), 30)
    is_due = True
    waiting = asyncio.create_task(gate.wait())
    assert not (await asyncio.wait([waiting], timeout=0.05))[0]
    gate.result_published()
    await asyncio.wait_for(waiting, 30)


async def test_a_verdict_that_never_comes_does_not_stop_the_pages():
    waiting = asyncio.create_task(throttle.Throttle(lambda: True).wait())
    assert (await asyncio.wait([waiting], timeout=30))[0]


async def test_a_burst_of_verdicts_costs_one_more_call_and_all_get_the_newest_flows(monkeypatch):
    monkeypatch.setattr(flows, "_LIMIT_S", 60.0)
    standing, calls = {"security": {"revision": 0}}, []

    async def call(_):
        calls.append(time.monotonic())
        return None, standing["security"]["revision"], None

    site = SimpleNamespace(publisher=SimpleNamespace(topics=SimpleNamespace(standing=standing)))
    site.fast = SimpleNamespace(call=call)
    source, start = flows.FlowSource(site, throttle.Throttle(lambda: False)), time.monotonic()
    assert await source.newest() is await source.newest()
    pages = []
    for revision in range(1, 11):
        standing["security"] = {"revision": revision}
        pages.append(asyncio.create_task(source.newest()))
        await asyncio.sleep(0)
    assert {(it.revision, it.flow_mw) for it in await asyncio.gather(*pages)} == {(10, 10)}
    assert len(calls) == 2 and calls[1] - start > 0.99
