"""Bridges: the branches whose loss splits an island, and what lies beyond each.

Number the buses in depth-first order from each island's reference. Every branch outside that tree then joins a bus to
one of its ancestors, so a tree branch is a bridge exactly when no such branch leaves the subtree below it (Tarjan,
1974). A subtree is a run of consecutive numbers, so every sum over one is a difference of two running sums.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Bridges:
    """A bridge's far side is the one away from the reference: the buses with start <= position < stop."""

    is_bridge: Bools
    """Per branch. Ties are never marked, since they lie inside one electrical bus."""
    position: Ints
    """Per electrical bus; 0 where it is dead or empty."""
    branch: Ints
    far_bus: Ints
    start: Ints
    stop: Ints
    """These four are per bridge."""

    def sum_beyond(self, at_buses: Floats) -> Floats:
        """Per bridge, the sum over its far side."""
        running = np.cumsum(np.bincount(self.position, at_buses, len(self.position) + 1))
        return np.asarray(running[self.stop - 1] - running[self.start - 1])

    def first_beyond(self, buses: Ints) -> Ints:
        """Per bridge, the place in `buses` of the first that lies on its far side, or -1."""
        first = np.full(len(self.position) + 2, len(buses))
        np.minimum.at(first, self.position[buses], np.arange(len(buses)))
        order = np.argsort(self.start)
        found = np.empty(len(order), dtype=np.intp)
        found[order] = np.minimum.reduceat(first, np.column_stack([self.start, self.stop])[order].ravel())[::2]
        return np.where(found < len(buses), found, -1)


def find_bridges(topology: Topology) -> Bridges:
    on = np.flatnonzero(topology.branch_on)
    from_bus, to_bus = topology.from_bus[on], topology.to_bus[on]
    bus_at, position, parent = _search(len(topology.bus_of), from_bus, to_bus, topology.reference_bus)
    lower = np.maximum(position[from_bus], position[to_bus])
    upper = np.minimum(position[from_bus], position[to_bus])
    stop = _subtree_ends(parent)
    # Each branch adds 1 at its lower end and takes 1 from its upper end: a subtree's sum counts those that leave it.
    running = np.cumsum(np.bincount(lower, minlength=len(parent)) - np.bincount(upper, minlength=len(parent)))
    alone = (parent[lower] == upper) & (running[stop[lower] - 1] - running[lower - 1] == 1)
    is_bridge = np.zeros(len(topology.branch_on), dtype=bool)
    is_bridge[on[alone]] = True
    start = lower[alone]
    return Bridges(is_bridge, position, on[alone], bus_at[start], start, stop[start])


def _search(size: int, a: Ints, b: Ints, references: Ints) -> tuple[Ints, Ints, Ints]:
    """The bus at each position, the position of each bus, and each position's parent. An added root is at 0."""
    tails = np.concatenate([a, b, np.full(len(references), size)])
    heads = np.concatenate([b, a, references])
    order = np.argsort(tails.astype(np.min_scalar_type(size)), kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(tails, minlength=size + 1)))
    rows = np.ones(len(tails)), heads[order].astype(np.int32), starts.astype(np.int32)
    graph = csr_array(rows, shape=(size + 1, size + 1))
    bus_at, predecessor = depth_first_order(graph, size, directed=True)
    position = np.zeros(size + 1, dtype=np.intp)
    position[bus_at] = np.arange(len(bus_at))
    predecessor[size] = size
    return bus_at.astype(np.intp), position[:size], position[predecessor[bus_at]]


def _subtree_ends(parent: Ints) -> Ints:
    """One past each subtree's last position: follow the last child down to a leaf, doubling the stride each time."""
    last = np.arange(len(parent))
    np.maximum.at(last, parent, np.arange(len(parent)))
    while not np.array_equal(further := last[last], last):
        last = further
    return last + 1
