"""Cuts: the local change to the DC matrix that a multiple outage makes, found without processing the topology.

A local search over switches and ties finds the new electrical buses, and one over all links the new islands. The answer
holds until something changes at a bus that a search saw.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.topology import Topology
from zonewatch.grid.wiring import wiring_of
from zonewatch.security.dc.network import GROUND_PU, series_susceptance_pu
from zonewatch.security.losses import real_buses
from zonewatch.security.outages import Contingency

NEW_BUS = -1


@dataclass(frozen=True, eq=False)
class Cut:
    """One outage's change to the matrix and the injections, at a few nodes. A node is an index into `buses`."""

    buses: tuple[int, ...]
    """Electrical buses, and NEW_BUS for each that splits off. Those start out as isolated, with 1 on the diagonal."""
    change_pu: Floats
    """What is added to the matrix. A part that comes apart is tied to ground, at its new reference if it has one."""
    unbalanced: Ints
    """Rows of a node, a power that it gains or loses, and 1 or -1. Powers: branches, buses, generators, loads."""
    moved: Ints
    """Rows of a branch that ends at a new bus, and its two nodes."""
    changed: Ints
    """The branches that are moved, opened or left dead."""
    lost_loads: Ints
    lost_generators: Ints
    islanding: bool
    rival: tuple[int, int]
    """A bus and a number of buses. If its island has no more than that, a part that is cut off may be the main one."""
    seen: Ints


class CutCache:
    """A cache of the last topology's cuts. It keeps those that the next topology leaves as they are."""

    def __init__(self, topology: Topology) -> None:
        self._last: tuple[Topology, dict[Contingency, Cut | None]] = topology, {}

    def remembered(self) -> list[tuple[int, ...]]:
        """The buses of each cached cut."""
        return [cut.buses for cut in self._last[1].values() if cut]

    def of(self, topology: Topology, outages: list[Contingency]) -> list[Cut | None]:
        """Each outage's cut; None for one that may move the reference, or part it from the main part of its island."""
        earlier, known = self._last
        touched, cutter = _touched(earlier, topology), _Cutter(topology)
        known = {outage: cut for outage, cut in known.items() if cut and not touched[cut.seen].any()}
        known |= {outage: cutter.cut(outage) for outage in outages if outage not in known}
        self._last = topology, known
        size = np.append(topology.island_size, 0)[topology.island]
        cuts = (known[outage] for outage in outages)
        return [None if not cut or 0 < size[cut.rival[0]] <= cut.rival[1] else cut for cut in cuts]


def _touched(was: Topology, now: Topology) -> Bools:
    """Per bus, whether anything about its electrical bus differs."""
    grid, wiring = now.grid, wiring_of(now.grid)
    touched = (was.bus_of != now.bus_of) | (was.bus_live != now.bus_live)
    touched[wiring.ends[wiring.closed(was) != wiring.closed(now)]] = True
    touched[grid.generators.bus[was.generator_on != now.generator_on]] = True
    touched[grid.generators.bus[np.setxor1d(was.reference_generator, now.reference_generator)]] = True
    return np.isin(now.bus_of, now.bus_of[touched])


