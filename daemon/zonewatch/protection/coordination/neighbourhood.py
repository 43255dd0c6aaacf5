"""Which lines and busbars lie near each other. Elements are numbered as in `FaultCases`."""

from __future__ import annotations

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.topology import Topology


def elements_near(topology: Topology, buses: Ints, steps: int) -> Bools:
    """The branches within this many steps of the buses, open or not, and all buses that they reach.

    A line of several sections is one step.
    """
    lines = topology.grid.lines
    reached = np.zeros(len(topology.bus_of), dtype=bool)
    reached[topology.bus_of[buses]] = True
    branches = np.zeros(len(topology.from_bus), dtype=bool)
    for _ in range(steps):
        branches = reached[topology.from_bus] | reached[topology.to_bus]
        if not lines.is_plain.all():
            branches = lines.sections_with(branches)
        reached[topology.from_bus[branches]] = reached[topology.to_bus[branches]] = True
    return np.concatenate([branches, reached])


def neighbourly_rank(topology: Topology) -> Ints:
    """Per element, a rank that keeps neighbours together. Faults in that order share columns of Z."""
    rank = np.zeros(len(topology.bus_of), dtype=np.intp)
    rank[topology.search_order] = np.arange(len(topology.search_order))
    return np.append(np.maximum(rank[topology.from_bus], rank[topology.to_bus]), rank)
