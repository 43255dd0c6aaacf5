"""Contingencies: single branches and generators, three-winding transformers, busbars and the model's own list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints, Texts
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any
from zonewatch.security.options import SecurityOptions

Kind = Literal["branch", "generator", "transformer", "dc_link", "busbar", "listed"]
BUSBAR_PREFIX = "bus:"
_FEW = 50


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

    def ids_of(self, numbers: Ints) -> Texts | list[str]:
        """As `id[numbers]`, without putting all the ids together for the sake of a few."""
        return self.id[numbers] if len(numbers) > _FEW else [self[number].id for number in numbers.tolist()]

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
    """The outages that the options ask for, of what is in service now.

    Ids are unique: a listed outage that bears the id of a branch, generator or transformer takes its place.
    """
    topology, grid, catalogue = snapshot.topology, snapshot.grid, _catalogue(snapshot.grid)
    in_service = branches_in_service(topology) & options.branch_outages
    running = topology.generator_on & options.generator_outages
    others = catalogue.transformers(in_service) | _dc_links(grid, np.flatnonzero(running & ~grid.generators.is_source))
    branches, generators = in_service & ~catalogue.is_leg, running & grid.generators.is_source
    if options.busbar_outages:
        busbars = (catalogue.busbar(topology, bus) for bus in catalogue.busbars if topology.bus_live[bus])
        others |= {busbar.id: busbar for busbar in busbars}
    if options.listed_outages and (listed := catalogue.listed(topology)):
        others = {name: other for name, other in others.items() if name not in listed} | listed
        for chosen, table in (branches, grid.branches), (generators, grid.generators):
            chosen[[table.index[name] for name in listed if name in table.index]] = False
    return Outages(grid, np.flatnonzero(branches), np.flatnonzero(generators), tuple(others.values()))


def named_outages(snapshot: Snapshot, names: Iterable[str]) -> Outages:
    """Outages by id: a listed one, a branch, generator, three-winding transformer, DC link or breaker, or `bus:ID`."""
    topology, grid, catalogue = snapshot.topology, snapshot.grid, _catalogue(snapshot.grid)
    listed = _dc_links(grid, np.flatnonzero(~grid.generators.is_source)) | catalogue.listed(topology)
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
            others.append(catalogue.busbar(topology, grid.buses.index[name.removeprefix(BUSBAR_PREFIX)]))
        elif breakers := grid.breakers.find(name):
            others.append(Contingency(name, "listed" if len(breakers) == 1 else "transformer", tuple(breakers)))
        else:
            known = [*listed, *grid.branches.index, *grid.generators.index, *(BUSBAR_PREFIX + grid.buses.id)]
            remedy = did_you_mean(name, known) if len(problems) < 3 else ""
            problems.append(Problem(f"the grid has no outage {name!r}", remedy=remedy))
    raise_if_any(problems)
    return Outages(grid, np.array(branches, dtype=np.intp), np.array(generators, dtype=np.intp), tuple(others))


def branches_in_service(topology: Topology) -> Bools:
    """Closed at both ends and live. Unlike `branch_on`, this includes the branches of zero impedance."""
    return topology.branch_closed & topology.bus_live[topology.from_bus]


def _dc_links(grid: Grid, terminals: Ints) -> dict[str, Contingency]:
    """The terminals LINK@BUS of one link go out together."""
    ends: dict[str, list[int]] = {}
    for terminal in terminals.tolist():
        name = grid.generators.id[terminal]
        ends.setdefault(name.rpartition("@")[0] or name, []).append(terminal + grid.breakers.generators.start)
    return {name: Contingency(name, "dc_link", tuple(breakers)) for name, breakers in ends.items()}


class _Catalogue:
    """A grid's outages of several elements, read once for each grid."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.is_leg: Bools = grid.branches.transformer.astype(bool)
        self.busbars: list[int] = np.flatnonzero(grid.buses.kind == "bus").tolist()
        self._legs: dict[str, list[int]] = {}
        for leg in np.flatnonzero(self.is_leg).tolist():
            self._legs.setdefault(grid.branches.transformer[leg], []).append(leg)
        self._whole = {name: self._transformer(name, legs) for name, legs in self._legs.items()}

    def transformers(self, in_service: Bools) -> dict[str, Contingency]:
        """Each three-winding transformer with those of its legs that are in service."""
        found = dict(self._whole)
        for name in set(self._grid.branches.transformer[self.is_leg & ~in_service]):
            found[name] = self._transformer(name, [leg for leg in self._legs[name] if in_service[leg]])
        return {name: outage for name, outage in found.items() if outage.breakers}

    def busbar(self, topology: Topology, bus: int) -> Contingency:
        """A fault takes out all that closed disconnectors join to the busbar, since only breakers can clear it."""
        grid, zone, opened = self._grid, [bus], set[int]()
        for node in zone:
            for breaker, beyond, is_disconnector in self._breakers_at[node]:
                if not topology.closed[breaker]:
                    continue
                opened ^= {breaker}  # A switch with both ends in the zone is met twice, and stays closed.
                if is_disconnector and beyond not in zone:
                    zone.append(beyond)
        return Contingency(BUSBAR_PREFIX + grid.buses.id[bus], "busbar", tuple(sorted(opened)))

    def listed(self, topology: Topology) -> dict[str, Contingency]:
        found = {}
        for outage, busbars in self._listed:
            cleared = tuple(breaker for bus in busbars for breaker in self.busbar(topology, bus).breakers)
            found[outage.id] = replace(outage, breakers=outage.breakers + cleared) if cleared else outage
        return found

    def _transformer(self, name: str, legs: list[int]) -> Contingency:
        to_end = self._grid.breakers.to_ends.start
        return Contingency(name, "transformer", tuple(end for leg in legs for end in (leg, leg + to_end)))

    @cached_property
    def _breakers_at(self) -> list[list[tuple[int, int, bool]]]:
        """Per bus: each breaker or switch, the bus on its other side, and whether it is a disconnector."""
        breakers, switches = self._grid.breakers, self._grid.switches
        at: list[list[tuple[int, int, bool]]] = [[] for _ in range(len(self._grid.buses))]
        for breaker, bus in enumerate(breakers.bus[: breakers.switches.start].tolist()):
            at[bus].append((breaker, -1, False))
        rows = zip(switches.from_bus.tolist(), switches.to_bus.tolist(), switches.kind, strict=True)
        for breaker, (a, b, kind) in enumerate(rows, breakers.switches.start):
            at[a].append((breaker, b, kind == "disconnector"))
            at[b].append((breaker, a, kind == "disconnector"))
        return at

    @cached_property
    def _listed(self) -> list[tuple[Contingency, list[int]]]:
        """Each without its busbars, whose breakers depend on the disconnectors, and those busbars."""
        grid, table = self._grid, self._grid.contingencies
        parts: dict[str, tuple[list[int], list[int], list[int]]] = {}
        for name, element, kind in zip(table.contingency, table.element, table.kind, strict=True):
            breakers, loads, busbars = parts.setdefault(name, ([], [], []))
            if kind == "load":
                loads.append(_row(grid.loads.index, name, element, kind))
            elif kind == "bus":
                busbars.append(_row(grid.buses.index, name, element, kind))
            else:
                breakers += grid.breakers.resolve([element]).tolist()
        return [
            (Contingency(name, "listed", tuple(breakers), tuple(loads)), busbars)
            for name, (breakers, loads, busbars) in parts.items()
        ]


_catalogue = lru_cache(maxsize=4)(_Catalogue)


def _row(index: Mapping[str, int], contingency: str, element: str, kind: str) -> int:
    if element not in index:
        rule = f"the grid has no {kind} {element!r}"
        raise InputError(Problem(rule, place=f"contingency {contingency!r}", remedy=did_you_mean(element, index)))
    return index[element]
