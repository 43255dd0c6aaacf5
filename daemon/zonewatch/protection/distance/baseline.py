"""A topology that has been worked out, and the few relays at which the next one differs from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.topology import Topology
from zonewatch.protection.distance.junctions import Junctions
from zonewatch.protection.layout import Ends, RelayLayout, RelayStatus


@dataclass(frozen=True, eq=False)
class Baseline:
    """The networks of a topology whose settings are known, from which the next topology is worked out."""

    layout: RelayLayout
    network: FaultNetwork
    ends: Ends
    status: Ints
    """Per relay, as far as the topology tells."""
    drift: Floats
    """Per bus, a bound on the movement since its relays were last worked out: small steps cannot add up unseen."""

    def difference(self, topology: Topology, tolerance: float) -> Difference:
        """A relay is stale where its far bus gained or lost an element, or where the impedances around it moved."""
        layout, before, network = self.layout, self.ends, self.network.switched(topology)
        ends = layout.ends(topology)
        status = layout.status(topology, ends)
        drift = self.drift + network.movement(self.network)
        moved = drift > tolerance
        switched = np.flatnonzero((ends.on != before.on) | (ends.near != before.near) | (ends.far != before.far))
        moved[ends.near[switched]] = moved[before.near[switched]] = True
        return Difference(
            after=Baseline(layout, network, ends, status, np.where(moved, 0.0, drift)),
            stale=moved[ends.near[layout.far_end]] | (status != self.status),
            junctions=Junctions(layout, ends, network.z1, moved, status == RelayStatus.OK),
        )


@dataclass(frozen=True, eq=False)
class Difference:
    """A new topology, and the relays whose settings must be calculated again for it."""

    after: Baseline
    stale: Bools
    """Per relay, whether the earlier results no longer hold."""
    junctions: Junctions
    """The far buses of the stale relays that are in service and have a source."""


def whole(layout: RelayLayout, network: FaultNetwork, pause: Callable[[], None] = lambda: None) -> Difference:
    """The difference in which every relay is stale: for working a topology out from scratch."""
    topology = network.topology
    ends = layout.ends(topology)
    status = layout.status(topology, ends)
    for zbus in (network.z1, network.z0):
        pause()
        zbus.store()
    pause()
    return Difference(
        after=Baseline(layout, network, ends, status, np.zeros(len(topology.bus_of))),
        stale=np.ones(len(status), dtype=bool),
        junctions=Junctions(layout, ends, network.z1, topology.bus_on, status == RelayStatus.OK),
    )
