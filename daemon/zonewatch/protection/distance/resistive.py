"""The resistive reach of the zones, per loop and in primary ohms. For a fault at the zone's reach Zr:

    Ipp = Un / |2 (ZS1 + Zr) + Rarc|        Ipe = sqrt(3) Un / |2 (ZS1 + Zr) + ZS0 + Zr0 + 3 (Rarc + Rtower)|
    Rpp = margin F Rarc(Ipp)                Rpe = margin F (Rarc(Ipe) + Rtower)

F is the whole fault current over the relay's, and Rarc = 28710 L / I^1.4 in metres and amperes (Warrington).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.characteristic import Zones, rpp_touching_load_ohm
from zonewatch.protection.distance.compensation import k0_of
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.layout import RelayLayout

WARRINGTON, _EXPONENT = 28710.0, 1.4
_ARC_STEPS = 6
NARROWEST = 0.1
"""Where load leaves no room at all, the reach between phases is still this share of the reactance."""


@dataclass(frozen=True, eq=False)
class Resistive:
    """The resistive reaches and their terms, as [relay, zone]."""

    arc_pp_ohm: Floats
    arc_pe_ohm: Floats
    infeed: Floats
    rpp_ohm: Floats
    rpe_ohm: Floats
    load_limited: Bools


def resistive_reach(
    layout: RelayLayout,
    relays: Ints,
    x_ohm: Floats,
    sources_ohm: tuple[Complexes, Complexes],
    share: Floats,
    options: ProtectionOptions,
) -> Resistive:
    """`share` is the relay's part of the fault current for each zone. With no earth-fault source, Rpe is at its cap."""
    zs1, zs0 = (z[:, None] for z in sources_ohm)
    line, kv = layout.line_ohm[relays, None], layout.kv[relays, None]
    tower = tower_ohm(layout, relays, options)[:, None]
    length = x_ohm / line.imag
    phase_loop = 2 * (zs1 + line * length)
    earth_loop = (phase_loop + zs0 + layout.line_z0[relays, None] * layout.ohm[relays, None] * length) / 3 + tower
    max_pp, max_pe = options.max_rpp_over_x * x_ohm, options.max_rpe_over_x * x_ohm
    arc_pp = _arc_ohm(phase_loop, 1e3 * kv, options.arc_m_per_kv * kv, max_pp)
    arc_pe = _arc_ohm(earth_loop, 1e3 * kv / np.sqrt(3), options.arc_m_per_kv * kv, max_pe)

    infeed = 1 / np.clip(share, 1 / options.max_infeed_factor, 1.0)
    rpp = np.minimum(options.resistance_margin * infeed * arc_pp, max_pp)
    rpe = np.minimum(options.resistance_margin * infeed * (arc_pe + tower), max_pe)
    room = load_room_ohm(layout, relays, x_ohm, options) / options.check_margin
    room = np.maximum(room, NARROWEST * x_ohm[:, :1])
    rpp = np.maximum.accumulate(rpp, axis=1)
    narrowed = np.minimum(rpp, room[:, -1:])
    return Resistive(arc_pp, arc_pe, infeed, narrowed, np.maximum.accumulate(rpe, axis=1), narrowed < rpp)


def plain_zones(layout: RelayLayout, relays: Ints, options: ProtectionOptions) -> Zones:
    """Zones from the line alone, for a relay that carries no current for a fault at its far bus.

    The rules need that current. Yet in a ring that is fed from the far bus, such a relay must clear its own line.
    """
    line = layout.line_ohm[relays]
    shares = [options.zone1_reach, options.min_zone2_reach, options.min_zone2_reach * options.zone3_reach]
    x_ohm = np.column_stack([line.imag, *[layout.longest_ohm[relays].imag] * 2]) * shares
    tapped = layout.on_tapped_line[relays]
    x_ohm[tapped, 0] = min(options.zone1_reach, options.tapped_zone1_reach) * line.imag[tapped]
    resistive = resistive_reach(layout, relays, x_ohm, (line, line), np.zeros_like(x_ohm), options)
    t_s = np.tile([0.0, options.t2_s, options.t3_s], (len(relays), 1))
    k0 = k0_of(layout.line_z1[relays], layout.line_z0[relays])
    return Zones(x_ohm, resistive.rpp_ohm, resistive.rpe_ohm, t_s, k0, line)


def tower_ohm(layout: RelayLayout, relays: Ints, options: ProtectionOptions) -> Floats:
    given = layout.grid.relays.tower_ohm[relays]
    return np.where(np.isnan(given), options.tower_ohm, given)


def load_ohm(layout: RelayLayout, relays: Ints, options: ProtectionOptions) -> Floats:
    """The size of the load impedance that must stay outside (NERC PRC-023); infinite for a line with no rating."""
    branches, line = layout.grid.branches, layout.line[relays]
    mva = options.load_over_rating * np.maximum(branches.rating_mva[line], branches.emergency_rating_mva[line])
    return np.where(mva > 0, options.load_voltage_pu * layout.kv[relays] ** 2 / np.where(mva > 0, mva, 1.0), np.inf)


def load_room_ohm(layout: RelayLayout, relays: Ints, x_ohm: Floats, options: ProtectionOptions) -> Floats:
    """The Rpp at which zones of these reactances would touch the load. Both are [relay, choice]."""
    load, line = load_ohm(layout, relays, options)[:, None], layout.line_ohm[relays, None]
    return rpp_touching_load_ohm(load, options.load_angle_deg, line, x_ohm)


def _arc_ohm(loop_ohm: Complexes, volts: Floats, length_m: Floats, max_ohm: Floats) -> Floats:
    """The arc's resistance lowers the current that decides it. Behind a weak source that runs away, hence the bound."""
    scale, r, x_squared = WARRINGTON * length_m / volts**_EXPONENT, loop_ohm.real.copy(), loop_ohm.imag**2
    arc = np.zeros_like(max_ohm)
    for _ in range(_ARC_STEPS):
        arc = np.fmin(scale * ((r + arc) ** 2 + x_squared) ** (_EXPONENT / 2), max_ohm)
    return arc
