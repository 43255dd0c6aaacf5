"""The way from one end of a line to all its other ends, in one topology.

The search passes every closed end that has no breaker. So a normally open point that is closed makes one line of two,
and an opened disconnector cuts a leg off.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Complexes, Ints
from zonewatch.grid.topology import Topology


class Leg(NamedTuple):
    """One section, passed in one direction. Ends are numbered as the breakers are."""

    end: int
    far_end: int
    before: int
    """The place of the leg that leads to this one, or -1."""
    far_bus: int
    """The electrical bus."""
    z: complex
    """From the start of the path to the far end, in per unit."""
    to_breaker: bool
    is_open: bool
    """At the far end. The section is still live, and can be faulted."""


@dataclass(frozen=True)
class Path:
    """All sections of a line, as seen from one end. A leg comes after the one that leads to it."""

    legs: tuple[Leg, ...]

    @cached_property
    def terminals(self) -> list[Leg]:
        """The legs to the other ends that have breakers, open or closed, nearest first."""
        return sorted((leg for leg in self.legs if leg.to_breaker), key=lambda leg: leg.z.imag)

    @cached_property
    def leaves(self) -> list[Leg]:
        """The legs that nothing follows: to terminals, open points and the ends of spurs."""
        followed = {leg.before for leg in self.legs}
        return [leg for place, leg in enumerate(self.legs) if place not in followed]

    @cached_property
    def furthest(self) -> Leg:
        return max(self.legs, key=lambda leg: leg.z.imag)

    @property
    def nearest(self) -> Leg:
        """The leg to the nearest terminal; on a radial feeder, which has none, the furthest."""
        return next((leg for leg in self.terminals if leg.z.imag > 0), self.furthest)

    def way_to(self, leg: Leg) -> list[Leg]:
        way = [leg]
        while way[-1].before >= 0:
            way.append(self.legs[way[-1].before])
        return way[::-1]


class Paths:
    """Finds paths in one topology, and remembers them. `z` is per branch."""

    def __init__(self, topology: Topology, z: Complexes) -> None:
        self.topology, self._z = topology, z
        self._found: dict[int, Path] = {}

    def of(self, start: int) -> Path:
        """From this end into its line, whether or not the end itself is closed."""
        if start not in self._found:
            self._found[start] = self._search(start)
        return self._found[start]

    def _search(self, start: int) -> Path:
        """Shortest first, so that sections in a loop without breakers are reached the nearer way."""
        legs: list[Leg] = []
        passed, reached = set(), {int(self._bus[start])}
        waiting = [(0.0, self._leg(start, -1, 0j))]
        while waiting:
            _, leg = heapq.heappop(waiting)
            if leg.far_end in passed:
                continue
            legs.append(leg)
            passed.add(leg.end)
            if leg.to_breaker or leg.is_open or leg.far_bus in reached:
                continue
            reached.add(leg.far_bus)
            for end in self._onward.get(leg.far_bus, ()):
                if end != leg.far_end:
                    onward = self._leg(end, len(legs) - 1, leg.z)
                    heapq.heappush(waiting, (onward.z.imag, onward))
        return Path(tuple(legs))

    def _leg(self, end: int, before: int, z_before: complex) -> Leg:
        topology, count = self.topology, len(self._z)
        branch, far_end = end % count, (end + count) % (2 * count)
        to_breaker = bool(topology.grid.lines.has_breaker[far_end])
        is_open = not topology.closed[far_end] or (to_breaker and bool(topology.branch_open_ended[branch]))
        z = z_before + complex(self._z[branch])
        return Leg(end, far_end, before, int(self._bus[far_end]), z, to_breaker, is_open)

    @cached_property
    def _bus(self) -> Ints:
        return np.append(self.topology.from_bus, self.topology.to_bus)

    @cached_property
    def _onward(self) -> dict[int, list[int]]:
        """By electrical bus, its closed ends that have no breaker."""
        ends = np.flatnonzero(~self.topology.grid.lines.has_breaker & self.topology.closed[: len(self._bus)])
        onward: dict[int, list[int]] = {}
        for end, bus in zip(ends.tolist(), self._bus[ends].tolist(), strict=True):
            onward.setdefault(bus, []).append(end)
        return onward
