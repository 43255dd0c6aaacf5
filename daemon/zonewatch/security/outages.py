"""What can go out: single branches and generators, three-winding transformers, busbars and the model's own list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from zonewatch.grid.arrays import Bools, Ints, Texts
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.inputs.errors import InputError, Problem, did_you_mean
from zonewatch.security.options import SecurityOptions

Kind = Literal["branch", "generator", "transformer", "dc_link", "busbar", "listed"]
BUSBAR_PREFIX = "bus:"


@dataclass(frozen=True)
class Contingency:
    """One outage: the breakers that open and the loads that drop, by their numbers."""

    id: str
    kind: Kind
    breakers: tuple[int, ...]
    loads: tuple[int, ...] = ()

    def apply(self, snapshot: Snapshot) -> Snapshot:
        """The grid just after this outage."""
        closed = snapshot.closed.copy()
        closed[list(self.breakers)] = False
        after = snapshot.with_closed(closed)
        if not self.loads:
            return after
        return replace(after, p_mw=self._without_loads(after.p_mw), q_mvar=self._without_loads(after.q_mvar))

    def _without_loads(self, injections: Injections) -> Injections:
        loads = injections.loads.copy()
        loads[list(self.loads)] = 0.0
        return replace(injections, loads=loads)


@dataclass(frozen=True, eq=False)
class Outages:
    """A list of outages: the single branches, then the single generators, then all others."""

    grid: Grid
    branches: Ints
    generators: Ints
    others: tuple[Contingency, ...] = ()

    def __len__(self) -> int:
        return self.single_count + len(self.others)

    @property
    def single_count(self) -> int:
        return len(self.branches) + len(self.generators)

    @cached_property
    def id(self) -> Texts:
        others = np.array([other.id for other in self.others], dtype=object)
        return np.concatenate([self.grid.branches.id[self.branches], self.grid.generators.id[self.generators], others])

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.id.tolist())}

    def __getitem__(self, number: int) -> Contingency:
        grid = self.grid
        if number < len(self.branches):
            row = int(self.branches[number])
            return Contingency(grid.branches.id[row], "branch", (row, row + grid.breakers.to_ends.start))
        if number < self.single_count:
            row = int(self.generators[number - len(self.branches)])
            return Contingency(grid.generators.id[row], "generator", (row + grid.breakers.generators.start,))
        return self.others[number - self.single_count]

    def __iter__(self) -> Iterator[Contingency]:
        return map(self.__getitem__, range(len(self)))

    @property
    def irregular(self) -> list[int]:
        """The numbers of those that change more than one entry of the network: ties, and all the others."""
        ties = np.flatnonzero(self.grid.branches.is_tie[self.branches])
        return [*ties.tolist(), *range(self.single_count, len(self))]

    def take(self, keep: Bools) -> Outages:
        branches, generators, others = np.split(keep, [len(self.branches), self.single_count])
        kept = tuple(other for other, wanted in zip(self.others, others, strict=True) if wanted)
        return Outages(self.grid, self.branches[branches], self.generators[generators], kept)


def list_outages(snapshot: Snapshot, options: SecurityOptions) -> Outages:
    """The outages that the options ask for, of what is in service now."""
    topology, grid = snapshot.topology, snapshot.grid
    in_service = branches_in_service(topology) & options.branch_outages
    is_leg = grid.branches.transformer.astype(bool)
    others = _transformers(grid, np.flatnonzero(in_service & is_leg))
    running = topology.generator_on & options.generator_outages
    others += _dc_links(grid, np.flatnonzero(running & ~grid.generators.is_source)).values()
    if options.busbar_outages:
        others += [
            _busbar(topology, int(bus)) for bus in np.flatnonzero(topology.bus_live & (grid.buses.kind == "bus"))
        ]
    if options.listed_outages:
        others += _listed(topology).values()
    generators = np.flatnonzero(running & grid.generators.is_source)
    return _without_repeats(Outages(grid, np.flatnonzero(in_service & ~is_leg), generators, tuple(others)))


def named_outages(snapshot: Snapshot, names: Iterable[str]) -> Outages:
    """Outages by id: a listed one, a branch, generator, three-winding transformer, DC link or breaker, or `bus:ID`."""
    topology, grid = snapshot.topology, snapshot.grid
    listed = _dc_links(grid, np.flatnonzero(~grid.generators.is_source)) | _listed(topology)
    branches, generators, others = [], [], []
    problems: list[Problem] = []
    for name in dict.fromkeys(names):
        if name in listed:
            others.append(listed[name])
        elif name in grid.branches.index:
            branches.append(grid.branches.index[name])
        elif name in grid.generators.index:
            generators.append(grid.generators.index[name])
        elif name.startswith(BUSBAR_PREFIX) and name.removeprefix(BUSBAR_PREFIX) in grid.buses.index:
            others.append(_busbar(topology, grid.buses.index[name.removeprefix(BUSBAR_PREFIX)]))
        elif breakers := grid.breakers.find(name):
            others.append(Contingency(name, "listed" if len(breakers) == 1 else "transformer", tuple(breakers)))
        else:
            known = [*listed, *grid.branches.index, *grid.generators.index, *(BUSBAR_PREFIX + grid.buses.id)]
            remedy = did_you_mean(name, known) if len(problems) < 3 else ""
            problems.append(Problem(f"the grid has no outage {name!r}", remedy=remedy))
    if problems:
        raise InputError(*problems)
    return Outages(grid, np.array(branches, dtype=np.intp), np.array(generators, dtype=np.intp), tuple(others))


def branches_in_service(topology: Topology) -> Bools:
    """Closed at both ends and live. Unlike `branch_on`, this includes the branches of zero impedance."""
    return topology.branch_closed & topology.bus_live[topology.from_bus]


def _transformers(grid: Grid, legs: Ints) -> list[Contingency]:
    ends: dict[str, list[int]] = {}
    for leg in legs.tolist():
        ends.setdefault(grid.branches.transformer[leg], []).extend([leg, leg + grid.breakers.to_ends.start])
    return [Contingency(name, "transformer", tuple(breakers)) for name, breakers in ends.items()]


def _dc_links(grid: Grid, terminals: Ints) -> dict[str, Contingency]:
    """The terminals LINK@BUS of one link go out together."""
    ends: dict[str, list[int]] = {}
    for terminal in terminals.tolist():
        name = grid.generators.id[terminal]
        ends.setdefault(name.rpartition("@")[0] or name, []).append(terminal + grid.breakers.generators.start)
    return {name: Contingency(name, "dc_link", tuple(breakers)) for name, breakers in ends.items()}


def _busbar(topology: Topology, bus: int) -> Contingency:
    """A fault takes out all that closed disconnectors join to the busbar, since only breakers can clear it."""
    grid = topology.grid
    switches, breakers = grid.switches, grid.breakers
    solid = topology.closed[breakers.switches] & (switches.kind == "disconnector")
    zone = np.arange(len(grid.buses)) == bus
    while (edge := solid & (zone[switches.from_bus] != zone[switches.to_bus])).any():
        zone[switches.from_bus[edge]] = zone[switches.to_bus[edge]] = True
    opens = zone[breakers.bus]
    opens[breakers.switches] = zone[switches.from_bus] != zone[switches.to_bus]
    opens[breakers.earthing] = False
    opened = np.flatnonzero(opens & topology.closed)
    return Contingency(BUSBAR_PREFIX + grid.buses.id[bus], "busbar", tuple(opened.tolist()))


def _listed(topology: Topology) -> dict[str, Contingency]:
    grid, table = topology.grid, topology.grid.contingencies
    parts: dict[str, tuple[list[int], list[int]]] = {}
    for name, element, kind in zip(table.contingency, table.element, table.kind, strict=True):
        breakers, loads = parts.setdefault(name, ([], []))
        if kind == "load":
            loads.append(_row(grid.loads.index, name, element, kind))
        elif kind == "bus":
            breakers += _busbar(topology, _row(grid.buses.index, name, element, kind)).breakers
        else:
            breakers += grid.breakers.resolve([element]).tolist()
    return {name: Contingency(name, "listed", tuple(ends), tuple(loads)) for name, (ends, loads) in parts.items()}


def _row(index: Mapping[str, int], contingency: str, element: str, kind: str) -> int:
    if element not in index:
        rule = f"the grid has no {kind} {element!r}"
        raise InputError(Problem(rule, place=f"contingency {contingency!r}", remedy=did_you_mean(element, index)))
    return index[element]


def _without_repeats(outages: Outages) -> Outages:
    """Ids are unique: a listed outage that bears the id of a branch, generator or transformer takes its place."""
    if not any(other.kind == "listed" for other in outages.others):
        return outages
    keep = np.zeros(len(outages), dtype=bool)
    keep[list(outages.index.values())] = True
    return outages.take(keep)
