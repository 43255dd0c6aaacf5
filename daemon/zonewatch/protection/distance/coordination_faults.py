"""Coordination faults, which a zone 2 must not clear first: past a next line's zone 1, and behind a transformer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.characteristic import reactance_in_sight
from zonewatch.protection.distance.compensation import NO_CURRENT, earth_loop_ohm, k0_of
from zonewatch.protection.distance.junctions import Junctions, RelayPairs
from zonewatch.protection.distance.line_faults import LineFaults
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.tapped import NextElements
from zonewatch.protection.distance.zero_sequence import EarthBeyond
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import ArrayRows

_KEPT_WITHIN = 1.7
"""Faults are kept up to this many times the reach. That leaves room for the margins, and for another group's k0."""


@dataclass(frozen=True, eq=False)
class CoordinationFaults(ArrayRows):
    """One row for a relay, a next element, each relay of that element and each zone 1 that it may have."""

    relay: Ints
    end: Ints
    neighbour: Ints
    """The relay on the next line, or -1."""
    m: Floats
    """Where that relay's zone 1 ends; 1 for a transformer."""
    phase_ohm: Floats
    """The least forward reactance for three-phase faults from there on."""
    three_phase_ohm: Complexes
    """[row, 2]: what the relay measures for them, at m and at the far bus; NaN where it has no current."""
    earth_voltage_ohm: Complexes
    earth_current: Complexes
    residual_current: Complexes
    """[row, 2]: earth faults at m and at the far bus, as in `Quantities`. The residual is 0 where a delta blocks it."""

    line_ohm: Complexes
    """At the angle of the relay's line, and with the reactance of the way to the next element."""
    widest_ohm: Floats
    """No zone 2 of the relay reaches further than this to either side of its line."""

    def impedances(self, k0: Complexes) -> Complexes:
        """[row, choice, loop, place] for k0 as [row, choice]. Loops are phase and earth. NaN where one is idle."""
        terms = self.earth_voltage_ohm[:, None], self.earth_current[:, None], self.residual_current[:, None]
        earth = earth_loop_ohm(*terms, k0[..., None])
        seen = np.stack([np.broadcast_to(self.three_phase_ohm[:, None], earth.shape), earth], axis=2)
        return np.where(np.isfinite(seen), seen, complex(np.nan, np.nan))

    def seen_ohm(self, k0: Complexes) -> Floats:
        """The least forward reactance for either kind of fault, for each compensation: both are [row, choice]."""
        least = self.phase_ohm[:, None]
        for place in (slice(0, 1), slice(1, 2)):
            terms = self.earth_voltage_ohm[:, place], self.earth_current[:, place], self.residual_current[:, place]
            least = np.minimum(
                least, reactance_in_sight(earth_loop_ohm(*terms, k0), self.line_ohm[:, None], self.widest_ohm[:, None])
            )
        return least


def coordination_faults(
    junctions: Junctions, zero: EarthBeyond, zone1_shares: Floats, reach_ohm: Complexes, options: ProtectionOptions
) -> tuple[CoordinationFaults, Ints]:
    """The faults, and for each the place of its relay among those of the junctions.

    Those on and beyond lines of several sections are left to `faults_by_sections`.
    `zone1_shares` is [relay of the grid, group]. `reach_ohm` has the greatest reaches of any zone 2, as R + jX, for
    each relay of the junctions.
    """
    layout = junctions.layout
    neighbour, shares, distinct = zone1_variants(layout, junctions.end, zone1_shares, options)
    reach = (reach_ohm / layout.ohm[junctions.relays])[junctions.pairs.relay]
    wanted = reach.imag > 0
    if layout.has_sections:
        wanted &= ~_has_sections(junctions)
    pair, variant = np.nonzero(distinct.take(junctions.pairs.f, axis=0) & wanted[:, None])
    pairs, reach = junctions.pairs.take(pair), reach[pair]
    m = shares[pairs.f, variant]

    zero = zero.take(pair)
    near, far = (_faults(junctions, zero, pairs, place) for place in (m, junctions.far_end(pairs, m)))
    k0 = k0_of(layout.line_z1[junctions.relays], layout.line_z0[junctions.relays])[pairs.relay]
    line, widest = junctions.z[pairs.e], options.check_margin * reach.real
    phase = np.minimum(*(reactance_in_sight(at.phase, line, widest) for at in (near, far)))
    earth = (earth_loop_ohm(at.voltage, at.current, at.residual, k0) for at in (near, far))
    nearest = np.minimum(phase, np.minimum(*(reactance_in_sight(seen, line, _KEPT_WITHIN * widest) for seen in earth)))
    kept = np.flatnonzero(nearest < _KEPT_WITHIN * reach.imag)
    pairs, near, far = pairs.take(kept), near.take(kept), far.take(kept)
    relay = junctions.relays[pairs.relay]
    faults = CoordinationFaults(
        relay=relay,
        end=junctions.end[pairs.f],
        neighbour=neighbour[pairs.f, variant[kept]],
        m=m[kept],
        phase_ohm=phase[kept] * layout.ohm[relay],
        three_phase_ohm=np.column_stack([near.phase, far.phase]) * layout.ohm[relay, None],
        earth_voltage_ohm=np.column_stack([near.voltage, far.voltage]) * layout.ohm[relay, None],
        earth_current=np.column_stack([near.current, far.current]),
        residual_current=np.column_stack([near.residual, far.residual]),
        line_ohm=layout.line_ohm[relay],
        widest_ohm=widest[kept] * layout.ohm[relay],
    )
    return faults, pairs.relay


