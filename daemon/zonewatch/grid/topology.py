"""From switch states to electrical buses and islands.

The numbering of buses never changes. Buses that closed switches join are all represented by one of them, and the
others stay empty. So every matrix keeps its size, and a bus split is a small change to it like any other switching.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Topology:
    """How the grid is connected. All arrays have the rows of the model's tables."""

    grid: Grid
    closed: Bools
    """Per breaker."""
    bus_of: Ints
    """Per bus, the one that represents its electrical bus."""
    from_bus: Ints
    to_bus: Ints
    """Per branch, the electrical bus at each end."""
    branch_closed: Bools
    """Both of its own breakers are closed."""
    branch_on: Bools
    """Closed, live, and between two different electrical buses: it belongs in the network matrices."""
    generator_on: Bools
    """Closed and live."""
    island: Ints
    """Per bus, the number of its island, or -1 where no source reaches it."""
    reference_bus: Ints
    reference_generator: Ints
    """Per island, what holds the angle and takes the mismatch."""
    source_order: Ints
    """The closed generators that can be a reference, best first. Each island takes its first."""
    search_order: Ints
    """The live electrical buses in depth-first order, island by island from each reference."""
    reached_from: Ints
    """For each of those, the bus from which the search came to it; -1 for a reference."""

    @cached_property
    def bus_live(self) -> Bools:
        return self.island >= 0

    @cached_property
    def bus_on(self) -> Bools:
        """Live, and the representative of its electrical bus: it belongs in the network matrices."""
        return np.asarray(self.bus_live & (self.bus_of == np.arange(len(self.bus_of))))

    @cached_property
    def island_size(self) -> Ints:
        """Per island, its number of electrical buses."""
        return np.diff(np.flatnonzero(self.reached_from < 0), append=len(self.search_order))

    @cached_property
    def generator_bus(self) -> Ints:
        return self.bus_of[self.grid.generators.bus]

    @cached_property
    def load_on(self) -> Bools:
        return self.grid.loads.in_service & self.bus_live[self.grid.loads.bus]

    @cached_property
    def bus_marked(self) -> Bools:
        """The electrical buses that hold one of the model's reference buses."""
        return _marked(self.grid, self.bus_of)

    @cached_property
    def chosen_references(self) -> Ints:
        """Reference buses that we had to choose, because their island has none that works."""
        return self.reference_bus[~self.bus_marked[self.reference_bus]]

    @cached_property
    def branch_open_ended(self) -> Bools:
        """Live branches that end at an open switch with nothing else there: a node-breaker model's open line."""
        grid, size = self.grid, len(self.bus_of)
        open_switch = ~self.closed[grid.breakers.switches]
        if not open_switch.any():
            return np.zeros(len(grid.branches), dtype=bool)
        stub = np.zeros(size, dtype=bool)
        stub[self.bus_of[grid.switches.from_bus[open_switch]]] = True
        stub[self.bus_of[grid.switches.to_bus[open_switch]]] = True
        for buses in (grid.generators.bus, grid.loads.bus, grid.shunts.bus):
            stub[self.bus_of[buses]] = False
        ends = np.concatenate([self.from_bus[self.branch_on], self.to_bus[self.branch_on]])
        stub &= np.bincount(ends, minlength=size) == 1
        return self.branch_on & (stub[self.from_bus] | stub[self.to_bus])

    def sum_by_bus(self, buses: Ints, values: Floats) -> Floats:
        """Add up values that belong to the model's buses at the electrical buses."""
        return np.bincount(self.bus_of[buses], values, len(self.bus_of)).astype(np.float64, copy=False)

    def sum_by_island(self, at_buses: Floats) -> Floats:
        """Add up values that belong to the electrical buses. Each island is one run of the search."""
        return np.add.reduceat(at_buses[self.search_order], np.flatnonzero(self.reached_from < 0))


