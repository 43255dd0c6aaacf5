"""A solved load flow, in the form that the fault networks take: they have no turns, and no ratio on a line."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from zonewatch.grid.arrays import Bools, Complexes, Floats
from zonewatch.grid.graphs import components
from zonewatch.grid.topology import Topology
from zonewatch.protection.coordination.circuit import Prefault

_HOUR_DEG = 30.0


def prefault_of(topology: Topology, voltage: Complexes, end_current: Complexes, generator_mva: Complexes) -> Prefault:
    """`voltage` is per bus and `end_current` into each branch end, in per unit. `generator_mva` is what each gives.

    Each bus is referred through the vector groups of transformers, and through the ratio that a line has between
    buses of different base voltages. Left in, that ratio would show as a voltage along the line during the fault.
    """
    grid, branches = topology.grid, topology.grid.branches
    at_generators = np.where(topology.generator_on, voltage[grid.generators.bus], 1)
    into_generators = -(generator_mva / grid.base_mva / at_generators).conj()
    current = np.append(end_current, into_generators)

    lag_deg = _summed(topology, topology.branch_on, _HOUR_DEG * np.round(branches.shift_deg / _HOUR_DEG))
    log_ratio = _summed(topology, topology.branch_on & branches.is_line, np.log(branches.tap))
    referral = np.exp(log_ratio + 1j * np.radians(lag_deg))
    return Prefault(voltage * referral, current / referral[grid.breakers.bus[: len(current)]].conj())


def _summed(topology: Topology, joins: Bools, step: Floats) -> Floats:
    """Per bus, the sum of the branches' steps, from side to to side, on a way from the first bus of its network.

    A step in a loop that has no other is left out: that of a phase shifter drives real current.
    """
    level_joins = joins & (step == 0)
    level = components(len(topology.bus_of), topology.from_bus[level_joins], topology.to_bus[level_joins])
    rows = np.flatnonzero(joins & (step != 0))
    a, b = level[topology.from_bus[rows]], level[topology.to_bus[rows]]
    between = dict(zip(zip(np.append(a, b), np.append(b, a), strict=True), [*step[rows], *-step[rows]], strict=True))

    total = np.zeros(level.max() + 1)
    graph = coo_array((np.ones(len(rows)), (a, b)), shape=(len(total), len(total))).tocsr()
    network = components(len(total), a, b)
    _, first = np.unique(network, return_index=True)
    for start in first[np.unique(network[a])]:
        order, came_from = breadth_first_order(graph, start, directed=False)
        for each in order[1:]:
            total[each] = total[came_from[each]] + between[came_from[each], each]
    return np.asarray(total[level[topology.bus_of]])
