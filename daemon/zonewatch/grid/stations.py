"""The real breakers of each end, and what their opening cuts off.

    busbar 1 --[CB1]--o--[CB2]--o--[CB3]-- busbar 2     The relays of line A trip CB1 and CB2. With CB3 open, that cuts
                      |         |                       off line B too. If CB2 fails, breaker-failure protection trips
                      A         B                       CB3 and the far ends of B.

An end is a branch end or a generator. Ends and breakers are both numbered as `grid.breakers` are. An end on a busbar,
as in a bus-branch model, has a breaker of its own. A bay is a group of buses that no breaker parts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology

NO_BREAKER = -1


@dataclass(frozen=True)
class StationLink:
    """A switch or a branch of zero impedance, as seen from one of its buses."""

    to_bus: int
    numbers: tuple[int, ...]
    """It is closed while these are: a switch, or both ends of a branch."""
    is_breaker: bool


@dataclass(frozen=True)
class Separation:
    """What the opening of some breakers does to the buses at which they stand."""

    ends: frozenset[int]
    """The closed ends that lose their connection to what remains of their bus."""
    islets: tuple[frozenset[int], ...]
    """The groups of two or more ends that stay joined to each other, although some of them are among those."""


class Stations:
    """How the stations are built, whatever is switched. Get it from `stations_of`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._bus: list[int] = grid.breakers.bus[: grid.breakers.generators.stop].tolist()

    def breakers_of(self, end: int) -> tuple[int, ...]:
        """The real breakers that the protection of this end trips. A line's end at a tap has none."""
        if end in self.in_bays:
            return self.in_bays[end]
        has_breaker = self.grid.lines.has_breaker
        return (end,) if end >= len(has_breaker) or has_breaker[end] else ()

    def far_ends(self, end: int) -> list[int]:
        """The other terminals of this end's line or transformer."""
        branches, count = self.grid.branches, len(self.grid.branches)
        if end >= 2 * count:
            return []
        if unit := branches.transformer[end % count]:
            ends = [each for each in self.grid.breakers.find(unit) if self.grid.buses.kind[self._bus[each]] != "star"]
        else:
            ends = self.grid.lines.terminals(end % count).tolist()
        return [each for each in ends if each != end]

    def name_of(self, end: int) -> str:
        """The station at which an end or a breaker stands: its substation, or else its first busbar."""
        buses, bus = self.grid.buses, int(self.grid.breakers.bus[end])
        first = min(self.reached([bus], lambda _: True), key=lambda each: (buses.kind[each] != "bus", each))
        return str(buses.substation[bus] or self.grid.bus_label(first))

    def reached(self, starts: Iterable[int], passes: Callable[[StationLink], bool]) -> set[int]:
        """These buses, and those that the links which pass join to them."""
        found = set(starts)
        waiting = list(found)
        while waiting:
            for link in self.links.get(waiting.pop(), ()):
                if link.to_bus not in found and passes(link):
                    found.add(link.to_bus)
                    waiting.append(link.to_bus)
        return found

    def ends_at(self, buses: Iterable[int]) -> list[int]:
        return sorted(end for bus in buses for end in self._ends.get(bus, ()))

    def border_of(self, bay: Collection[int]) -> list[StationLink]:
        """The breakers that lead out of a bay."""
        links = (link for bus in bay for link in self.links.get(bus, ()))
        return [link for link in links if link.is_breaker and link.to_bus not in bay]

    @cached_property
    def in_bays(self) -> dict[int, tuple[int, ...]]:
        """The ends whose real breakers are switches of the model, with those. It is empty in a bus-branch model."""
        grid = self.grid
        if not len(grid.switches):
            return {}
        no_generators = np.zeros(len(grid.generators), dtype=bool)
        devices = np.append(grid.branches.device_at_from, grid.branches.device_at_to)
        settled = np.isin(devices, ["breaker", "fuse"]) | ~grid.lines.has_breaker | np.tile(grid.branches.is_tie, 2)
        at_nodes = (grid.buses.kind[self._bus] == "node") & ~np.append(settled, no_generators)
        found = {end: self._bay_breakers(end) for end in np.flatnonzero(at_nodes).tolist()}
        return {end: breakers for end, breakers in found.items() if breakers}

    @cached_property
    def table(self) -> Ints:
        """[end, any]: the real breakers, padded with NO_BREAKER. An end that is in no bay has its own number."""
        table = np.full((len(self._bus), max(map(len, self.in_bays.values()), default=1)), NO_BREAKER)
        table[:, 0] = np.arange(len(table))
        for end, breakers in self.in_bays.items():
            table[end, : len(breakers)] = breakers
        return table

    @cached_property
    def links(self) -> dict[int, list[StationLink]]:
        """By bus."""
        switches, branches, first = self.grid.switches, self.grid.branches, self.grid.breakers.switches.start
        rows: list[tuple[int, int, tuple[int, ...], bool]] = [
            (switches.from_bus[row], switches.to_bus[row], (first + row,), switches.kind[row] == "breaker")
            for row in range(len(switches))
        ]
        for row in np.flatnonzero(branches.is_tie).tolist():
            rows.append((branches.from_bus[row], branches.to_bus[row], (row, row + len(branches)), False))
        links = defaultdict(list)
        for a, b, numbers, is_breaker in rows:
            links[int(a)].append(StationLink(int(b), numbers, is_breaker))
            links[int(b)].append(StationLink(int(a), numbers, is_breaker))
        return dict(links)

    @cached_property
    def _ends(self) -> dict[int, list[int]]:
        """By bus. Those of zero impedance are links."""
        is_tie = np.append(np.tile(self.grid.branches.is_tie, 2), ~self.grid.generators.is_source)
        ends = defaultdict(list)
        for end in np.flatnonzero(~is_tie).tolist():
            ends[self._bus[end]].append(end)
        return dict(ends)

    def _bay_breakers(self, end: int) -> tuple[int, ...]:
        """Those around an end's bay; none if that is a busbar, or serves as one for several lines."""
        grid, closed = self.grid, self.grid.breakers.normally_closed
        bay = self.reached([self._bus[end]], lambda link: not link.is_breaker and _is_closed(link, closed))
        if not any(self._leads_on(link, bay) for link in self.border_of(bay)):  # Its disconnector is normally open.
            bay = self.reached(bay, lambda link: not link.is_breaker and grid.buses.kind[link.to_bus] == "node")
        count = len(grid.branches)
        lines = [each for each in self.ends_at(bay) if each < 2 * count and grid.branches.is_line[each % count]]
        if len(lines) > 1 or self._has_busbar(bay):
            return ()
        return tuple(sorted(link.numbers[0] for link in self.border_of(bay) if self._leads_on(link, bay)))

    def _leads_on(self, breaker: StationLink, bay: set[int]) -> bool:
        """Whether more lies behind a breaker than a load or a shunt, such as the line's own reactor."""
        beyond = self.reached([breaker.to_bus], lambda link: link.to_bus not in bay)
        return self._has_busbar(beyond) or bool(self.ends_at(beyond))

    def _has_busbar(self, buses: set[int]) -> bool:
        return any(self.grid.buses.kind[bus] != "node" for bus in buses)


