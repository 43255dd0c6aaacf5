"""Simulated faults that a zone 2 must not clear first: on a next line beyond its zone 1, and behind a transformer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.network import FaultNetwork, Faults
from zonewatch.grid.arrays import Complexes, Floats, Ints
from zonewatch.protection.junctions import NO_CURRENT, Junctions, Pairs, forward_reactance
from zonewatch.protection.options import ProtectionOptions
from zonewatch.protection.rows import Rows

_EARTH_FAULTS_WITHIN = 3.0
"""Earth faults are simulated where the three-phase fault is seen within this many times the reach."""


@dataclass(frozen=True, eq=False)
class Exposures(Rows):
    """One row for a relay, a next element and each zone 1 that the relay of that element may have."""

    relay: Ints
    end: Ints
    neighbour: Ints
    """The relay on the next line, or -1."""
    m: Floats
    """Where that relay's zone 1 ends; 1 for a transformer."""
    phase_ohm: Floats
    """The least forward reactance for three-phase faults from there on."""
    earth_voltage_ohm: Complexes
    earth_current: Complexes
    residual_current: Complexes
    """[row, 2], for earth faults at m and at the far bus, as in `Quantities`. NaN behind a transformer."""

    def seen_ohm(self, k0: Complexes) -> Floats:
        """The least forward reactance for either kind of fault, for each compensation: both are [row, choice]."""
        least = self.phase_ohm[:, None]
        for place in (slice(0, 1), slice(1, 2)):
            terms = self.earth_voltage_ohm[:, place], self.earth_current[:, place], self.residual_current[:, place]
            least = np.minimum(least, forward_reactance(earth_loop_ohm(*terms, k0)))
        return least


def earth_loop_ohm(voltage_ohm: Complexes, current: Complexes, residual: Complexes, k0: Complexes) -> Complexes:
    """V / (I + k0 3 I0). NaN without residual current, since the earth loops then stay blocked."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.abs(residual) > NO_CURRENT, voltage_ohm / (current + k0 * residual), np.nan)


def exposures_of(
    network: FaultNetwork, junctions: Junctions, zone1_shares: Floats, reach_ohm: Floats, options: ProtectionOptions
) -> Exposures:
    """`zone1_shares` is [relay of the grid, group]; `reach_ohm` is the longest zone 2 of the junctions' relays."""
    layout = junctions.layout
    neighbour = layout.relay_at[junctions.end]
    shares = np.where(neighbour[:, None] >= 0, zone1_shares[neighbour], options.zone1_reach)
    shares = np.sort(np.where(junctions.is_line[:, None], shares, 1.0), axis=1)
    distinct = np.diff(shares, axis=1, prepend=-1.0) > 0
    pair, variant = np.nonzero(distinct[junctions.pairs.f] & (reach_ohm > 0)[junctions.pairs.relay, None])
    pairs = junctions.pairs.take(pair)
    m = shares[pairs.f, variant]
    places = np.column_stack([m, np.where(junctions.leads_back(pairs), m, 1.0)])
    ohm = layout.ohm[junctions.relays][pairs.relay]
    phase_ohm = np.minimum(*(forward_reactance(junctions.seen(pairs, place)) for place in places.T)) * ohm

    near = np.flatnonzero(phase_ohm < _EARTH_FAULTS_WITHIN * reach_ohm[pairs.relay])
    pairs = pairs.take(near)
    voltage, current, residual = _earth_faults(network, junctions, pairs, places[near])
    return Exposures(
        relay=junctions.relays[pairs.relay],
        end=junctions.end[pairs.f],
        neighbour=neighbour[pairs.f],
        m=m[near],
        phase_ohm=phase_ohm[near],
        earth_voltage_ohm=voltage * ohm[near, None],
        earth_current=current,
        residual_current=residual,
    )


def _earth_faults(
    network: FaultNetwork, junctions: Junctions, pairs: Pairs, places: Floats
) -> tuple[Complexes, Complexes, Complexes]:
    """All three sequences carry the same fault current, and the negative one is taken to equal the positive."""
    layout = junctions.layout
    both = pairs.take(np.repeat(np.arange(len(pairs)), 2))
    relay, m = junctions.relays[both.relay], places.ravel()
    faults = Faults(junctions.near[both.f], junctions.far[both.f], m, layout.branch[junctions.end[both.f]])
    zero = network.zero_at(layout.line[relay], layout.at_from[relay], faults)
    above, below = junctions.drops(both, m)
    voltage = np.where(junctions.is_line[both.f], 2 * (above + below) + zero.voltage, np.nan)
    current = 2 * below / junctions.z[both.e] + zero.current
    return voltage.reshape(-1, 2), current.reshape(-1, 2), 3 * zero.current.reshape(-1, 2)
