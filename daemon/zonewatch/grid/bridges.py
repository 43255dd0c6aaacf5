"""Bridges: the branches whose loss splits an island, and what lies beyond each.

Number the buses in depth-first order from each island's reference. Every branch outside that tree then joins a bus to
one of its ancestors, so a tree branch is a bridge exactly when no such branch leaves the subtree below it (Tarjan,
1974). A subtree is a run of consecutive numbers, so every sum over one is a difference of two running sums.
"""

from dataclasses import dataclass

import numpy as np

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
    position, parent = _tree(topology)
    ends = position[topology.from_bus[on]], position[topology.to_bus[on]]
    lower, upper = np.maximum(*ends), np.minimum(*ends)
    stop = _subtree_ends(parent)
    # Each branch adds 1 at its lower end and takes 1 from its upper end: a subtree's sum counts those that leave it.
    running = np.cumsum(np.bincount(lower, minlength=len(parent)) - np.bincount(upper, minlength=len(parent)))
    hangs_by_one = np.append(False, running[stop[1:] - 1] - running[:-1] == 1)
    alone = np.flatnonzero(hangs_by_one[lower])
    alone = alone[parent[lower[alone]] == upper[alone]]
    is_bridge = np.zeros(len(topology.branch_on), dtype=bool)
    is_bridge[on[alone]] = True
    start = lower[alone]
    return Bridges(is_bridge, position, on[alone], topology.search_order[start - 1], start, stop[start])


def _tree(topology: Topology) -> tuple[Ints, Ints]:
    """The position of each bus, and each position's parent. A root above all references is at 0."""
    position = np.zeros(len(topology.bus_of) + 1, dtype=np.intp)
    position[topology.search_order] = np.arange(1, len(topology.search_order) + 1)
    return position[:-1], np.append(0, position[topology.reached_from])


def _subtree_ends(parent: Ints) -> Ints:
    """One past each subtree's last position: follow the last child down to a leaf, doubling the stride each time."""
    last = np.arange(len(parent))
    np.maximum.at(last, parent, np.arange(len(parent)))
    while not np.array_equal(further := last[last], last):
        last = further
    return last + 1