@lru_cache(maxsize=4)
def stations_of(grid: Grid) -> Stations:
    return Stations(grid)


class SwitchedStations:
    """The stations in one topology."""

    def __init__(self, topology: Topology) -> None:
        self.stations = stations_of(topology.grid)
        self._topology = topology
        self._closed = topology.closed

    @cached_property
    def tripped(self) -> Ints:
        """As `Stations.table`, without the breakers that are open, or that an open switch parts from their end."""
        table = self.stations.table
        bus = self._topology.bus_of[self._topology.grid.breakers.bus]
        ends = np.arange(len(table))[:, None]
        return np.where(self._closed[table] & self._closed[ends] & (bus[table] == bus[ends]), table, NO_BREAKER)

    @cached_property
    def is_open(self) -> Bools:
        """Per end: no closed breaker is left for its protection to trip."""
        return np.asarray((self.tripped == NO_BREAKER).all(axis=1))

    def tripped_by(self, end: int) -> tuple[int, ...]:
        """The breakers that a trip of this end opens."""
        return tuple(each for each in self.tripped[end].tolist() if each != NO_BREAKER)

    def separation(self, opened: Collection[int], tripped: Collection[int] = (), kept_bus: int = -1) -> Separation:
        """What these real breakers cut off. `tripped` are the ends that they were opened for.

        Where a bus falls into parts, what remains of it is the part with `kept_bus`; or else that in which a tripped
        end is still joined to others by a breaker that has not opened; or else the one with the most other ends.
        """
        breakers, kinds = self._topology.grid.breakers, self._topology.grid.buses.kind
        ends = {each for each in opened if each < breakers.switches.start}
        switches = [each for each in opened if each >= breakers.switches.start]
        stuck = {end for end in tripped if not set(self.tripped_by(end)) <= set(opened)}
        islets = []
        for bus in sorted(set(self._topology.bus_of[breakers.bus[switches]].tolist())):
            parts = []
            for part in self._parts(bus, opened):
                joined = {end for end in self.stations.ends_at(part) if self._closed[end] and end not in opened}
                feeds_on = len(joined) > 1 and bool(joined & stuck)
                has_busbar = any(kinds[each] != "node" for each in part)
                rank = kept_bus in part, feeds_on, len(joined.difference(tripped)), has_busbar, -min(part)
                parts.append((rank, frozenset(joined)))
            *lost, kept = (each for _, each in sorted(parts))
            if parted := {end for end in kept if set(self.tripped_by(end)) <= set(opened)}:
                islets.append(kept)
            ends.update(parted, *lost)
            islets += lost
        return Separation(frozenset(ends), tuple(each for each in islets if len(each) > 1))

    def backup_of(self, failed: int, end: int) -> tuple[int, ...]:
        """The closed breakers that breaker-failure protection trips when one of this end's has failed.

        They are those around the bays on both sides of it. A circuit that no breaker parts from those bays is tripped
        at its far ends.
        """
        stations, grid = self.stations, self._topology.grid
        sides = [int(grid.breakers.bus[failed])]
        if failed >= grid.breakers.switches.start:
            sides.append(int(grid.switches.to_bus[failed - grid.breakers.switches.start]))
        bays = stations.reached(sides, lambda link: not link.is_breaker and _is_closed(link, self._closed))
        found = {link.numbers[0] for link in stations.border_of(bays)}
        for other in stations.ends_at(bays):
            if other == end or not self._closed[other]:
                continue
            if stations.breakers_of(other) == (other,) or other >= grid.breakers.generators.start:
                found.add(other)
            else:
                found.update(each for far in stations.far_ends(other) for each in stations.breakers_of(far))
        return tuple(sorted(each for each in found - {failed, *self.tripped_by(end)} if self._closed[each]))

    def _parts(self, bus: int, opened: Collection[int]) -> list[set[int]]:
        """The groups of buses into which an electrical bus falls."""

        def stays_closed(link: StationLink) -> bool:
            return _is_closed(link, self._closed) and link.numbers[0] not in opened

        left = self.stations.reached([bus], lambda link: _is_closed(link, self._closed))
        parts = []
        while left:
            parts.append(self.stations.reached([min(left)], stays_closed))
            left -= parts[-1]
        return parts


def _is_closed(link: StationLink, closed: Bools) -> bool:
    return all(closed[number] for number in link.numbers)