class _Cutter:
    def __init__(self, topology: Topology) -> None:
        self._topology, self._grid, self._wiring = topology, topology.grid, wiring_of(topology.grid)
        self._susceptance_pu = series_susceptance_pu(self._grid)
        live = self._wiring.closed(topology) & topology.bus_live[self._wiring.ends[:, 0]]
        self._closed, self._solid = live.tobytes(), (live & self._wiring.is_solid).tobytes()

    @cached_property
    def _rank(self) -> dict[int, int]:
        return {unit: rank for rank, unit in enumerate(self._topology.source_order.tolist())}

    def cut(self, outage: Contingency) -> Cut | None:
        topology, grid, wiring = self._topology, self._grid, self._wiring
        breakers, first_unit = sorted(set(outage.breakers)), grid.breakers.generators.start
        opened = [link for link in dict.fromkeys(wiring.link_of[breakers].tolist()) if link >= 0]
        tripped = {it - first_unit for it in breakers if first_unit <= it < grid.breakers.generators.stop}
        seen = {*grid.breakers.bus[breakers].tolist(), *grid.loads.bus[list(outage.loads)].tolist()}
        new_bus, island = wiring.pieces(opened, self._solid, seen), wiring.pieces(opened, self._closed, seen)
        lost_units = tripped.union(*(wiring.generators_at.get(bus, ()) for bus in island))
        if self._moves_reference(lost_units, new_bus):
            return None
        nodes = _Nodes(topology, new_bus)
        changed = self._rewire(nodes, opened, new_bus)
        for unit in tripped:
            nodes.gain(nodes.after(grid.generators.bus[unit]), nodes.first_generator + unit, -1)
        for load in set(outage.loads):
            nodes.gain(nodes.after(grid.loads.bus[load]), nodes.first_load + load, 1)
        dead = self._ground(nodes, island, tripped)
        changed |= {link for bus in dead for link, _ in wiring.links_at[bus] if link < len(grid.branches)}
        alive = [bus for bus in island if bus not in dead]
        if len(set(topology.island[alive].tolist())) > 1:
            return None
        return Cut(
            buses=tuple(max(bus, NEW_BUS) for bus in nodes.place),
            change_pu=nodes.matrix(),
            unbalanced=_array(nodes.unbalanced).reshape(-1, 3),
            moved=_array(row for bus, row in nodes.moved if bus not in dead).reshape(-1, 3),
            changed=_array(changed),
            lost_loads=_array(set(outage.loads).union(*(wiring.loads_at.get(bus, ()) for bus in island))),
            lost_generators=_array(lost_units),
            islanding=bool(real_buses(grid)[list(island)].any()),
            rival=(alive[0], 2 * len(island)) if alive else (0, 0),
            seen=_array(seen),
        )

    def _moves_reference(self, lost_units: set[int], new_bus: dict[int, int]) -> bool:
        """Whether the reference is lost or moves to a new bus, or a split bus may put another unit first."""
        topology = self._topology
        units = lost_units.union(*(self._wiring.generators_at.get(bus, ()) for bus in new_bus))
        if not units.isdisjoint(topology.reference_generator.tolist()):
            return True
        return bool(topology.bus_marked[topology.bus_of[list(new_bus)]].any())

    def _rewire(self, nodes: _Nodes, opened: list[int], new_bus: dict[int, int]) -> set[int]:
        """Take out the opened branches, and move what is at each new bus. Returns the branches that it dealt with."""
        wiring = self._wiring
        links = {*opened, *(link for bus in new_bus for link, _ in wiring.links_at[bus])}
        branches = {link for link in links if self._closed[link] and not self._solid[link]}
        for branch in sorted(branches):
            (a, b), susceptance_pu = wiring.ends[branch].tolist(), self._susceptance_pu[branch]
            nodes.connect(branch, nodes.before(a), nodes.before(b), susceptance_pu, -1)
            if branch not in opened and (i := nodes.after(a)) != (j := nodes.after(b)):
                nodes.connect(branch, i, j, susceptance_pu, 1)
                nodes.moved.append((a, (branch, i, j)))
        for bus in new_bus:
            nodes.gain(nodes.before(bus), nodes.first_bus + bus, -1)
            nodes.gain(nodes.after(bus), nodes.first_bus + bus, 1)
        return branches

    def _ground(self, nodes: _Nodes, island: dict[int, int], tripped: set[int]) -> set[int]:
        """Tie each new island to ground. Returns the buses of those without a source."""
        dead = set[int]()
        for piece in set(island.values()):
            buses = [bus for bus in island if island[bus] == piece]
            units = (unit for bus in buses for unit in self._wiring.generators_at.get(bus, ()))
            if sources := [unit for unit in units if unit in self._rank and unit not in tripped]:
                nodes.ground(self._grid.generators.bus[min(sources, key=self._rank.__getitem__)])
            else:
                nodes.ground(buses[0])
                dead.update(buses)
        return dead


class _Nodes:
    """A cut's nodes and terms, while it is being made."""

    def __init__(self, topology: Topology, new_bus: dict[int, int]) -> None:
        self._bus_of, self._new_bus, grid = topology.bus_of, new_bus, topology.grid
        self.first_bus = len(grid.branches)
        self.first_generator = self.first_bus + len(grid.buses)
        self.first_load = self.first_generator + len(grid.generators)
        self.place: dict[int, int] = {}
        self.unbalanced: list[tuple[int, int, int]] = []
        self.moved: list[tuple[int, tuple[int, int, int]]] = []
        self._terms: list[tuple[int, int, float]] = []

    def before(self, bus: int) -> int:
        return self.place.setdefault(int(self._bus_of[bus]), len(self.place))

    def after(self, bus: int) -> int:
        if bus not in self._new_bus:
            return self.before(bus)
        return self.place.setdefault(~self._new_bus[bus], len(self.place))

    def gain(self, node: int, power: int, sign: int) -> None:
        self.unbalanced.append((node, power, sign))

    def connect(self, branch: int, i: int, j: int, susceptance_pu: float, sign: int) -> None:
        b = sign * susceptance_pu
        self._terms += [(i, i, b), (j, j, b), (i, j, -b), (j, i, -b)]
        self.unbalanced += [(i, branch, -sign), (j, branch, sign)]

    def ground(self, bus: int) -> None:
        self._terms.append((self.after(bus), self.after(bus), GROUND_PU))

    def matrix(self) -> Floats:
        matrix = np.diag([-1.0 if bus < 0 else 0.0 for bus in self.place])
        for i, j, value in self._terms:
            matrix[i, j] += value
        return matrix


def _array(items: Iterable[object]) -> Ints:
    return np.array(list(items), dtype=np.intp)
