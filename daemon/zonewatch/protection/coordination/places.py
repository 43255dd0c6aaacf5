"""The places of a study: which busbars lie behind transformers, and why some plant cannot be faulted."""

from __future__ import annotations

import numpy as np

from zonewatch.grid.arrays import Bools, Texts
from zonewatch.grid.topology import Topology
from zonewatch.protection.coordination.faults import live_elements


def behind_transformers(topology: Topology) -> Bools:
    """Per element: a busbar on a transformer's lower side, or with no line and a transformer of equal voltages."""
    grid, count = topology.grid, len(topology.from_bus)
    rows = np.flatnonzero(topology.branch_on & ~grid.branches.is_line)
    star = grid.buses.kind[topology.to_bus[rows]] == "star"
    unit = np.tile(np.where(star, count + topology.to_bus[rows], rows), 2)
    bus = np.append(topology.from_bus[rows], topology.to_bus[rows])
    winding = grid.buses.kind[bus] != "star"
    unit, bus = unit[winding], bus[winding]

    kv = grid.buses.base_kv[bus]
    highest = np.zeros(count + len(grid.buses))
    lowest = np.full(len(highest), np.inf)
    np.maximum.at(highest, unit, kv)
    np.minimum.at(lowest, unit, kv)
    lines = topology.branch_on & grid.branches.is_line
    has_line = np.isin(bus, [topology.from_bus[lines], topology.to_bus[lines]])
    behind = (kv < highest[unit]) | ((highest[unit] == lowest[unit]) & ~has_line)
    return np.isin(np.arange(len(highest)), count + bus[behind])


def why_not_faulted(topology: Topology) -> Texts:
    """Per element, the reason that it cannot be faulted, to follow "it is"; empty where it can."""
    grid, branches = topology.grid, topology.grid.branches
    no_kv = ~(grid.buses.base_kv > 0)
    bypassed = (topology.from_bus == topology.to_bus) & topology.bus_live[topology.from_bus]
    of_branches = {
        "a transformer": ~branches.is_line,
        "of zero impedance, and part of its busbar": branches.is_tie,
        "without a base kV": no_kv[branches.from_bus],
        "without a positive reactance": branches.x_pu <= 0,
        "bypassed by closed switches": bypassed,
    }
    of_buses = {"no busbar": grid.buses.kind != "bus", "without a base kV": no_kv}
    reasons = [np.select(list(each.values()), list(each), "dead") for each in (of_branches, of_buses)]
    live = live_elements(topology)
    live[len(branches) :] = live[len(branches) + topology.bus_of]
    return np.where(live, "", np.concatenate(reasons))
