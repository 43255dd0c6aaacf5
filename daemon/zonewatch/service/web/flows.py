"""The flows for the diagram. They come from the fast worker, which is asked at most once a second."""

import asyncio
from dataclasses import dataclass

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.inputs.errors import InputError
from zonewatch.messages.security import SecurityMessage
from zonewatch.service.jobs.site import Site
from zonewatch.service.web.throttle import Throttle
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.process import WorkerError

_EVERY_S = 1.0
_LIMIT_S = 3.0


@dataclass(frozen=True, eq=False)
class Flows:
    revision: int
    bus_live: Bools
    flow_mw: Floats
    loading_pct: Floats


class FlowSource:
    """Shares one call among all pages that ask before it starts. None gets the flows of an earlier result."""

    def __init__(self, site: Site, throttle: Throttle) -> None:
        self._site, self._throttle = site, throttle
        self._turn: asyncio.Task[Flows | None] | None = None
        self._asked_for: SecurityMessage | None = None
        """None while the turn is still to come."""
        self._next_at = 0.0

    async def newest(self) -> Flows | None:
        """The newest flows, or None where the worker fails or hangs: breaker states are worth showing without them."""
        if (security := self._site.publisher.security) is None:
            return None
        if self._turn is None or (self._asked_for is not None and self._asked_for is not security):
            self._turn, self._asked_for = asyncio.create_task(self._ask()), None
        turn = self._turn
        if not turn.done():
            await asyncio.wait([turn], timeout=_LIMIT_S)
        return turn.result() if turn.done() else None

    async def _ask(self) -> Flows | None:
        await self._site.clock.sleep(self._next_at - self._site.clock.monotonic())
        await self._throttle.wait()
        security = self._asked_for = self._site.security.latest
        self._next_at = self._site.clock.monotonic() + _EVERY_S
        try:
            arrays = await self._site.fast.call(FastStudies.flows)
        except (WorkerError, InputError, OSError):
            return None
        return Flows(security.revision, *arrays) if arrays else None