def process_topology(grid: Grid, closed: Bools) -> Topology:
    breakers, branches = grid.breakers, grid.branches
    branch_closed = closed[breakers.from_ends] & closed[breakers.to_ends]
    bus_of = _join_buses(grid, closed[breakers.switches], branch_closed & branches.is_tie)
    from_bus, to_bus = bus_of[branches.from_bus], bus_of[branches.to_bus]
    source_order = _rank_sources(grid, bus_of, closed[breakers.generators])
    source_bus = bus_of[grid.generators.bus[source_order]]
    search_order, came_from = _search(len(bus_of), from_bus[branch_closed], to_bus[branch_closed], source_bus)
    is_reference = came_from < 0
    island = np.full(len(bus_of), -1, dtype=np.intp)
    island[search_order] = np.cumsum(is_reference) - 1
    island = island[bus_of]
    return Topology(
        grid=grid,
        closed=closed,
        bus_of=bus_of,
        from_bus=from_bus,
        to_bus=to_bus,
        branch_closed=branch_closed,
        branch_on=branch_closed & (island[from_bus] >= 0) & (from_bus != to_bus),
        generator_on=closed[breakers.generators] & (island[grid.generators.bus] >= 0),
        island=island,
        reference_bus=search_order[is_reference],
        reference_generator=source_order[~came_from[is_reference]],
        source_order=source_order,
        search_order=search_order,
        reached_from=np.maximum(came_from, -1),
    )


def _search(size: int, a: Ints, b: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """The buses that links reach from each start in turn, depth first, and whence each was reached: ~k for start k.

    Added node k leads to start k and then to added node k + 1, so that one search covers all islands.
    """
    added, count = size + np.arange(len(starts)), size + len(starts) + 1
    tails, heads = np.concatenate([a, b, added, added]), np.concatenate([b, a, starts, added + 1], dtype=np.int32)
    by_tail = np.argsort(tails.astype(np.min_scalar_type(count)), kind="stable")
    first = np.append(0, np.cumsum(np.bincount(tails, minlength=count))).astype(np.int32)
    graph = csr_array((np.ones(len(tails)), heads[by_tail], first), shape=(count, count))
    order, predecessor = depth_first_order(graph, size, directed=True)
    order = order[order < size].astype(np.intp)
    came_from = predecessor[order].astype(np.intp)
    return order, np.where(came_from < size, came_from, ~(came_from - size))


def _join_buses(grid: Grid, switch_closed: Bools, tie_closed: Bools) -> Ints:
    """Represent each joined group by its busbar with the most switches, so that opening a bay moves only that bay."""
    switches, branches, size = grid.switches, grid.branches, len(grid.buses)
    a = np.concatenate([switches.from_bus[switch_closed], branches.from_bus[tie_closed]])
    b = np.concatenate([switches.to_bus[switch_closed], branches.to_bus[tie_closed]])
    if not len(a):
        return np.arange(size)
    group = components(size, a, b)
    preferred, best = _by_preference(grid), np.full(group.max() + 1, size)
    np.minimum.at(best, group[preferred], np.arange(size))
    return np.asarray(preferred[best][group])


@lru_cache(maxsize=4)
def _by_preference(grid: Grid) -> Ints:
    ends = np.concatenate([grid.switches.from_bus, grid.switches.to_bus])
    return np.lexsort((-np.bincount(ends, minlength=len(grid.buses)), grid.buses.kind != "bus"))


def _marked(grid: Grid, bus_of: Ints) -> Bools:
    marked = np.zeros(len(bus_of), dtype=bool)
    marked[bus_of[grid.buses.is_reference]] = True
    return marked


def _rank_sources(grid: Grid, bus_of: Ints, generator_closed: Bools) -> Ints:
    """Those at a marked reference bus in the model's order, then the others by size."""
    generators = grid.generators
    sources = np.flatnonzero(generator_closed & grid.holds_island)
    marked = _marked(grid, bus_of)[bus_of[generators.bus[sources]]]
    return sources[np.lexsort((np.where(marked, 0.0, -generators.p_max_mw[sources]), ~marked))]
