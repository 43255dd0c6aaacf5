"""Protected lines: the sections that run between breakers, with their real ends.

    A o--[]------T------[]--o B        Three sections, one line. A, B and C are its terminals, and T is a tap.
                 |
                 `------[]--o C

A branch end has a breaker unless the model says otherwise: by `device_at_from` or `device_at_to`, or by ending at a
node where it meets another line with no breaker between them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.graphs import components

if TYPE_CHECKING:
    from zonewatch.grid.model import Grid

NO_BREAKER = ("none", "disconnector")


class ProtectedLines:
    """Ends are numbered as the breakers are: the from ends of all branches, then their to ends."""

    def __init__(self, grid: Grid) -> None:
        self._grid, branches = grid, grid.branches
        self._bus = np.append(branches.from_bus, branches.to_bus)
        self._on_line = np.tile(branches.is_line & ~branches.is_tie, 2)
        devices = np.append(branches.device_at_from, branches.device_at_to)
        unswitched = np.where(devices == "", self._at_bare_junction(), np.isin(devices, NO_BREAKER))
        self.has_breaker: Bools = np.asarray(~(unswitched & self._on_line))
        """Per end. Only a line's end can lack one."""
        self.is_plain: Bools = np.asarray(self.has_breaker.reshape(2, -1).all(axis=0))
        """Per branch: it has a breaker at both ends, and so is a whole line or a transformer."""

    @cached_property
    def line_of(self) -> Ints:
        """Per branch, the first section of its line. Sections that a normally open end parts are different lines."""
        return np.asarray(self.line_of_element[: len(self.is_plain)])

    @cached_property
    def line_of_bus(self) -> Ints:
        """Per bus, the line of which it is a part, as a tap is; or -1."""
        return np.asarray(self.line_of_element[len(self.is_plain) :])

    @cached_property
    def family_of(self) -> Ints:
        """Per branch, a number that it shares with all that any switching can make one line with; -1 if it is plain."""
        count, bare = len(self.is_plain), np.flatnonzero(~self.has_breaker)
        part = components(count + len(self._station), bare % max(count, 1), count + self._station[self._bus[bare]])
        return np.where(self.is_plain, -1, part[:count])

    @cached_property
    def is_tapped(self) -> Bools:
        """Per branch: its line is more than sections in a row between two closed breakers, with at most loads on it.

        A series capacitor counts as well, since the line then looks longest part of the way along.
        """
        grid, branches, family = self._grid, self._grid.branches, np.tile(self.family_of, 2)
        if self.is_plain.all():
            return ~self.is_plain
        station = self._station[self._bus]
        meeting = np.concatenate([self._bus[np.tile(~branches.is_tie, 2)], grid.generators.bus, grid.motors.bus])
        is_joint = (np.bincount(self._station[meeting], minlength=len(grid.buses))[station] == 2) & (
            self.line_of_bus[self._bus] >= 0
        )
        is_joint &= np.bincount(station, ~self.has_breaker)[station] == 2
        in_row = (self.has_breaker | is_joint) & np.append(branches.closed_from, branches.closed_to)
        line = np.tile(self.line_of, 2)
        in_row &= np.tile(branches.x_pu > 0, 2) & (np.bincount(line, self.has_breaker)[line] == 2)
        return np.asarray(~self.is_plain & np.isin(self.family_of, family[~in_row]))

    def sections_with(self, branches: Ints | Bools) -> Bools:
        """Per branch: it is a section of the same line as one of these."""
        return np.isin(self.line_of, self.line_of[branches])

    def terminals(self, branch: int) -> Ints:
        """The ends with breakers of the line that this branch belongs to."""
        return np.flatnonzero(np.tile(self.line_of == self.line_of[branch], 2) & self.has_breaker)

    @cached_property
    def line_of_element(self) -> Ints:
        """`line_of` and then `line_of_bus`, as faulted elements are numbered."""
        branches, count = self._grid.branches, len(self.is_plain)
        joined = np.flatnonzero(~self.has_breaker & np.append(branches.closed_from, branches.closed_to))
        part = components(count + len(self._bay), joined % max(count, 1), count + self._bay[self._bus[joined]])
        first = np.full(len(part), count)
        np.minimum.at(first, part[:count], np.arange(count))
        line = first[np.append(part[:count], part[count + self._bay])]
        return np.where(line < count, line, -1)

    @cached_property
    def _bay(self) -> Ints:
        """Per bus, a number that it shares with those that no breaker parts from it."""
        switches = self._grid.switches
        return self._joined((switches.kind == "disconnector") & switches.closed)

    @cached_property
    def _station(self) -> Ints:
        """Per bus, a number that it shares with those that any switch joins it to."""
        return self._joined(np.ones(len(self._grid.switches), dtype=bool))

    def bare_junctions(self, told: Bools) -> Bools:
        """Per end: it meets other lines with no breaker between, and its station has no further line behind one.

        `told` has the buses at which the model would show a line's breaker. A station with a series capacitor is left
        alone: the line's breaker may be beyond that, where no relay can stand.
        """
        grid, station = self._grid, self._station[self._bus]
        lines = np.bincount(station, self._on_line)[station]
        has_breakers = self.at_stations_of(grid.switches.from_bus[grid.switches.kind != "disconnector"])
        unsure = self._on_line & (~told[self._bus] | np.tile(grid.branches.x_pu <= 0, 2))
        together = (lines > 1) & ((lines == self.lines_in_bay) | ~has_breakers)
        return np.asarray(self._on_line & together & ~self.at_stations_of(self._bus[unsure]))

    @cached_property
    def lines_in_bay(self) -> Ints:
        """Per end, how many lines meet there with no breaker among the switches between them."""
        bay = self._bay[self._bus]
        return np.bincount(bay[self._on_line], minlength=len(self._bay))[bay]

    def at_stations_of(self, buses: Ints) -> Bools:
        """Per end: switches can join it to one of these buses."""
        return np.isin(self._station[self._bus], self._station[buses])

    def _at_bare_junction(self) -> Bools:
        """Tables may leave out the breakers of lines at a busbar, so only nodes away from one count."""
        is_node = self._grid.buses.kind == "node"
        if not is_node.any():
            return np.zeros(len(self._bus), dtype=bool)
        yard = self._joined(self._grid.switches.kind == "disconnector")
        bare = self.bare_junctions(~np.isin(self._bay, self._bay[~is_node]))
        return np.asarray(bare & ((self.lines_in_bay > 1) | ~np.isin(yard, yard[~is_node])[self._bus]))

    def _joined(self, by_switch: Bools) -> Ints:
        switches, branches = self._grid.switches, self._grid.branches
        a = np.append(switches.from_bus[by_switch], branches.from_bus[branches.is_tie])
        b = np.append(switches.to_bus[by_switch], branches.to_bus[branches.is_tie])
        return components(len(self._grid.buses), a, b)
