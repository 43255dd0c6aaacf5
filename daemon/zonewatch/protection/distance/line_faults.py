"""What a relay measures for bolted faults anywhere on its line or beyond it, in per unit.

`junctions` is quicker, but knows only faults at the far bus of one uniform line and on the elements that meet there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.faults.network import FaultNetwork, Faults
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.paths import Leg, Paths
from zonewatch.protection.distance.compensation import NO_CURRENT, earth_loop_ohm, k0_of
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import ArrayRows, members

_STEPS, _REFINEMENTS = 32, 4


@dataclass(frozen=True, eq=False)
class Spots(ArrayRows):
    """Places for faults: the fraction m along a section or through a transformer, from one of its ends."""

    end: Ints
    m: Floats
    is_open: Bools
    """The section is open at its far end, so it is not in the networks. What it induces in others is left out."""

    @classmethod
    def at_far_ends(cls, legs: Sequence[Leg]) -> Spots:
        ends, is_open = [leg.end for leg in legs], [leg.is_open for leg in legs]
        return cls(np.array(ends, dtype=np.intp), np.ones(len(legs)), np.array(is_open, dtype=bool))

    @classmethod
    def behind(cls, transformers: Ints) -> Spots:
        return cls(transformers, np.ones(len(transformers)), np.zeros(len(transformers), dtype=bool))

    def at(self, m: Floats) -> Spots:
        return Spots(self.end, m, self.is_open)


@dataclass(frozen=True, eq=False)
class AtRelay(ArrayRows):
    """Both sequences at the relay, as in `faults.network.Sequence`. The zero sequence is 0 where it cannot pass."""

    fault_z1: Complexes
    v1: Complexes
    i1: Complexes
    fault_z0: Complexes
    v0: Complexes
    i0: Complexes

    @property
    def phase(self) -> Complexes:
        """The impedance for a three-phase fault; NaN where the relay has no current."""
        flows = np.abs(self.i1) > NO_CURRENT
        return np.where(flows, self.v1 / np.where(flows, self.i1, 1.0), np.nan)

    @property
    def earth_terms(self) -> tuple[Complexes, Complexes, Complexes]:
        """The voltage, current and residual current of the earth loop."""
        return 2 * self.v1 + self.v0, 2 * self.i1 + self.i0, 3 * self.i0

    def earth(self, k0: Complexes) -> Complexes:
        return earth_loop_ohm(*self.earth_terms, k0)


@dataclass(frozen=True, eq=False)
class Beyond(ArrayRows):
    """Faults on a next element: a row for each end of it that lies outside its own zone 1."""

    case: Ints
    phase: Complexes
    voltage: Complexes
    current: Complexes
    residual: Complexes
    """These four are [row, place]: where that zone 1 ends, and at that end of the element."""


class LineFaults:
    """Puts faults on one topology. A relay is given by the end at which it stands."""

    def __init__(self, layout: RelayLayout, network: FaultNetwork) -> None:
        self.layout, self.network = layout, network
        self.paths = Paths(network.topology, network.networks.impedances.branch_z1)

    def measured(self, starts: Ints, spots: Spots) -> AtRelay:
        """No spot may lie part of the way along the relay's own first section."""
        layout, network, impedances = self.layout, self.network, self.network.networks.impedances
        bus_of, branch, line = network.topology.bus_of, layout.branch[spots.end], layout.branch[starts]
        near, far = bus_of[layout.end_bus[spots.end]], bus_of[layout.section_far_bus[spots.end]]
        on_stub, at_bus = spots.m * spots.is_open, spots.is_open | (spots.m == 1)
        far = np.where(spots.is_open, near, far)
        faults = Faults(np.where(at_bus, far, near), far, np.where(at_bus, 0.0, spots.m), branch)
        own_stub, at_from = spots.is_open & (spots.end == starts), starts < len(impedances.branch_z1)
        terms = []
        for at, z in ((network.positive_at, impedances.branch_z1), (network.zero_at, impedances.branch_z0)):
            each, stub_z = at(line, at_from, faults), on_stub * z[branch]
            terms += [each.fault_z + stub_z, each.voltage + stub_z, np.where(own_stub, 1.0, each.current)]
        through = network.series0.own[branch] * network.series0.own[layout.branch[layout.feeder[spots.end]]] != 0
        passes = (layout.is_line[spots.end] | through) & network.z0.grounded[faults.n]
        return AtRelay(*terms[:3], *(np.where(passes, term, 0) for term in terms[3:]))

    def beyond(self, starts: Ints, next_ends: Ints, zone1_x: Floats) -> Beyond:
        """A case is a relay, a next element and the reactance of that element's zone 1, if it is a line."""
        layout, bus_of = self.layout, self.network.topology.bus_of
        lines, transformers = np.flatnonzero(layout.is_line[next_ends]), np.flatnonzero(~layout.is_line[next_ends])
        line, by_phase, by_earth, last = self._outside_zone1(next_ends[lines], zone1_x[lines])
        case, behind = np.append(lines[line], transformers), Spots.behind(next_ends[transformers])
        by_phase, by_earth, last = (Spots.joined([each, behind]) for each in (by_phase, by_earth, last))
        start = starts[case]
        measured = self.measured(np.tile(start, 3), Spots.joined([by_phase, by_earth, last]))
        phase, earth, far = map(measured.take, np.arange(len(measured)).reshape(3, -1))
        # A line that returns to the relay's own bus ends behind the relay, so its first place stands for both.
        leads_back = (bus_of[layout.section_far_bus[last.end]] == bus_of[layout.end_bus[start]]) & ~last.is_open
        terms = zip((phase.phase, *earth.earth_terms), (far.phase, *far.earth_terms), strict=True)
        return Beyond(case, *(np.column_stack([first, np.where(leads_back, first, then)]) for first, then in terms))

    def _outside_zone1(self, starts: Ints, reach_x: Floats) -> tuple[Ints, Spots, Spots, Spots]:
        """For each end of each line: its case, where zone 1 ends on the way there in either loop, and the end itself.

        A spur that lies wholly inside zone 1 has no row.
        """
        paths = [self.paths.of(start) for start in starts.tolist()]
        ways = [(case, path.way_to(leaf)) for case, path in enumerate(paths) for leaf in path.leaves]
        case = np.array([case for case, _ in ways], dtype=np.intp)
        way = np.repeat(np.arange(len(ways)), [len(legs) for _, legs in ways])
        legs = [leg for _, legs in ways for leg in legs]
        spots, last = Spots.at_far_ends(legs), np.searchsorted(way, np.arange(len(ways)), side="right") - 1
        far_x = np.array([leg.z.imag for leg in legs])
        places, leaves_zone = [], np.array([legs[row].to_breaker for row in last.tolist()], dtype=bool)
        for m in self._zone1_ends(starts[case[way]], spots, far_x, reach_x[case[way]]):
            first = last.copy()
            np.minimum.at(first, way[m < 1], np.flatnonzero(m < 1))
            places.append(spots.at(m).take(first))
            leaves_zone |= m[first] < 1
        by_phase, by_earth, at_end = (each.take(leaves_zone) for each in (*places, spots.take(last)))
        return case[leaves_zone], by_phase, by_earth, at_end

    def _zone1_ends(self, starts: Ints, spots: Spots, far_x: Floats, reach_x: Floats) -> Floats:
        """[loop, row]: how far along each section zone 1 holds faults. Infeed at a tap shortens that."""
        layout, impedances = self.layout, self.network.networks.impedances
        x = impedances.branch_z1[layout.branch[spots.end]].imag
        by_length = np.where(x > 0, 1 - (far_x - reach_x) / np.where(x > 0, x, 1.0), 1.0)
        m = np.tile(by_length.clip(0, 1), (2, 1))
        rows = np.flatnonzero(layout.is_tapped[starts] & (spots.end != starts) & (m[0] > 0))
        if len(rows):
            starts, spots = starts[rows], spots.take(rows)
            thrice = Spots.joined([spots.at(np.full(len(rows), place)) for place in (0.0, 0.5, 1.0)])
            measured = self.measured(np.tile(starts, 3), thrice)
            samples = [measured.take(each) for each in np.arange(len(thrice)).reshape(3, -1)]
            k0 = k0_of(layout.length[starts], layout.length0[starts])
            terms = [each.earth_terms for each in samples]
            phase = [each.v1 for each in samples], [each.i1 for each in samples]
            earth = [v for v, _, _ in terms], [(i + k0 * rest) * (np.abs(rest) > NO_CURRENT) for _, i, rest in terms]
            for loop, (voltages, currents) in enumerate((phase, earth)):
                m[loop, rows] = np.minimum(m[loop, rows], _first_outside(voltages, currents, reach_x[rows]))
        return m

    def ends_at(self, buses: Ints, on: Bools) -> tuple[Ints, Ints]:
        """The lines and transformers that are `on` at these electrical buses: each bus's place, and the end."""
        layout = self.layout
        near = self.network.topology.bus_of[layout.end_bus]
        ends = np.flatnonzero(on & (layout.is_line | layout.is_transformer) & np.isin(near, buses))
        ends = ends[np.argsort(near[ends], kind="stable")]
        place, row = members(near[ends], buses)
        return place, ends[row]


def _first_outside(voltages: Sequence[Complexes], currents: Sequence[Complexes], reach_x: Floats) -> Floats:
    """The least m at which the reactance passes the reach, or 1. Both terms are parabolas, given at 0, 0.5 and 1."""
    low, steps = np.zeros(len(reach_x)), np.linspace(0, 1, _STEPS + 1)[:, None]
    for width in float(_STEPS) ** -np.arange(_REFINEMENTS):
        m = np.minimum(low + width * steps, 1.0)
        weights = (1 - m) * (1 - 2 * m), 4 * m * (1 - m), m * (2 * m - 1)
        voltage, current = (sum(map(np.multiply, weights, values)) for values in (voltages, currents))
        size = np.abs(current)
        outside = (size > NO_CURRENT) & (np.imag(voltage * np.conj(current)) > reach_x * size**2)
        high = np.where(outside, m, m[-1]).min(axis=0)
        low = np.maximum(high - width / _STEPS, 0.0)
    return np.where(outside.any(axis=0), high, 1.0)
