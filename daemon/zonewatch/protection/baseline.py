"""One topology worked out in full, from which others differ at only some of the buses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.topology import Topology
from zonewatch.protection.junctions import Junctions
from zonewatch.protection.layout import Ends, Layout, Status


@dataclass(frozen=True, eq=False)
class Difference:
    network: FaultNetwork
    ends: Ends
    status: Ints
    """Per relay, as far as the topology tells."""
    stale: Bools
    """Per relay, whether the baseline's results no longer hold."""
    junctions: Junctions
    """It has those of the stale relays that are in service and have a source."""


def whole(layout: Layout, network: FaultNetwork) -> Difference:
    """A topology as it differs from nothing."""
    topology = network.topology
    ends = layout.ends(topology)
    status = layout.status(topology, ends)
    for zbus in (network.z1, network.z0):
        zbus.inverse.store()
    junctions = Junctions(layout, ends, network.z1, topology.bus_on, status == Status.OK)
    return Difference(network, ends, status, np.ones(len(status), dtype=bool), junctions)


@dataclass(frozen=True, eq=False)
class Baseline:
    layout: Layout
    network: FaultNetwork
    ends: Ends
    status: Ints

    @classmethod
    def of(cls, difference: Difference) -> Baseline:
        return cls(difference.junctions.layout, difference.network, difference.ends, difference.status)

    def difference(self, topology: Topology, tolerance: float) -> Difference:
        """A relay is stale where its far bus gained or lost an element, or where the impedances around it moved."""
        layout, before, network = self.layout, self.ends, self.network.switched(topology)
        ends = layout.ends(topology)
        status = layout.status(topology, ends)
        moved = network.moved(tolerance)
        switched = (ends.on != before.on) | (ends.near != before.near) | (ends.far != before.far)
        moved[ends.near[switched]] = moved[before.near[switched]] = True
        stale = moved[ends.near[layout.far_end]] | (status != self.status)
        return Difference(network, ends, status, stale, Junctions(layout, ends, network.z1, moved, status == Status.OK))
