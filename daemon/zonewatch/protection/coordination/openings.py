"""From trip commands to open ports: the real breakers that each command opens, and what those cut off.

A command is a port's number, for the real breakers of that end. That of the breaker-failure protection which the end
has started is the same number plus `Openings.failure_offset`. A bus stays one node in the fault network, so where it
falls into parts, the ports of all parts but one are opened.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.stations import NO_BREAKER, SwitchedStations
from zonewatch.grid.topology import Topology
from zonewatch.protection.coordination.faults import NONE, FaultCases
from zonewatch.protection.rows import ArrayRows


@dataclass(frozen=True, eq=False)
class PortStates(ArrayRows):
    """Per fault. The lists of ports are padded with the spare one."""

    cut_off: Ints
    """[fault, any]: those that carry no current."""
    opened: Ints
    """Those of them whose real breakers are all open, which their relays know."""
    joined_port: Ints
    """One that stays joined to other plant although it is taken as cut off, or NONE."""


class Openings:
    """The real breakers and the breaker-failure protection in one topology."""

    def __init__(self, topology: Topology) -> None:
        grid = topology.grid
        self.stations = SwitchedStations(topology)
        self._branch_count = len(grid.branches)
        self._spare_port = grid.breakers.generators.stop
        self.failure_offset = self._spare_port + 1
        self.failure_s: Floats = np.full(self._spare_port, np.nan)
        """Per port, the delay of its breaker-failure protection: the lesser of its mains', or NaN."""
        given = np.flatnonzero(grid.relays.breaker_failure_s > 0)
        np.fmin.at(self.failure_s, grid.relay_breaker[given], grid.relays.breaker_failure_s[given])
        self.has_failure_protection = len(given) > 0
        self._known: dict[tuple[int, ...], tuple[list[int], list[int], int]] = {}

    def are_plain(self, faults: FaultCases) -> bool:
        """Whether every command for these faults opens its own port and no other."""
        may_start = self.has_failure_protection and (faults.failed_breaker != NONE).any()
        return not (may_start or self.stations.stations.in_bays)

    def breakers(self, ports: list[int]) -> list[int]:
        """The real ones that trips of these ports open, each once."""
        return [each for each in dict.fromkeys(self.stations.tripped[ports].ravel().tolist()) if each != NO_BREAKER]

    def meets(self, port: Ints, failed: Ints) -> Bools:
        """Whether a trip of each port goes to that failed breaker."""
        return np.asarray((self.stations.tripped[port] == failed[:, None]).any(axis=1) & (failed != NONE))

    def moves(self, port: Ints, failed: Ints) -> Bools:
        """Whether it goes to any that works."""
        breakers = self.stations.tripped[port]
        return np.asarray(((breakers != failed[:, None]) & (breakers != NO_BREAKER)).any(axis=1))

    def opened_anyway(self, failed: int, port: int) -> list[int]:
        """The ports whose trip opens no more than this port's breaker-failure protection does."""
        breakers = [NO_BREAKER, *self.stations.tripped_by(port), *self.stations.backup_of(failed, port)]
        covered = np.isin(self.stations.tripped, breakers).all(axis=1) & ~self.stations.is_open
        return list(np.flatnonzero(covered).tolist())

    def ports(self, faults: FaultCases, open_end: Ints, commands: Ints) -> PortStates:
        """After these commands, which are [fault, any] and padded with the spare port. `open_end` was open before."""
        faulted_bus = np.maximum(faults.element - self._branch_count, NONE)
        states = np.column_stack([faulted_bus, faults.failed_breaker, open_end, commands])
        states, state = np.unique(states, axis=0, return_inverse=True)
        cut_off, opened, joined = zip(*(self._after(tuple(each)) for each in states.tolist()), strict=True)
        return PortStates(self._padded(cut_off), self._padded(opened), np.array(joined)).take(state.ravel())

    def _after(self, state: tuple[int, ...]) -> tuple[list[int], list[int], int]:
        """One row of `PortStates`.

        Where breaker-failure protection parts a station, the failed breaker cuts off too: no source is behind it.
        """
        if state not in self._known:
            faulted_bus, failed, open_end, *commands = state
            opened, tripped, isolated = {open_end} - {NONE}, set(), set()
            for by_failure, port in (divmod(command, self.failure_offset) for command in commands):
                if by_failure:
                    backup = self.stations.backup_of(failed, port)
                    opened.update(backup)
                    isolated = {failed} if max([failed, *backup]) >= self._spare_port else set()
                elif port not in (self._spare_port, open_end):
                    opened |= set(self.stations.tripped_by(port)) - {failed}
                    tripped.add(port)
            separation = self.stations.separation(opened | isolated, tripped, faulted_bus)
            cut_off = sorted(separation.ends)
            open_ends = [end for end in cut_off if end in opened or opened.issuperset(self.stations.tripped_by(end))]
            self._known[state] = cut_off, open_ends, min(map(min, separation.islets), default=NONE)
        return self._known[state]

    def _padded(self, lists: Sequence[list[int]]) -> Ints:
        ports = np.full((len(lists), max(1, *map(len, lists))), self._spare_port)
        for row, each in enumerate(lists):
            ports[row, : len(each)] = each
        return ports
