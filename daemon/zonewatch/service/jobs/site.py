"""The site: the model, configuration, intake and workers that the jobs share. A reload replaces it whole."""

from dataclasses import replace

import numpy as np

from zonewatch.alarms.alarm import Cause
from zonewatch.config.sections import Config
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.service.jobs.settling import Settling
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.publishing.security import SecurityPublisher
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.slow import SlowStudies
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.service.workers.worker import Worker
from zonewatch.telemetry.intake import Intake

_FAST_LIMIT_S = 300.0
_SLOW_LIMIT_S = 3600.0
_SLOW_NICENESS = 10


class Site:
    def __init__(self, config: Config, grid: Grid, publisher: Publisher) -> None:
        self.config, self.grid, self.publisher = config, grid, publisher
        self.clock = publisher.clock
        self.intake = Intake(grid, config.telemetry, config.broker.scada_prefix, self.clock.now())
        self.fast = Worker(self.clock, _FAST_LIMIT_S, 0, FastStudies, grid, config)
        self.slow = Worker(self.clock, _SLOW_LIMIT_S, _SLOW_NICENESS, SlowStudies, grid, config)
        self.security = SecurityPublisher(publisher, grid, config.service.slow_lane)
        self.settling = Settling(grid.breakers.normally_closed, config.service.settle_s, self.clock.monotonic())
        self.topology = 0
        """The revision at which the breaker states that were last acted on first stood; 0 before any.

        A channel's change does not count.
        """
        self.cause: Cause | None = None
        """The switching that led to them."""
        self.rejected_points: Ints = np.zeros(0, dtype=np.intp)
        """Measurements that the estimator found to be wrong."""

    @property
    def settled_plant(self) -> Bools:
        """The states that were last acted on, for the studies that no channel affects."""
        return self.grid.breakers.without_channels(self.settling.closed)

    def study_input(self) -> StudyInput:
        inputs = StudyInput.of(self.intake.observe(self.clock.now()), self.rejected_points, self.config.estimation)
        if inputs.zero_readings is None or not self._awaits_meters():
            return inputs
        outdated = ~self.intake.realtime.measurements.since_switching
        return replace(inputs, zero_readings=replace(inputs.zero_readings, outdated=outdated))

    def _awaits_meters(self) -> bool:
        """Whether a zero from before the last switching is in doubt. One reported on change is never renewed."""
        is_recent = self.settling.rested_s(self.clock.monotonic()) <= self.config.telemetry.silent_after_s
        return is_recent and not self.publisher.alarms.book.present("supply_probably_lost")

    async def close(self) -> None:
        await self.fast.stop()
        await self.slow.stop()
