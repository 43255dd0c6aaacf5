"""The calculated settings and coordination faults of the stale relays of one topology, on lines of any build."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Complexes, Floats, Ints
from zonewatch.protection.distance.baseline import Difference
from zonewatch.protection.distance.calculation import Calculation, FaultQuantities, calculate_from
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.coordination_faults import (
    CoordinationFaults,
    coordination_faults,
    faults_by_sections,
    next_by_sections,
)
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.tapped import TappedCalculation, seen_on_tapped
from zonewatch.protection.distance.zero_sequence import EarthAtFarBus, EarthBeyond


@dataclass(frozen=True, eq=False)
class Calculated:
    """The relays that have settings, in order."""

    relays: Ints
    quantities: FaultQuantities
    zones: Zones
    tapped: TappedCalculation | None


def calculate(difference: Difference, options: ProtectionOptions) -> Calculated:
    plain, tapped = calculate_junctions(difference, options), calculate_tapped(difference, options)
    if tapped is None:
        return Calculated(plain.junctions.relays, plain.quantities, plain.zones, None)
    relays = np.append(plain.junctions.relays, tapped.relays)
    order = np.argsort(relays)
    quantities = FaultQuantities.joined([plain.quantities, tapped.quantities])
    zones = Zones.joined([plain.zones, tapped.zones])
    return Calculated(relays[order], quantities.take(order), zones.take(order), tapped)


def calculate_junctions(difference: Difference, options: ProtectionOptions) -> Calculation:
    junctions, after = difference.junctions, difference.after
    on_tapped = seen_on_tapped(difference.line_faults, after.ends, junctions, options)
    return calculate_from(junctions, EarthAtFarBus.of(after.network, junctions), on_tapped, options)


def calculate_tapped(difference: Difference, options: ProtectionOptions) -> TappedCalculation | None:
    if not len(difference.tapped):
        return None
    return TappedCalculation(difference.line_faults, difference.after.ends, difference.tapped, options)


def all_coordination_faults(
    difference: Difference,
    calculated: Calculated,
    zone1_shares: Floats,
    reach_ohm: Complexes,
    options: ProtectionOptions,
) -> CoordinationFaults:
    """`zone1_shares` and `reach_ohm` are by relay of the grid."""
    junctions = difference.junctions
    zero = EarthBeyond.of(difference.after.network, junctions)
    plain, _ = coordination_faults(junctions, zero, zone1_shares, reach_ohm[junctions.relays], options)
    others = faults_of_sections(difference, calculated.tapped, zone1_shares, reach_ohm, options)
    return CoordinationFaults.joined([plain, *others]) if others else plain


def faults_of_sections(
    difference: Difference,
    tapped: TappedCalculation | None,
    zone1_shares: Floats,
    reach_ohm: Complexes,
    options: ProtectionOptions,
) -> list[CoordinationFaults]:
    """Those that `coordination_faults` leaves out."""
    junctions = difference.junctions
    if not junctions.layout.has_sections:
        return []
    parts = [(junctions.relays, next_by_sections(junctions))]
    if tapped is not None:
        parts.append((tapped.relays, tapped.survey.next))
    return [
        faults_by_sections(difference.line_faults, relays, onto, zone1_shares, reach_ohm[relays], options)
        for relays, onto in parts
        if len(onto)
    ]
