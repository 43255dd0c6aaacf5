"""The throttle, which holds the pages' work back while a screening result is being worked out."""

import asyncio
from collections.abc import Callable

from zonewatch.service.clock import Clock
from zonewatch.service.tasks import woken

_PATIENCE_S = 0.3
"""An analysis that hangs, or never rests, must not take the pages with it."""
_SENDING_S = 0.005


class Throttle:
    def __init__(self, is_result_due: Callable[[], bool], clock: Clock) -> None:
        self._clock = clock
        self._is_result_due, self._given = is_result_due, asyncio.Event()

    def result_published(self) -> None:
        self._given.set()

    async def wait(self) -> None:
        """Return at once, or when the screening result that is due has gone to the broker."""
        if self._is_result_due():
            self._given.clear()
            await woken(self._given, _PATIENCE_S)
            await self._clock.sleep(_SENDING_S)
