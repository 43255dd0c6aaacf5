"""The faults of a study: where, of which type, through what resistance, and with what failing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.labels import branch_label
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology
from zonewatch.protection.rows import ArrayRows

FAULT_TYPES = ("AG", "BC", "BCG", "ABC")
AG, BC, BCG, ABC = range(4)
NONE = -1


@dataclass(frozen=True)
class FaultResistance:
    """`ohm` lies in the path to earth of AG and BCG faults, and between the phases of the others."""

    ohm: float = 0.0
    arc: bool = False
    """An arc too, whose resistance depends on its current."""
    tower: float = 0.0
    """For an earth fault on a line, also this many times the line's tower footing resistance."""


BOLTED, ARC_AND_TOWER = FaultResistance(), FaultResistance(arc=True, tower=1.0)


@dataclass(frozen=True, eq=False)
class FaultCases(ArrayRows):
    """One row for each fault that is simulated."""

    element: Ints
    """A line's row, or the number of branches plus an electrical bus."""
    position: Floats
    """Along a line, from its from bus."""
    type: Ints
    ohm: Floats
    arc: Bools
    open_end: Ints
    """An end of the line that is open before the fault, though closed in the topology, or NONE. Not under load."""
    failed_breaker: Ints
    """A real one, as `grid.breakers` numbers them, or NONE."""
    failed_relay: Ints
    """As `RelayScheme` numbers them, or NONE."""
    variant: Ints
    """Which row of the groups that are given to the simulator holds for this fault."""

    @property
    def to_earth(self) -> Bools:
        return np.asarray((self.type == AG) | (self.type == BCG))

    @property
    def bolted(self) -> Bools:
        return np.asarray((self.ohm == 0) & ~self.arc)

    def in_variant(self, variant: Ints | int) -> FaultCases:
        return replace(self, variant=np.zeros_like(self.variant) + variant)

    def record(self, grid: Grid, row: int) -> dict[str, Any]:
        on_line = self.element[row] < len(grid.branches)
        return {
            "where": "line" if on_line else "bus",
            "element": element_id(grid, self.element[row]),
            "position": float(self.position[row]) if on_line else None,
            "type": FAULT_TYPES[self.type[row]],
            "resistance_ohm": float(self.ohm[row]),
            "arc": bool(self.arc[row]),
        }

    def words(self, grid: Grid, row: int) -> str:
        """Such as "an AG fault of 10 ohm on line 4-25-1, 2% from Hama"."""
        element, position, name = self.element[row], self.position[row], FAULT_TYPES[self.type[row]]
        kind = f"{'an' if name[0] == 'A' else 'a'} {name} fault"
        if self.ohm[row]:
            kind += f" of {self.ohm[row]:.3g} ohm{' and an arc' if self.arc[row] else ''}"
        else:
            kind = f"{'an arcing' if self.arc[row] else 'a bolted'} {name} fault"
        if element >= len(grid.branches):
            place = "at the tap" if is_tap(grid, element) else "on the busbar"
            return f"{kind} {place} at {grid.bus_label(element - len(grid.branches))}"
        nearer = (grid.branches.from_bus if position <= 0.5 else grid.branches.to_bus)[element]
        share = 100 * min(position, 1 - position)
        end = self.open_end[row]
        state = "" if end == NONE else f", open at {grid.bus_label(grid.breakers.bus[end])}"
        return f"{kind} on {branch_label(grid, element)}, {share:.3g}% from {grid.bus_label(nearer)}{state}"


@dataclass(frozen=True)
class FaultPlan:
    """The faults to put on each line and busbar."""

    positions: Sequence[float]
    types: Sequence[int] = (AG, BC, BCG, ABC)
    resistances: Sequence[FaultResistance] = (BOLTED, ARC_AND_TOWER)
    tower_everywhere: bool = False
    """The towers' ohms are also tried between phases, where a tree or a fire can add as much, and on busbars."""

    def faults(self, elements: Ints, tower_ohm: Floats) -> FaultCases:
        """`tower_ohm` is per branch. A busbar has one position, and stands on the station's earth mat."""
        shape = len(elements), len(self.positions), len(self.resistances), len(self.types)
        which, place, resistance, kind = np.indices(shape).reshape(4, -1)
        on_line = elements[which] < len(tower_ohm)
        which, place, resistance, kind = (each[on_line | (place == 0)] for each in (which, place, resistance, kind))
        element, kind = elements[which], np.array(self.types, dtype=np.intp)[kind]
        ohm, arc, towers = np.array([(each.ohm, each.arc, each.tower) for each in self.resistances]).T[:, resistance]
        at_bus_ohm = np.median(tower_ohm) if self.tower_everywhere and len(tower_ohm) else 0.0
        footing_ohm = np.append(tower_ohm, at_bus_ohm)[np.minimum(element, len(tower_ohm))]
        ohm = ohm + towers * footing_ohm * ((kind == AG) | (kind == BCG) | self.tower_everywhere)
        position = np.array(self.positions, dtype=float)[place] * (element < len(tower_ohm))
        nothing = np.full(len(element), NONE)
        return FaultCases(element, position, kind, ohm, arc > 0, nothing, nothing, nothing, np.zeros_like(element))


def element_id(grid: Grid, element: int) -> str:
    count = len(grid.branches)
    return str(grid.branches.id[element] if element < count else grid.buses.id[element - count])


def is_tap(grid: Grid, element: int) -> bool:
    return bool(taps(grid)[element])


@lru_cache(maxsize=4)
def taps(grid: Grid) -> Bools:
    """Per element: it is a bus at which sections of a line meet with no breaker."""
    unswitched = grid.breakers.bus[np.flatnonzero(~grid.lines.has_breaker)]
    return np.bincount(len(grid.branches) + unswitched, minlength=len(grid.branches) + len(grid.buses)) > 1


def live_elements(topology: Topology) -> Bools:
    """Per element, whether it can be faulted: the live busbars, and the lines that are live from one end or both."""
    grid, branches = topology.grid, topology.grid.branches
    has_kv = grid.buses.base_kv > 0
    lines = branches.is_line & ~branches.is_tie & has_kv[branches.from_bus] & (branches.x_pu > 0)
    lines &= topology.branch_on | (open_ends(topology) != NONE)
    return np.concatenate([lines, topology.bus_on & (grid.buses.kind == "bus") & has_kv])


def open_ends(topology: Topology) -> Ints:
    """Per branch that is live from one end only, the breaker at its open end; NONE for all others."""
    count, breakers = len(topology.from_bus), topology.grid.breakers
    at_from, at_to = topology.closed[breakers.from_ends], topology.closed[breakers.to_ends]
    rows = np.where(topology.from_bus != topology.to_bus, np.arange(count), NONE)
    from_only = at_from & ~at_to & topology.bus_live[topology.from_bus] & (rows != NONE)
    to_only = at_to & ~at_from & topology.bus_live[topology.to_bus]
    return np.where(from_only, rows + count, np.where(to_only, rows, NONE))
