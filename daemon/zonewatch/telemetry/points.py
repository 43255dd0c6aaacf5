"""Latest-value tables for breakers, measurements and setting groups. Each write says whether anything changed."""

from collections import deque
from enum import IntEnum

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.telemetry.channels import IS_UP, Flapping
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
CHANNEL_READINGS: dict[str, int] = {word: Reading.CLOSED if up else Reading.OPEN for word, up in IS_UP.items()}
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
        self.flapping = Flapping(options.channel_steady_s)
        self._first_channel = grid.breakers.channels.start
        self._options = options
        self._changes: dict[int, deque[float]] = {}

    def put(self, row: int, reading: int, now: float) -> bool:
        flaw, changed = _FLAWS[reading], False
        if flaw != self.flaw.item(row):
            self.flaw[row], self.flawed_since[row], changed = flaw, now, True
        if flaw == PointQuality.GOOD and (reading == Reading.CLOSED) != self.closed.item(row):
            self.closed[row] = reading == Reading.CLOSED
            changed |= row not in self.flapping.changed_at
            self._count_change(row, now)
        return changed

    def taken_closed(self) -> Bools:
        """The states to study: those reported, but with a flapping channel lost."""
        closed = self.closed.copy()
        closed[list(self.flapping.changed_at)] = False
        return closed

    def release(self, now: float) -> bool:
        """Trust again the chattering breakers and flapping channels that have come to rest."""
        rested = {row for row in self.chattering if abs(now - self._changes[row][-1]) >= self._options.chatter_window_s}
        self.chattering -= rested
        return self.flapping.release(now) or bool(rested)

    def _count_change(self, row: int, now: float) -> None:
        if row >= self._first_channel:
            self.flapping.note(row, self.closed.item(row), now)
            return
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


def is_at_tap(grid: Grid, relay: str) -> bool:
    """Whether an id is that of a line end with no breaker, and so with no relay. What it reports is passed over."""
    end = grid.breakers.switchgear_index.get(relay)
    has_relay = relay in grid.relays.index or relay in grid.overcurrent_relays.index
    return end is not None and not has_relay and not grid.breakers.is_switchgear[end]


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
