"""What the jobs share. A reload replaces it whole."""

from __future__ import annotations

import time

import numpy as np

from zonewatch.alarms.alarm import Cause
from zonewatch.config.sections import Config
from zonewatch.grid.arrays import Ints
from zonewatch.grid.model import Grid
from zonewatch.service.desk.desk import Desk
from zonewatch.service.desk.security import SecuritySummary
from zonewatch.service.lanes.fast import FastStudies
from zonewatch.service.lanes.lane import Lane
from zonewatch.service.lanes.moment import Moment
from zonewatch.service.lanes.slow import SlowStudies
from zonewatch.service.settling import Settling
from zonewatch.telemetry.intake import Intake

_FAST_LIMIT_S = 300.0
_SLOW_LIMIT_S = 3600.0
_SLOW_NICENESS = 10


class Site:
    def __init__(self, config: Config, grid: Grid, desk: Desk) -> None:
        self.config, self.grid, self.desk = config, grid, desk
        self.intake = Intake(grid, config.telemetry, config.broker.scada_prefix, time.time())
        self.fast = Lane(_FAST_LIMIT_S, 0, FastStudies, grid, config)
        self.slow = Lane(_SLOW_LIMIT_S, _SLOW_NICENESS, SlowStudies, grid, config)
        self.security = SecuritySummary(desk, config.service.slow_lane)
        self.settling = Settling(grid.breakers.normally_closed, config.service.settle_s, time.monotonic())
        self.topology = 0
        """The revision at which the breaker states that were last acted on first stood; 0 before any."""
        self.cause: Cause | None = None
        """The switching that led to them."""
        self.rejected_points: Ints = np.zeros(0, dtype=np.intp)
        """Measurements that the estimator found to be wrong."""

    def moment(self) -> Moment:
        return Moment.of(self.intake.observe(time.time()), self.rejected_points)

    async def close(self) -> None:
        await self.fast.stop()
        await self.slow.stop()
