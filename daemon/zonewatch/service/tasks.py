"""Helpers that run and stop asyncio tasks, so that none is left running and no failure goes unseen."""

import asyncio
import time
from collections.abc import AsyncIterator, Coroutine, Iterable
from contextlib import suppress
from typing import Any, TypeVar

Item = TypeVar("Item")

_TURN_S = 0.003


async def stop(*tasks: asyncio.Task[Any]) -> None:
    """Cancel tasks and wait for them. A library's timeout can swallow one cancellation, so it is repeated."""
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=2.5)
    for task in tasks:
        if not task.cancelled():
            task.exception()


async def until_first(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run jobs until one ends, stop the others, and raise what that one raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await stop(*tasks)
    for task in done:
        task.result()


async def sharing_the_loop(items: Iterable[Item]) -> AsyncIterator[Item]:
    """Iterate over the items, and let the event loop's other tasks run every few milliseconds."""
    turn_ends = time.perf_counter() + _TURN_S
    for item in items:
        if time.perf_counter() > turn_ends:
            await asyncio.sleep(0.001)  # noqa: TID251 (it only yields the processor)
            turn_ends = time.perf_counter() + _TURN_S
        yield item


async def woken(event: asyncio.Event, at_latest_s: float | None = None) -> None:
    """Wait for an event or for the time to pass, and reset the event."""
    with suppress(TimeoutError):
        async with asyncio.timeout(at_latest_s):
            await event.wait()
    event.clear()
