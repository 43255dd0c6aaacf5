"""The first half of designing groups: each relay's calculated settings and coordination faults in each topology."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Floats, Ints
from zonewatch.protection.distance.baseline import Difference, whole
from zonewatch.protection.distance.calculation import FaultQuantities, calculate_from
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.coordination_faults import CoordinationFaults, coordination_faults
from zonewatch.protection.distance.junctions import Junctions
from zonewatch.protection.distance.stored_groups import on_steps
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
        parts, at_far_bus, beyond = [], [], []
        for difference in differences:
            parts.append(difference.junctions)
            at_far_bus.append(EarthAtFarBus.of(difference.after.network, difference.junctions))
            beyond.append(EarthBeyond.of(difference.after.network, difference.junctions))
        options, junctions = self.options, Junctions.joined(parts)
        calculated, relays = calculate_from(junctions, EarthAtFarBus.joined(at_far_bus), options), junctions.relays
        longest_ohm = options.max_zone2_reach * calculated.zones.line_ohm.imag
        greatest_ohm = np.asarray(
            longest_ohm * (max(options.max_rpp_over_x, options.max_rpe_over_x) + 1j), np.complex128
        )
        faults, case = coordination_faults(
            junctions, EarthBeyond.joined(beyond), self._zone1_shares, greatest_ohm, options
        )
        seen_ohm = faults.seen_ohm(calculated.zones.k0[case, None])[:, 0]
        near = np.flatnonzero(seen_ohm < options.grading_margin**2 * longest_ohm[case])
        outages = np.repeat(numbers, [len(part.relays) for part in parts])
        return DesignCases(outages, relays, calculated.quantities, calculated.zones, faults.take(near), case[near])


def _marks(cases: DesignCases) -> Floats:
    """Positive numbers per case that move when anything does that a group depends on. The last two are resistive."""
    zones, k0 = cases.zones, cases.zones.k0[:, None]
    nearness = 1 / cases.faults.seen_ohm(k0[cases.fault_case])[:, 0]
    return np.column_stack(
        [
            zones.x_ohm[:, 1],
            zones.t_s[:, 1],
            np.abs(1 + zones.k0),
            cases.quantities.earth_reactance_ohm(k0, zones.line_ohm[:, None])[:, 0],
            np.bincount(cases.fault_case, nearness**2, len(zones)),
            zones.rpp_ohm[:, 1],
            zones.rpe_ohm[:, 1],
        ]
    )
