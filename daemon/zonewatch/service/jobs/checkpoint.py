"""The job that checkpoints the real-time state, so that a restart comes to the same results."""

import asyncio

from zonewatch.service.jobs.site import Site
from zonewatch.service.tasks import sharing_the_loop, until_first, woken

_STATES_PAUSE, _MEASUREMENTS_PAUSE = 50, 500
"""After storing them it waits this many times as long as that took, to spare the disk and the intake."""
_LONGEST_PAUSE_S = 60.0
_AFTER_THE_RESULT_S = 0.01


class CheckpointJob:
    def __init__(self, site: Site) -> None:
        self._intake, self._store = site.intake, site.publisher.store
        self._clock = site.clock
        self._topology = self._revision = -1
        self._screened, self._concluded = asyncio.Event(), asyncio.Event()

    def screened(self) -> None:
        self._screened.set()

    def concluded(self) -> None:
        """Store the breaker states now, in the same transaction as the alarms that follow from them."""
        self._concluded.set()
        self._save_states()

    async def run(self) -> None:
        await until_first(self._follow_screenings(), self._follow_settled_results())

    async def save_all(self) -> None:
        self._save_states()
        await self._save_measurements()

    async def _follow_screenings(self) -> None:
        while True:
            await woken(self._screened)
            await self._clock.sleep(_AFTER_THE_RESULT_S)
            start = self._clock.monotonic()
            self._save_states()
            await self._pause(_STATES_PAUSE, start)

    async def _follow_settled_results(self) -> None:
        while True:
            await woken(self._concluded)
            start = self._clock.monotonic()
            await self._save_measurements()
            await self._pause(_MEASUREMENTS_PAUSE, start)

    def _save_states(self) -> None:
        if self._topology != self._intake.topology_revision:
            self._topology = self._intake.topology_revision
            self._store.put_json("inputs", "states", self._intake.export_states())

    async def _save_measurements(self) -> None:
        if self._revision != (revision := self._intake.revision):
            pieces = [piece async for piece in sharing_the_loop(self._intake.export_measurements())]
            self._store.put_json("inputs", "measurements", "".join(pieces))
            self._revision = revision

    async def _pause(self, times: int, start: float) -> None:
        await self._clock.sleep(min(times * (self._clock.monotonic() - start), _LONGEST_PAUSE_S))
