"""The trip commands of some faults: those that wait for their breakers, and what the others have opened."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.coordination.faults import NONE, FaultCases
from zonewatch.protection.coordination.openings import Openings, PortStates
from zonewatch.protection.coordination.outcomes import Trips
from zonewatch.protection.coordination.scheme import BREAKER_FAILURE
from zonewatch.protection.coordination.zones import flattened
from zonewatch.protection.rows import among

SAME_TIME_S = 1e-9


class Commands:
    """Commands are numbered as in `Openings`. Only a distance relay's trip starts breaker-failure protection."""

    def __init__(
        self, openings: Openings, faults: FaultCases, open_end: Ints, assumed: Trips, breaker_s: float
    ) -> None:
        """`open_end` is, per fault, a port that is open before it, or NONE."""
        self._openings, self._faults, self._open_end, self._breaker_s = openings, faults, open_end, breaker_s
        self._plain = openings.are_plain(faults)
        self._spare_port, self._count = openings.failure_offset - 1, 2 * openings.failure_offset
        self._waiting = assumed
        self._failures = assumed.take(slice(0))
        """The commands of breaker-failure protection: at most one a fault."""
        self._done = np.where(open_end == NONE, self._spare_port, open_end)[:, None]
        self.ports = PortStates(self._done, self._done, np.full(len(faults), NONE))
        """Here `joined_port` keeps the first of the whole course."""

    def next_opening_s(self, fault: Ints, port: Ints, due_s: Floats, by_distance: Bools) -> Floats:
        """Per fault, when a breaker next opens, if these timers run out as they are due."""
        first_s = np.full(len(self._faults), np.inf)
        moves = self._moves(fault, port)
        np.minimum.at(first_s, fault[moves], due_s[moves])
        np.minimum.at(first_s, self._waiting.fault, self._waiting.time_s)
        if not self._plain:
            rows = self._starting(fault, port, due_s, by_distance)
            np.minimum.at(first_s, fault[rows], due_s[rows] + self._openings.failure_s[port[rows]])
        return np.asarray(first_s + self._breaker_s)

    def advance(self, trips: Trips, by_distance: Bools, now_s: Floats) -> None:
        """Takes these new commands, and opens the breakers whose time has come. A fault that has ended has no time."""
        given = [self._waiting, trips.take(self._moves(trips.fault, trips.port))]
        if not self._plain:
            given.append(self._start_failure_protection(trips, by_distance))
        waiting = Trips.joined(given)
        waiting = waiting.take(np.isfinite(now_s[waiting.fault]))
        due = waiting.time_s + self._breaker_s <= now_s[waiting.fault] + SAME_TIME_S
        before = (np.arange(len(self._done))[:, None] * self._count + self._done)[self._done != self._spare_port]
        keys, _ = np.unique(np.append(before, (waiting.fault * self._count + waiting.port)[due]), return_counts=True)
        self._waiting = waiting.take(~among(waiting.fault * self._count + waiting.port, keys))
        fault, command = np.divmod(keys[np.isfinite(now_s[keys // self._count])], self._count)
        place = np.arange(len(fault)) - np.searchsorted(fault, fault)
        self._done = np.full((len(self._done), place.max(initial=0) + 1), self._spare_port)
        self._done[fault, place] = command
        joined = self.ports.joined_port
        if self._plain:
            self.ports = PortStates(self._done, self._done, joined)
        else:
            ports = self._openings.ports(self._faults, self._open_end, self._done)
            self.ports = replace(ports, joined_port=np.where(joined == NONE, ports.joined_port, joined))

    def failure_trips(self) -> Trips:
        """One for each real breaker that breaker-failure protection trips, unless the fault has gone by then."""
        failures, stations = self._failures, self._openings.stations
        ports = (failures.port - self._openings.failure_offset).tolist()
        pairs = list(zip(self._faults.failed_breaker[failures.fault].tolist(), ports, strict=True))
        backup = {pair: list(stations.backup_of(*pair)) for pair in set(pairs)}
        row, breaker = flattened([backup[pair] for pair in pairs])
        return replace(failures.take(row), port=breaker)

    def _moves(self, fault: Ints, port: Ints) -> Bools:
        """Whether each command would open a breaker."""
        failed = self._faults.failed_breaker[fault]
        if self._plain:
            return np.asarray(port != failed)
        return np.asarray(self._openings.moves(port, failed) & (self._done[fault] != port[:, None]).all(axis=1))

    def _starting(self, fault: Ints, port: Ints, time_s: Floats, by_distance: Bools) -> Ints:
        """The rows of the commands that start breaker-failure protection: of each fault, the first that can."""
        able = by_distance & (self._openings.failure_s[port] > 0) & ~among(fault, self._failures.fault)
        rows = np.flatnonzero(able & self._openings.meets(port, self._faults.failed_breaker[fault]))
        rows = rows[np.lexsort((port[rows], time_s[rows].round(9)))]
        return rows[np.unique(fault[rows], return_index=True)[1]]

    def _start_failure_protection(self, trips: Trips, by_distance: Bools) -> Trips:
        trips = trips.take(self._starting(trips.fault, trips.port, trips.time_s, by_distance))
        started = replace(
            trips,
            port=trips.port + self._openings.failure_offset,
            stage=np.full(len(trips), BREAKER_FAILURE),
            time_s=trips.time_s + self._openings.failure_s[trips.port],
            wrong=np.zeros(len(trips), dtype=bool),
        )
        self._failures = Trips.joined([self._failures, started])
        return started
