"""All that the relays of some junctions need from the zero-sequence network, in per unit.

Nothing later looks at a network, so the junctions of many topologies can be joined and worked out together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.network import FaultNetwork, Faults
from zonewatch.grid.arrays import Bools, Complexes, Ints
from zonewatch.protection.distance.compensation import effective_z0
from zonewatch.protection.distance.junctions import Drops, Junctions
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import ArrayRows, members


@dataclass(frozen=True, eq=False)
class EarthAtFarBus(ArrayRows):
    """An earth fault at each relay's far bus: three terms as in `Sequence`, then the results of `effective_z0`."""

    fault_z: Complexes
    voltage: Complexes
    current: Complexes
    line_z0: Complexes
    parallel: Ints

    @classmethod
    def of(cls, network: FaultNetwork, junctions: Junctions) -> EarthAtFarBus:
        layout, relays, far_bus = junctions.layout, junctions.relays, junctions.near[junctions.e]
        line = layout.line[relays]
        zero = network.zero_at(line, layout.at_from[relays], Faults(far_bus, far_bus, np.zeros(len(line)), line))
        return cls(
            zero.fault_z, zero.voltage, zero.current, *effective_line_z0(network, layout, layout.own_end[relays])
        )


def effective_line_z0(network: FaultNetwork, layout: RelayLayout, starts: Ints) -> tuple[Complexes, Ints]:
    """`effective_z0` from each of these ends to the nearest other terminal."""
    carries = layout.carrying(network.topology)
    z0, state = effective_z0(network, layout.branch[starts], layout.terminal_bus, carries)
    if layout.has_sections:
        which, row = members(layout.way_start, starts)
        sections_z0, states = effective_z0(network, layout.branch[layout.way_end[row]], layout.terminal_bus, carries)
        z0[which] = 0
        np.add.at(z0, which, sections_z0)
        np.maximum.at(state, which, states)
    return z0, state


@dataclass(frozen=True, eq=False)
class EarthBeyond(ArrayRows):
    """Per pair of the junctions, for a fault at the fraction m along the next element.

    The relay has the voltage v0 + m (v1 + m v2) and the current i0 + m i1, with what coupled lines induce.
    """

    v0: Complexes
    v1: Complexes
    v2: Complexes
    i0: Complexes
    i1: Complexes
    earthed: Bools
    """Whether zero-sequence current can pass from the relay to the fault."""

    @classmethod
    def of(cls, network: FaultNetwork, junctions: Junctions) -> EarthBeyond:
        layout, series, e, f = junctions.layout, network.series0, junctions.pairs.e, junctions.pairs.f
        branch = layout.branch[junctions.end]
        zero = Drops(junctions, network.z0, network.networks.impedances.branch_z0[branch])
        own, drop, fading = series.own[branch], zero.a[e], zero.between(e, f)
        i0, i1 = drop * own[e], -fading * own[e]
        if len(series.a) and len(coupled := np.flatnonzero(np.isin(branch, series.a)[e])):
            relay, on = junctions.relays[junctions.pairs.relay[coupled]], f[coupled]
            ends = (Faults(bus[on], bus[on], np.zeros(len(on)), branch[on]) for bus in (junctions.near, junctions.far))
            near, far = (network.zero_at(layout.line[relay], layout.at_from[relay], at).current for at in ends)
            i0[coupled], i1[coupled] = near, far - near
        passes = (own != 0) & (series.own[layout.branch[layout.feeder[junctions.end]]] != 0)
        earthed = (passes & network.z0.grounded[junctions.near])[f]
        return cls(drop, (zero.z - zero.a)[f] - fading, (zero.own_m - zero.z)[f], i0, i1, earthed)
