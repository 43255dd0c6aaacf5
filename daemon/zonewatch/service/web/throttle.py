"""Keeps the pages' work off the path from a breaker's message to its verdict."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import suppress

_PATIENCE_S = 0.3
"""An analysis that hangs, or never rests, must not take the pages with it."""
_SENDING_S = 0.005


class Throttle:
    def __init__(self, is_result_due: Callable[[], bool]) -> None:
        self._is_result_due, self._given = is_result_due, asyncio.Event()

    def result_published(self) -> None:
        self._given.set()

    async def wait(self) -> None:
        """Return at once, or when the verdict that is being worked out has gone to the broker."""
        if self._is_result_due():
            self._given.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_S):
                    await self._given.wait()
            await asyncio.sleep(_SENDING_S)
