"""The estimator's earlier alarms that it cannot check again, because the meters behind them have gone quiet."""

from dataclasses import dataclass

import numpy as np

from zonewatch.alarms.condition import AlarmCondition
from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools
from zonewatch.grid.measurements import Points
from zonewatch.telemetry.receipts import RealTimeSnapshot


@dataclass(frozen=True, eq=False)
class BlindSpots:
    points: Points
    observed: RealTimeSnapshot
    solved: bool
    """Whether there is an estimate at all."""

    def hide(self, _source: str, earlier: AlarmCondition) -> bool:
        """Whether a condition cannot be checked. It can if one meter is flagged bad, or a report has changed."""
        grid = self.points.grid
        if earlier.kind == "bad_data" and (point := self.points.index.get(earlier.element)) is not None:
            return not self.solved or bool(self._quiet[self.points.bus[point // 3]])
        if earlier.kind != "topology_error" or not (breakers := grid.breakers.find(earlier.element)):
            return False
        if self.observed.closed[breakers].all() != (earlier.details["reported"] == "closed"):
            return False
        meters = [len(grid.buses) + number for number in breakers if number < grid.breakers.generators.stop]
        return not self.solved or bool(self._quiet[grid.breakers.bus[breakers]].any() or self._lost[meters].any())

    @cached_property
    def _trusted(self) -> Bools:
        return np.asarray(np.isfinite(self.observed.measurements.values).reshape(-1, 3).any(axis=1))

    @cached_property
    def _lost(self) -> Bools:
        """Rows that had values, and have none that is trusted."""
        return np.asarray(np.isfinite(self.observed.last_known.values).reshape(-1, 3).any(axis=1) & ~self._trusted)

    @cached_property
    def _quiet(self) -> Bools:
        """Buses that had metered values, and have none that is trusted."""
        bus = self.points.bus
        return np.asarray((np.bincount(bus, self._lost) > 0) & (np.bincount(bus, self._trusted) == 0))
