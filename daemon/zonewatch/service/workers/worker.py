"""A worker: a process that hosts studies, and is started again whenever it has ended."""

import asyncio
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

from zonewatch.service.clock import Clock
from zonewatch.service.tasks import stop
from zonewatch.service.workers.process import WorkerError, WorkerProcess

Hosted = TypeVar("Hosted")
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Worker(Generic[Hosted]):
    def __init__(
        self, clock: Clock, limit_s: float, niceness: int, build: Callable[..., Hosted], *arguments: Any
    ) -> None:
        """A call that takes longer than `limit_s` counts as hung."""
        self._clock, self._limit_s, self._niceness = clock, limit_s, niceness
        self._build, self._arguments = build, arguments
        self._process: WorkerProcess | None = None
        self._starting = asyncio.Lock()
        self._free_until = 0.0

    async def call(
        self,
        method: Callable[Concatenate[Hosted, Arguments], Result],
        /,
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Result:
        process = await self._started()
        return cast(Result, await process.call(method.__name__, arguments, named, self._limit_s))

    async def call_long(
        self,
        progress: Callable[[Hosted], int],
        method: Callable[Concatenate[Hosted, Arguments], Result],
        /,
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Result:
        """A call with no time limit. It counts as hung only when `progress` stands still for that long."""
        process, before = await self._started(), None
        answer = asyncio.create_task(process.call(method.__name__, arguments, named, None))
        try:
            while not (await asyncio.wait([answer], timeout=self._limit_s))[0]:
                if before == (before := await self.call(progress)):
                    await self.stop()
                    raise WorkerError(f"it made no progress within {self._limit_s:g} s")
            return cast(Result, answer.result())
        finally:
            await stop(answer)

    async def _started(self) -> WorkerProcess:
        async with self._starting:
            if self._process is None or not self._process.alive:
                await self.stop()
                self._process = await WorkerProcess.start(self._build, *self._arguments, niceness=self._niceness)
            return self._process

    @contextmanager
    def held_still(self) -> Iterator[None]:
        """Suspend the process during the block, for at most two thirds of its time.

        A low priority is not enough: on two threads of one core, or through the caches, it slows its neighbour by half.
        """
        start = self._clock.monotonic()
        process = self._process if start >= self._free_until else None
        try:
            if process:
                process.send_signal(signal.SIGSTOP)
            yield
        finally:
            if process:
                process.send_signal(signal.SIGCONT)
                self._free_until = self._clock.monotonic() + (self._clock.monotonic() - start) / 2

    async def stop(self) -> None:
        if self._process is not None:
            await self._process.stop()
