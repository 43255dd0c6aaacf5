"""The grid as its owner describes it. It never changes: what SCADA reports goes into a `Snapshot`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, get_type_hints

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.breakers import Breakers
from zonewatch.grid.columns import Table
from zonewatch.grid.lines import ProtectedLines
from zonewatch.grid.network import (
    Branches,
    Buses,
    Contingencies,
    CostPoints,
    Couplings,
    EarthingSwitches,
    Generators,
    Loads,
    Motors,
    Shunts,
    Switches,
)
from zonewatch.grid.overcurrent import OvercurrentGroups, OvercurrentRelays
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Groups, Relays


@dataclass(frozen=True)
class Note:
    """Something about the model that its user should know, though it is no error."""

    kind: Literal["assumed", "ignored", "warning"]
    text: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.text}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    name: str
    base_mva: float = 100.0
    frequency_hz: float = 50.0
    buses: Buses
    branches: Branches = field(default_factory=Branches.of)
    generators: Generators = field(default_factory=Generators.of)
    cost_points: CostPoints = field(default_factory=CostPoints.of)
    loads: Loads = field(default_factory=Loads.of)
    shunts: Shunts = field(default_factory=Shunts.of)
    motors: Motors = field(default_factory=Motors.of)
    switches: Switches = field(default_factory=Switches.of)
    earthing_switches: EarthingSwitches = field(default_factory=EarthingSwitches.of)
    couplings: Couplings = field(default_factory=Couplings.of)
    contingencies: Contingencies = field(default_factory=Contingencies.of)
    relay_schemes: RelaySchemes = field(default_factory=RelaySchemes.of)
    relays: Relays = field(default_factory=Relays.of)
    groups: Groups = field(default_factory=Groups.of)
    relay_zones: RelayZones = field(default_factory=RelayZones.of)
    overcurrent_relays: OvercurrentRelays = field(default_factory=OvercurrentRelays.of)
    overcurrent_groups: OvercurrentGroups = field(default_factory=OvercurrentGroups.of)
    notes: tuple[Note, ...] = ()

    @cached_property
    def breakers(self) -> Breakers:
        return Breakers(self)

    @cached_property
    def lines(self) -> ProtectedLines:
        return ProtectedLines(self)

    @cached_property
    def relay_breaker(self) -> Ints:
        """For each relay, the number of its breaker. Main 1 and Main 2 share one."""
        names = np.where(self.relays.main_1 == "", self.relays.id, self.relays.main_1)
        return np.array([self.breakers.index[name] for name in names.tolist()], dtype=np.intp)

    @cached_property
    def relay_twin(self) -> Ints:
        """For each relay, the other one on its line end, or -1."""
        second, twin = np.flatnonzero(self.relays.main_1 != ""), np.full(len(self.relays), -1)
        twin[second] = [self.relays.index[name] for name in self.relays.main_1[second].tolist()]
        twin[twin[second]] = second
        return twin

    @cached_property
    def relay_scheme(self) -> Ints:
        """For each relay, its row in the table of schemes, or -1."""
        schemes, scheme = self.relay_schemes, np.full((len(self.branches), 2), -1)
        scheme[self.lines.line_of[schemes.line], schemes.main - 1] = np.arange(len(schemes))
        own = scheme[self.lines.line_of[self.relay_branch], (self.relays.main_1 != "").astype(np.intp)]
        return np.where(self.lines.has_breaker[self.relay_breaker], own, -1)

    @cached_property
    def relay_branch(self) -> Ints:
        """For each relay, the line that it protects, or that line's first section."""
        return self.relay_breaker % max(len(self.branches), 1)

    @cached_property
    def relay_at_from(self) -> Bools:
        return self.relay_breaker < len(self.branches)

    @cached_property
    def holds_island(self) -> Bools:
        """Per generator, whether it can keep an island alive.

        A converter that loses the grid shuts down, whether or not SCADA hears of it. It counts as forming the grid only
        at a reference bus, or in a model that has nothing else.
        """
        generators = self.generators
        able = generators.is_source & ((generators.kind != "converter") | self.buses.is_reference[generators.bus])
        return np.asarray(able if able.any() else generators.is_source)

    def with_default_relays(self, at_taps: bool = False) -> Grid:
        """This grid with a distance relay at the breakers of every line of positive reactance, and no other."""
        branches = self.branches
        lines = np.flatnonzero(branches.is_line & (branches.x_pu > 0) & ~branches.is_tie)
        ends = np.column_stack([lines, lines + len(branches)]).ravel()
        ends = ends if at_taps else ends[self.lines.has_breaker[ends]]
        return replace(self, relays=Relays.of(id=self.breakers.id[ends]))

    def bus_label(self, bus: int) -> str:
        """A bus as an operator knows it: by name where it has one."""
        return " ".join(self.buses.name[bus].split()) or f"bus {self.buses.id[bus]}"


TABLES: dict[str, type[Table]] = {
    name: kind for name, kind in get_type_hints(Grid).items() if isinstance(kind, type) and issubclass(kind, Table)
}
"""Every table of a `Grid` by its name there and in files. A table refers only to those declared before it."""