def _has_sections(junctions: Junctions) -> Bools:
    """Per pair."""
    is_section = junctions.layout.is_section[junctions.end]
    return np.asarray(is_section[junctions.pairs.e] | is_section[junctions.pairs.f])


def next_by_sections(junctions: Junctions) -> NextElements:
    """The pairs of which either line has several sections. Their owners are places among the junctions' relays."""
    pairs = junctions.pairs.take(_has_sections(junctions))
    return NextElements(pairs.relay, junctions.end[pairs.f], junctions.z[pairs.e])


def faults_by_sections(
    faults: LineFaults,
    relays: Ints,
    onto: NextElements,
    zone1_shares: Floats,
    reach_ohm: Complexes,
    options: ProtectionOptions,
) -> CoordinationFaults:
    """As `coordination_faults`, for lines of any build. A tapped next line has a row for each of its legs."""
    layout = faults.layout
    neighbour, shares, distinct = zone1_variants(layout, onto.end, zone1_shares, options)
    pair, variant = np.nonzero(distinct & (reach_ohm[onto.owner].imag > 0)[:, None])
    onto, neighbour, m = onto.take(pair), neighbour[pair, variant], shares[pair, variant]
    beyond = faults.beyond(layout.own_end[relays[onto.owner]], onto.end, m * layout.length[onto.end].imag)
    onto = onto.take(beyond.case)
    relay = relays[onto.owner]
    ohm, line, reach_ohm = layout.ohm[relay, None], layout.line_z1[relay, None], reach_ohm[onto.owner]
    widest_ohm = options.check_margin * reach_ohm.real
    way_x = np.maximum(onto.z.imag, 1e-6 * line[:, 0].imag)
    found = CoordinationFaults(
        relay=relay,
        end=onto.end,
        neighbour=neighbour[beyond.case],
        m=m[beyond.case],
        phase_ohm=reactance_in_sight(beyond.phase * ohm, line, widest_ohm[:, None]).min(axis=1),
        three_phase_ohm=beyond.phase * ohm,
        earth_voltage_ohm=beyond.voltage * ohm,
        earth_current=beyond.current,
        residual_current=beyond.residual,
        line_ohm=layout.line_ohm[relay] * way_x / line[:, 0].imag,
        widest_ohm=widest_ohm,
    )
    wider = replace(found, widest_ohm=_KEPT_WITHIN * widest_ohm)
    kept = wider.seen_ohm(k0_of(line, layout.line_z0[relay, None]))[:, 0] < _KEPT_WITHIN * reach_ohm.imag
    return found.take(kept)


def zone1_variants(
    layout: RelayLayout, ends: Ints, zone1_shares: Floats, options: ProtectionOptions
) -> tuple[Ints, Floats, Bools]:
    """[end, variant]: a relay at the end or -1, where its zone 1 ends in some group, and whether that is no repeat."""
    mains = layout.mains_at[ends]
    shares = np.full((*mains.shape, zone1_shares.shape[1]), options.zone1_reach)
    shares[mains >= 0] = zone1_shares.take(mains[mains >= 0], axis=0)
    shares = np.sort(np.where(layout.is_line[ends, None, None], shares, 1.0), axis=2)
    distinct = np.diff(shares, axis=2, prepend=-1.0) > 0
    distinct[:, 1:] &= mains[:, 1:, None] >= 0
    neighbour = np.repeat(mains, shares.shape[2], axis=1)
    return neighbour, shares.reshape(neighbour.shape), distinct.reshape(neighbour.shape)


@dataclass(frozen=True, eq=False)
class _Measured(ArrayRows):
    """In per unit: the impedance for a three-phase fault, and the terms of the loop for an earth fault."""

    phase: Complexes
    voltage: Complexes
    current: Complexes
    residual: Complexes


def _faults(junctions: Junctions, zero: EarthBeyond, pairs: RelayPairs, m: Floats) -> _Measured:
    """In an earth fault all three sequences carry the same current, and the negative is taken to equal the positive."""
    above, below = junctions.positive.of(pairs, m)
    voltage, current = above + below, below * (1 / junctions.z)[pairs.e]
    voltage0, current0 = zero.v0 + m * (zero.v1 + m * zero.v2), zero.i0 + m * zero.i1
    flows = np.abs(current) > NO_CURRENT
    phase = np.where(flows, voltage / np.where(flows, current, 1.0), np.nan)
    return _Measured(phase, 2 * voltage + voltage0, 2 * current + current0, np.where(zero.earthed, 3 * current0, 0))
