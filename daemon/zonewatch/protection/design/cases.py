"""The first half of designing groups: each relay's calculated settings and coordination faults in each topology."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Complexes, Floats, Ints
from zonewatch.protection.distance.baseline import Difference, whole
from zonewatch.protection.distance.calculation import FaultQuantities, calculate_from
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.coordination_faults import CoordinationFaults, coordination_faults
from zonewatch.protection.distance.junctions import Junctions
from zonewatch.protection.distance.stale import calculate_tapped, faults_of_sections
from zonewatch.protection.distance.stored_groups import on_steps
from zonewatch.protection.distance.tapped import seen_on_tapped
from zonewatch.protection.distance.zero_sequence import EarthAtFarBus, EarthBeyond
from zonewatch.protection.sweep import DistanceSweep

NORMAL = -1
SLACK = 0.01
"""A topology that moves a relay's limits by less than this counts as the normal one, and the design leaves as much."""
_RESISTIVE_SLACK = 0.05


@dataclass(frozen=True, eq=False)
class DesignCases:
    """A case is one relay in one topology."""

    outage: Ints
    """A place in the sweep's outages, or NORMAL."""
    relay: Ints
    quantities: FaultQuantities
    zones: Zones
    faults: CoordinationFaults
    fault_case: Ints
    """Per coordination fault, its case."""

    def take(self, rows: Ints) -> DesignCases:
        """These cases in this order, and their coordination faults in the same order."""
        place = np.full(len(self.relay), -1, dtype=np.intp)
        place[rows] = np.arange(len(rows))
        kept = np.flatnonzero(place[self.fault_case] >= 0)
        kept = kept[np.argsort(place[self.fault_case[kept]], kind="stable")]
        parts = self.quantities.take(rows), self.zones.take(rows), self.faults.take(kept)
        return DesignCases(self.outage[rows], self.relay[rows], *parts, place[self.fault_case[kept]])

    @classmethod
    def joined(cls, parts: Sequence[DesignCases]) -> DesignCases:
        starts = np.cumsum([0, *(len(part.relay) for part in parts)])
        return cls(
            np.concatenate([part.outage for part in parts]),
            np.concatenate([part.relay for part in parts]),
            FaultQuantities.joined([part.quantities for part in parts]),
            Zones.joined([part.zones for part in parts]),
            CoordinationFaults.joined([part.faults for part in parts]),
            np.concatenate([part.fault_case + start for part, start in zip(parts, starts, strict=False)]),
        )


