"""A lane's process, started again whenever it has ended."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any, Concatenate, Generic

from zonewatch.service.lanes.worker import Arguments, Hosted, Result, Worker


class Lane(Generic[Hosted]):
    def __init__(self, limit_s: float, niceness: int, build: Callable[..., Hosted], *arguments: Any) -> None:
        """A call that takes longer than `limit_s` counts as hung."""
        self._limit_s, self._niceness, self._build, self._arguments = limit_s, niceness, build, arguments
        self._worker: Worker[Hosted] | None = None
        self._starting = asyncio.Lock()

    async def call(
        self,
        method: Callable[Concatenate[Hosted, Arguments], Result],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Result:
        async with self._starting:
            if self._worker is None or not self._worker.alive:
                await self.stop()
                self._worker = await Worker.start(self._build, *self._arguments, niceness=self._niceness)
        return await self._worker.call(self._limit_s, method, *arguments, **named)

    async def stop(self) -> None:
        if self._worker is not None:
            await self._worker.stop()
