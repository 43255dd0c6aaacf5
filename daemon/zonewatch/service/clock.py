"""The daemon's only source of time. A lint rule bans reading the system's clocks elsewhere in this package."""

import asyncio
import time

from zonewatch.messages.base import rfc3339


class Clock:
    """The system's time. A substitute must keep step with the event loop's, on which asyncio's timeouts run."""

    def now(self) -> float:
        """Epoch seconds, for what is published or stored. It can jump."""
        return time.time()

    def monotonic(self) -> float:
        """Seconds that only rise, for delays and deadlines."""
        return time.monotonic()

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)

    def timestamp(self) -> str:
        return rfc3339(self.now())
