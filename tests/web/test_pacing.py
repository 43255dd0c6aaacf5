"""The pages wait for the screening result, and ask the fast worker sparingly. On virtual time."""

import asyncio
from types import SimpleNamespace

import pytest

from tests.support.virtual import run_virtually
from zonewatch.service.web.flows import FlowSource
from zonewatch.service.web.throttle import Throttle


def test_work_waits_for_a_result_that_is_due():
    async def timeline(clock):
        is_due, start = False, clock.monotonic()
        throttle = Throttle(lambda: is_due, clock)
        throttle.result_published()
        await throttle.wait()
        assert clock.monotonic() == start
        is_due = True
        waiting = asyncio.create_task(throttle.wait())
        await clock.sleep(0.2)
        assert not waiting.done()
        throttle.result_published()
        await clock.sleep(0.01)
        assert waiting.done()

    run_virtually(timeline)


def test_a_result_that_never_comes_does_not_stop_the_pages():
    async def timeline(clock):
        start = clock.monotonic()
        await Throttle(lambda: True, clock).wait()
        assert clock.monotonic() - start == pytest.approx(0.3, abs=0.01)

    run_virtually(timeline)


def test_a_burst_of_results_costs_one_more_call_and_all_get_the_newest_flows():
    async def timeline(clock):
        calls = []

        async def call(_):
            calls.append(clock.monotonic())
            return None, site.security.latest.revision, None

        def publish(revision):
            site.publisher.security = site.security.latest = SimpleNamespace(revision=revision)

        site = SimpleNamespace(clock=clock, fast=SimpleNamespace(call=call))
        site.publisher, site.security = SimpleNamespace(), SimpleNamespace()
        publish(0)
        source = FlowSource(site, Throttle(lambda: False, clock))
        assert await source.newest() is await source.newest()
        pages = []
        for revision in range(1, 11):
            publish(revision)
            pages.append(asyncio.create_task(source.newest()))
            await clock.sleep(0)
        assert {(it.revision, it.flow_mw) for it in await asyncio.gather(*pages)} == {(10, 10)}
        assert len(calls) == 2 and calls[1] - calls[0] == pytest.approx(1.0)

    run_virtually(timeline)
