"""A topology that has been worked out, and the few relays at which the next one differs from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.topology import Topology
from zonewatch.protection.distance.junctions import Junctions
from zonewatch.protection.distance.line_faults import LineFaults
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
        """A relay is stale where its far bus gained or lost an element, or where the impedances around it moved.

        If any bus of a line of several sections has moved, all have.
        """
        layout, before, network = self.layout, self.ends, self.network.switched(topology)
        ends = layout.ends(topology)
        status = layout.status(topology, ends)
        drift = self.drift + network.movement(self.network)
        moved = drift > tolerance
        switched = np.flatnonzero((ends.on != before.on) | (ends.near != before.near) | (ends.far != before.far))
        moved[ends.near[switched]] = moved[before.near[switched]] = True
        drift = np.where(moved, 0.0, drift)
        stale = moved[ends.near[layout.far_end]]
        if layout.has_sections:
            turned = np.flatnonzero((topology.closed != self.network.topology.closed)[: len(layout.last_end)])
            moved[ends.near[turned[layout.is_section[turned]]]] = True
            moved[ends.near[_on_lines_at(layout, ends, moved)]] = True
            stale = moved[ends.near[layout.far_end]] | _on_lines_at(layout, ends, moved)[layout.own_end]
            moved[ends.near[layout.far_end[stale]]] = True
            status = np.where(layout.on_tapped_line, self.status, status)
        return _difference(Baseline(layout, network, ends, status, drift), moved, stale, self.status)


@dataclass(frozen=True, eq=False)
class Difference:
    """A new topology, and the relays whose settings must be calculated again for it."""

    after: Baseline
    stale: Bools
    """Per relay, whether the earlier results no longer hold."""
    junctions: Junctions
    """The far buses of the stale relays that are in service and have a source, but for those of tapped lines."""
    tapped: Ints
    """The stale relays of tapped lines that are in service."""
    line_faults: LineFaults


def whole(layout: RelayLayout, network: FaultNetwork, pause: Callable[[], None] = lambda: None) -> Difference:
    """The difference in which every relay is stale: for working a topology out from scratch."""
    topology = network.topology
    ends = layout.ends(topology)
    status = layout.status(topology, ends)
    for zbus in (network.z1, network.z0):
        pause()
        zbus.store()
    pause()
    after = Baseline(layout, network, ends, status, np.zeros(len(topology.bus_of)))
    return _difference(after, topology.bus_on, np.ones(len(status), dtype=bool), status)


def of_one_relay(baseline: Baseline, relay: int) -> Difference:
    """The difference in which only this relay is stale: for looking at its steps."""
    layout, status = baseline.layout, baseline.status
    far_bus = np.arange(len(baseline.drift)) == baseline.ends.near[layout.far_end[relay]]
    return _difference(replace(baseline, status=status.copy()), far_bus, np.arange(len(status)) == relay, status)


def _difference(after: Baseline, buses: Bools, stale: Bools, status_before: Ints) -> Difference:
    """It completes the status of the stale relays on tapped lines."""
    layout, status, faults = after.layout, after.status, LineFaults(after.layout, after.network)
    tapped = np.flatnonzero(stale & layout.on_tapped_line)
    status[tapped] = [layout.tapped_status(faults.paths, relay) for relay in tapped.tolist()]
    stale, working = stale | (status != status_before), status == RelayStatus.OK
    junctions = Junctions(layout, after.ends, after.network.z1, buses, working & stale & ~layout.on_tapped_line)
    return Difference(after, stale, junctions, tapped[working[tapped]], faults)


def _on_lines_at(layout: RelayLayout, ends: Ends, buses: Bools) -> Bools:
    """Per end: it is on a line of several sections that touches one of these buses, or that a switching could."""
    sections = np.flatnonzero(layout.is_section)
    family, found = layout.grid.lines.family_of[layout.branch[sections]], np.zeros(len(ends), dtype=bool)
    found[sections] = np.isin(family, family[buses[ends.near[sections]]])
    return found
