"""Latest-value tables for breakers, measurements and setting groups. Each write says whether anything changed."""

from collections import deque
from enum import IntEnum

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.ordering import Timestamps
from zonewatch.telemetry.receipts import PointQuality


class Reading(IntEnum):
    """What one report says of a breaker. The first four are the values of a double point."""

    INTERMEDIATE = 0
    OPEN = 1
    CLOSED = 2
    FAULTY = 3
    BAD = 4
    STALE = 5


READINGS: dict[str | None, int] = {"intermediate": 0, "open": 1, "closed": 2, "faulty": 3, None: 4}
_FLAWS = (
    PointQuality.INTERMEDIATE,
    PointQuality.GOOD,
    PointQuality.GOOD,
    PointQuality.FAULTY,
    PointQuality.BAD_QUALITY,
    PointQuality.STALE,
)


class PointTable:
    def __init__(self, size: int, options: TelemetryOptions) -> None:
        self.stamps = Timestamps(size, options.clock_tolerance_s)
        self.source = np.full(size, -1, dtype=np.int32)
        """The number of the source that last reported each point; -1 if none has."""


class BreakerTable(PointTable):
    def __init__(self, grid: Grid, options: TelemetryOptions) -> None:
        size = len(grid.breakers)
        super().__init__(size, options)
        self.closed: Bools = grid.breakers.normally_closed.copy()
        self.flaw = np.full(size, PointQuality.UNHEARD, dtype=np.intp)
        """The quality that follows from the point's own reports."""
        self.flawed_since = np.zeros(size)
        self.chattering: set[int] = set()
        self._options = options
        self._changes: dict[int, deque[float]] = {}

    def put(self, row: int, reading: int, now: float) -> bool:
        flaw, changed = _FLAWS[reading], False
        if flaw != self.flaw.item(row):
            self.flaw[row], self.flawed_since[row], changed = flaw, now, True
        if flaw == PointQuality.GOOD and (reading == Reading.CLOSED) != self.closed.item(row):
            self.closed[row], changed = reading == Reading.CLOSED, True
            self._count_change(row, now)
        return changed

    def release(self, now: float) -> bool:
        """Trust again the chattering breakers that have come to rest."""
        rested = {row for row in self.chattering if abs(now - self._changes[row][-1]) >= self._options.chatter_window_s}
        self.chattering -= rested
        return bool(rested)

    def _count_change(self, row: int, now: float) -> None:
        times = self._changes.setdefault(row, deque(maxlen=self._options.chatter_changes))
        times.append(now)
        if len(times) == times.maxlen and now - times[0] <= self._options.chatter_window_s:
            self.chattering.add(row)


class MeasurementTable(PointTable):
    def __init__(self, size: int, options: TelemetryOptions) -> None:
        super().__init__(size, options)
        self.last_good = np.full(size, np.nan)
        self.good = np.zeros(size, dtype=bool)
        self.since_switching = np.zeros(size, dtype=bool)

    def put(self, row: int, value: float | None) -> bool:
        was_good = self.good.item(row)
        if value is None:
            self.good[row] = False
            return bool(was_good)
        if was_good and value == self.last_good.item(row) and self.since_switching.item(row):
            return False
        self.last_good[row], self.good[row], self.since_switching[row] = value, True, True
        return True

    def forget(self, rows: slice) -> None:
        self.last_good[rows], self.good[rows] = np.nan, False

    def put_many(self, rows: Ints, values: Floats) -> bool:
        good = ~np.isnan(values)
        changed = not np.array_equal(good, self.good[rows])
        self.good[rows] = good
        rows, values = rows[good], values[good]
        changed = changed or not (np.array_equal(values, self.last_good[rows]) and self.since_switching[rows].all())
        self.last_good[rows], self.since_switching[rows] = values, True
        return changed


class GroupTable(PointTable):
    """The active groups. A distance and an overcurrent relay of the same id are one device, with one group."""

    def __init__(self, grid: Grid, options: TelemetryOptions) -> None:
        distance, overcurrent = grid.relays.id.tolist(), grid.overcurrent_relays.id.tolist()
        self.index = {name: row for row, name in enumerate(dict.fromkeys(distance + overcurrent))}
        super().__init__(len(self.index), options)
        self.active = np.zeros(len(self.index), dtype=np.intp)
        self.distance = np.array([self.index[name] for name in distance], dtype=np.intp)
        self.overcurrent = np.array([self.index[name] for name in overcurrent], dtype=np.intp)

    def put(self, row: int, group: int) -> bool:
        changed = self.active.item(row) != group
        self.active[row] = group
        return changed
