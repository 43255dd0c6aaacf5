"""The real-time state: every decoder writes its points here, whatever format they came in."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.measurements import Measurements, Points
from zonewatch.grid.model import Grid
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.points import BreakerTable, GroupTable, MeasurementTable, PointTable, Reading
from zonewatch.telemetry.receipts import PointQuality, RealTimeSnapshot, Receipt, Switching
from zonewatch.telemetry.sources import Source
from zonewatch.telemetry.unmatched import Unmatched

Array = TypeVar("Array", bound=NDArray[Any])


@dataclass(slots=True)
class Arrival:
    """One message on its way in."""

    topic: str
    now: float
    retained: bool
    receipt: Receipt


class RealTimeState:
    def __init__(self, grid: Grid, options: TelemetryOptions) -> None:
        self.grid, self.options = grid, options
        self.points = Points(grid)
        self.breakers = BreakerTable(grid, options)
        self.measurements = MeasurementTable(len(self.points), options)
        self.groups = GroupTable(grid, options)
        self.sources: dict[str, Source] = {}
        self.revision = self.topology_revision = 0
        self.in_snapshot = np.zeros(len(grid.breakers), dtype=bool)
        """Breakers that came retained or in a scan since we connected."""
        self.disbelieved: dict[int, float] = {}
        """Breakers whose last report contradicted the state but was dated long before it, and when it came."""
        self.unmatched: list[Unmatched] = []

    @property
    def distrust(self) -> str:
        """Why the inputs can earn no all-clear, whatever the qualities say; empty if they can."""
        reasons = []
        if rejected := sum(source.rejected for source in self.sources.values()):
            reasons.append(f"Sources whose messages are rejected are not trusted ({rejected}).")
        if lost := sum(len(unmatched.entries) for unmatched in self.unmatched):
            reasons.append(f"Abnormal states were reported under ids that the model no longer has ({lost}).")
        return " ".join(reasons)

    def source(self, name: str, now: float) -> Source:
        if name not in self.sources:
            self.sources[name] = Source(name, len(self.sources), self.options, now)
        return self.sources[name]

    def changed(self, topology: bool) -> None:
        self.revision += 1
        if topology:
            self.topology_revision = self.revision

    def hear(self, source: Source, arrival: Arrival) -> None:
        """Note a sign of life from a source. A retained message is none."""
        if not arrival.retained:
            source.last_message = source.quiet_since = arrival.now
            source.had_rhythm = False
            if source.silent:
                source.silent = False
                self.changed(topology=True)

    def beat(self, source: Source, stamp: float | None, arrival: Arrival, *, promised: bool) -> None:
        """Note a heartbeat (`promised`) or a scan."""
        source.has_rhythm |= promised
        if not arrival.retained and source.beat(stamp, arrival.now) and stamp is not None:
            self.forget_times(source, after=stamp - self.options.clock_tolerance_s)

    def put_breaker(self, row: int, reading: int, stamp: float | None, source: Source, arrival: Arrival) -> None:
        if self._admit(self.breakers, row, stamp, source, arrival):
            self.in_snapshot[row] |= arrival.retained
            self.disbelieved.pop(row, None)
            self._switch(row, reading, stamp, arrival)
        elif stamp is not None and not arrival.retained and row < self.grid.breakers.channels.start:
            contradicts = reading == (Reading.OPEN if self.breakers.closed[row] else Reading.CLOSED)
            if contradicts and self.breakers.stamps.floor[row] - stamp > source.limit_s:
                self.disbelieved[row] = arrival.now

    def put_breakers(self, rows: Ints, readings: Ints, stamp: float | None, source: Source, arrival: Arrival) -> None:
        table = self.breakers
        taken = self._admit_many(table, rows, stamp, source, arrival)
        rows, readings = rows[taken], readings[taken]
        self.in_snapshot[rows] = True
        for row in np.intersect1d(rows, list(self.disbelieved)).tolist() if self.disbelieved else ():
            del self.disbelieved[row]
        same = readings == table.closed[rows] + int(Reading.OPEN)
        if table.flaw[rows[same]].any():
            table.flaw[rows[same]] = PointQuality.GOOD
            self.changed(topology=True)
        for row, reading in zip(rows[~same].tolist(), readings[~same].tolist(), strict=True):
            self._switch(row, reading, stamp, arrival)

    def put_value(self, row: int, value: float | None, stamp: float | None, source: Source, arrival: Arrival) -> None:
        if self._admit(self.measurements, row, stamp, source, arrival) and self.measurements.put(row, value):
            self.revision += 1

    def put_values(self, rows: Ints, values: Floats, stamp: float | None, source: Source, arrival: Arrival) -> None:
        taken = self._admit_many(self.measurements, rows, stamp, source, arrival)
        if self.measurements.put_many(rows[taken], values[taken]):
            self.revision += 1

    def put_group(self, row: int, group: int, stamp: float | None, source: Source, arrival: Arrival) -> None:
        if self._admit(self.groups, row, stamp, source, arrival) and self.groups.put(row, group):
            self.changed(topology=True)

    def spoil(self, table: PointTable, row: int, stamp: float | None, source: Source, arrival: Arrival) -> None:
        """Give bad quality to a point whose report cannot be read: it may have told of a change."""
        arrival.receipt.spoiled += 1
        if table is self.breakers:
            self.put_breaker(row, Reading.BAD, stamp, source, arrival)
        elif table is self.groups:
            self.put_group(row, 0, stamp, source, arrival)
        else:
            arrival.receipt.spoiled_measurements += 1
            self.put_value(row, None, stamp, source, arrival)

    def miss_value(self, row: int) -> None:
        """Mark a value as not current, since a newer one was dropped."""
        if self.measurements.put(row, None):
            self.revision += 1

    def make_stale(self, breakers: Bools | Ints, measurements: Bools | Ints) -> None:
        """Mark points stale until they are reported again, since changes may have been missed."""
        flaw = self.breakers.flaw[breakers]
        topology = bool((flaw == PointQuality.GOOD).any())
        if topology or self.measurements.good[measurements].any():
            self.breakers.flaw[breakers] = np.where(flaw == PointQuality.GOOD, PointQuality.STALE, flaw)
            self.measurements.good[measurements] = False
            self.changed(topology)

    def lose(self, *sources: Source) -> None:
        numbers = [source.number for source in sources]
        self.make_stale(np.isin(self.breakers.source, numbers), np.isin(self.measurements.source, numbers))

    def forget_times(self, source: Source, after: float = -math.inf) -> None:
        """Let a source's points take any report from `after` on, as its clock was set back or it restarted."""
        for table in (self.breakers, self.measurements, self.groups):
            table.stamps.lower(table.source == source.number, after)

    def tick(self, now: float, listening: bool) -> None:
        if self.breakers.release(now):
            self.changed(topology=True)
        if resolved := [unmatched for unmatched in self.unmatched if self._is_resolved(unmatched)]:
            self.unmatched = [unmatched for unmatched in self.unmatched if unmatched not in resolved]
            self.changed(topology=True)
        for source in self.sources.values() if listening else ():
            source.quiet_since = min(source.quiet_since, now)
            if not source.silent and source.overdue(now):
                source.silent = True
                self.changed(topology=True)

    def quality(self) -> Ints:
        quality = self.breakers.flaw.copy()
        quality[[*self.breakers.chattering, *self.breakers.flapping.changed_at]] = PointQuality.CHATTERING
        if (untrusted := self._of_untrusted_sources(self.breakers)) is not None:
            quality[untrusted & (quality == PointQuality.GOOD)] = PointQuality.STALE
        in_doubt = [(source.expected, PointQuality.BAD_QUALITY) for source in self.sources.values() if source.rejected]
        in_doubt += [(it.new_rows, PointQuality.STALE) for it in self.unmatched if it.kind != "relay"]
        for rows, flaw in in_doubt:
            quality[rows[quality[rows] == PointQuality.UNHEARD]] = flaw
        return quality

    def trusted(self) -> Bools:
        untrusted = self._of_untrusted_sources(self.measurements)
        return self.measurements.good if untrusted is None else self.measurements.good & ~untrusted

    def observe(self) -> RealTimeSnapshot:
        table, trusted = self.measurements, self.trusted()
        count = int(np.count_nonzero(trusted))
        lost = len(trusted) - int(np.count_nonzero(np.isnan(table.last_good))) - count
        last_known = Measurements(self.grid, _frozen(table.last_good.copy()))
        current = Measurements(self.grid, _frozen(np.where(trusted, table.last_good, np.nan))) if lost else last_known
        return RealTimeSnapshot(
            revision=self.revision,
            closed=_frozen(self.breakers.taken_closed()),
            quality=_frozen(self.quality()),
            measurements=current,
            last_known=last_known,
            lost_measurements=lost,
            share_since_switching=int(np.count_nonzero(trusted & table.since_switching)) / count if count else 1.0,
            active_group=_frozen(self.groups.active[self.groups.distance]),
            overcurrent_group=_frozen(self.groups.active[self.groups.overcurrent]),
            distrust=self.distrust,
        )

    def reported(self, unmatched: Unmatched) -> Bools:
        """Which of the points that may stand for unmatched states have a state of their own."""
        if unmatched.kind == "relay":
            return np.asarray(self.groups.active[unmatched.new_rows] > 0)
        return np.asarray(self.breakers.source[unmatched.new_rows] >= 0)

    def _is_resolved(self, unmatched: Unmatched) -> bool:
        states = self.groups.active if unmatched.kind == "relay" else self.breakers.closed
        return unmatched.is_resolved(self.reported(unmatched), states[unmatched.new_rows])

    def _of_untrusted_sources(self, table: PointTable) -> Bools | None:
        untrusted = [source.silent or source.rejected for source in self.sources.values()]
        return np.array([*untrusted, False]).take(table.source) if any(untrusted) else None

    def _switch(self, row: int, reading: int, stamp: float | None, arrival: Arrival) -> None:
        was_closed = self.breakers.closed.item(row)
        was_flapping = row in self.breakers.flapping.changed_at
        if self.breakers.put(row, reading, arrival.now):
            self.changed(topology=True)
        if self.breakers.closed.item(row) != was_closed and not was_flapping:
            time = arrival.now if stamp is None or stamp > arrival.now + self.options.clock_tolerance_s else stamp
            arrival.receipt.switchings.append(Switching(row, not was_closed, time))
            if row < self.grid.breakers.channels.start:
                self.measurements.since_switching.fill(False)
            units = self.grid.breakers.generators
            if units.start <= row < units.stop and not arrival.retained:
                # Its bus's net injection still counts the unit as it was. Kept, it would hide the unit's loss.
                self.measurements.forget(self.points.injection(self.grid.breakers.bus[row]))

    def _admit(self, table: PointTable, row: int, stamp: float | None, source: Source, arrival: Arrival) -> bool:
        if not table.stamps.admit(row, stamp, arrival.now, self._earliest_now(stamp, source, arrival)):
            arrival.receipt.reject("late", f"{arrival.topic}: a newer report has been taken already")
            return False
        table.source[row] = source.number
        arrival.receipt.points += 1
        return True

    def _admit_many(
        self, table: PointTable, rows: Ints, stamp: float | None, source: Source, arrival: Arrival
    ) -> Bools:
        taken = table.stamps.admit_many(rows, stamp, arrival.now, self._earliest_now(stamp, source, arrival))
        table.source[rows[taken]] = source.number
        arrival.receipt.points += int(np.count_nonzero(taken))
        return taken

    def _earliest_now(self, stamp: float | None, source: Source, arrival: Arrival) -> float:
        """The earliest that the source's clock can have shown on sending. Notes a time from the future, too."""
        if stamp is not None and stamp > arrival.now + self.options.clock_tolerance_s:
            source.ahead = (arrival.now, stamp - arrival.now)
        return -math.inf if arrival.retained else arrival.now - source.lag_s


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