class CaseSweep(DistanceSweep):
    """Gathers the design cases. Relays with no settings in the normal topology are left out: they get no groups."""

    @cached_property
    def normal_cases(self) -> DesignCases:
        return self._cases([whole(self.engine.layout, self.engine.normal.network)], [NORMAL])

    def cases_of(self, numbers: range) -> DesignCases:
        """For each of these outages, the relays to which it makes a difference."""
        baseline, tolerance = self.engine.normal.baseline, self.options.sweep_tolerance
        cases = self._cases((baseline.difference(self.snapshot(each).topology, tolerance) for each in numbers), numbers)
        normal = self._normal_marks[cases.relay]
        slack = np.array([SLACK / 2] * (normal.shape[1] - 2) + [_RESISTIVE_SLACK] * 2)
        return cases.take(np.flatnonzero((np.abs(_marks(cases) - normal) > slack * normal).any(axis=1)))

    @cached_property
    def _normal_marks(self) -> Floats:
        marks = _marks(self.normal_cases)
        by_relay = np.full((len(self.grid.relays), marks.shape[1]), np.nan)
        by_relay[self.normal_cases.relay] = marks
        return by_relay

    @cached_property
    def _zone1_shares(self) -> Floats:
        """All groups of a relay will have its normal zone 1 reactance, on its own steps."""
        layout, normal = self.engine.layout, self.engine.normal
        rows = np.flatnonzero(normal.ok)
        zones = on_steps(layout, rows, normal.zones.take(rows), self.options)
        shares = np.full((len(normal.ok), 1), self.options.zone1_reach)
        shares[rows, 0] = np.minimum(zones.x_ohm[:, 0] / zones.line_ohm.imag, 1.0)
        return shares

    def _cases(self, differences: Iterable[Difference], numbers: Sequence[int]) -> DesignCases:
        """An outage moves too few relays to be worth a pass of its own, so all are worked out together."""
        options, shares, reach_ohm = self.options, self._zone1_shares, self._greatest_zone2_ohm
        parts, at_far_bus, beyond, on_tapped = [], [], [], []
        tapped_cases, section_faults = [], []
        for number, difference in zip(numbers, differences, strict=True):
            network, junctions = difference.after.network, difference.junctions
            parts.append(junctions)
            at_far_bus.append(EarthAtFarBus.of(network, junctions))
            beyond.append(EarthBeyond.of(network, junctions))
            on_tapped.append(seen_on_tapped(difference.line_faults, difference.after.ends, junctions, options))
            if tapped := calculate_tapped(difference, options):
                tapped_cases.append(
                    (np.full(len(tapped.relays), number), tapped.relays, tapped.quantities, tapped.zones)
                )
            for faults in faults_of_sections(difference, tapped, shares, reach_ohm, options):
                section_faults.append((np.full(len(faults), number), faults))

        junctions = Junctions.joined(parts)
        calculated = calculate_from(junctions, EarthAtFarBus.joined(at_far_bus), np.concatenate(on_tapped), options)
        outages, relays = np.repeat(numbers, [len(part.relays) for part in parts]), junctions.relays
        faults, case = coordination_faults(junctions, EarthBeyond.joined(beyond), shares, reach_ohm[relays], options)
        cases = DesignCases(outages, relays, calculated.quantities, calculated.zones, faults, case)
        if tapped_cases or section_faults:
            cases = _with_sections(cases, tapped_cases, section_faults)
        seen_ohm = cases.faults.seen_ohm(cases.zones.k0[cases.fault_case, None])[:, 0]
        near = np.flatnonzero(seen_ohm < options.grading_margin**2 * reach_ohm.imag[cases.faults.relay])
        return replace(cases, faults=cases.faults.take(near), fault_case=cases.fault_case[near])

    @cached_property
    def _greatest_zone2_ohm(self) -> Complexes:
        """Per relay, the most that a zone 2 can be given, as R + jX."""
        layout, options = self.engine.layout, self.options
        most = np.where(layout.on_tapped_line, options.max_zone3_reach, options.max_zone2_reach)
        r_over_x = max(options.max_rpp_over_x, options.max_rpe_over_x)
        return np.asarray(most * layout.longest_ohm.imag * (r_over_x + 1j), np.complex128)


def _with_sections(
    plain: DesignCases,
    tapped: list[tuple[Ints, Ints, FaultQuantities, Zones]],
    faults: list[tuple[Ints, CoordinationFaults]],
) -> DesignCases:
    """With the cases of tapped lines and further faults, each after its outages. In order of outage and relay."""
    outages, relays, quantities, zones = zip(
        (plain.outage, plain.relay, plain.quantities, plain.zones), *tapped, strict=True
    )
    fault_outages, all_faults = zip((plain.outage[plain.fault_case], plain.faults), *faults, strict=True)
    outage, relay, joined = np.concatenate(outages), np.concatenate(relays), CoordinationFaults.joined(all_faults)
    size = relay.max(initial=0) + 1
    key = outage * size + relay
    order = np.argsort(key)
    case = order[np.searchsorted(key[order], np.concatenate(fault_outages) * size + joined.relay)]
    return DesignCases(outage, relay, FaultQuantities.joined(quantities), Zones.joined(zones), joined, case).take(order)


def _marks(cases: DesignCases) -> Floats:
    """Positive numbers per case that move when anything does that a group depends on. The last two are resistive."""
    zones, k0 = cases.zones, cases.zones.k0[:, None]
    nearest, furthest = cases.quantities.far_ohm(k0)
    nearness = 1 / cases.faults.seen_ohm(k0[cases.fault_case])[:, 0]
    return np.column_stack(
        [
            zones.x_ohm[:, 1],
            zones.t_s[:, 1],
            np.abs(1 + zones.k0),
            *nearest.imag[:, 0].T,
            *furthest.imag[:, 0].T,
            np.bincount(cases.fault_case, nearness**2, len(zones)),
            zones.rpp_ohm[:, 1],
            zones.rpe_ohm[:, 1],
        ]
    )
