"""The calculated settings of one topology: each relay's fault quantities, and the zones that follow from them."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.compensation import NO_CURRENT, earth_loop_ohm, k0_of
from zonewatch.protection.distance.junctions import Junctions
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.reach import Reach, reach_of
from zonewatch.protection.distance.resistive import Resistive, resistive_reach
from zonewatch.protection.distance.shaping import with_mho_widths
from zonewatch.protection.distance.zero_sequence import EarthAtFarBus
from zonewatch.protection.rows import ArrayRows, picked


@dataclass(frozen=True, eq=False)
class FaultQuantities(ArrayRows):
    """What each relay measures for faults at its far bus, and what decided its zone 2.

    Ends are numbered as in `RelayLayout`; -1 is none.
    """

    i3ph_ka: Floats
    ipn_ka: Floats
    ishn_ka: Floats
    zs1_ohm: Complexes
    zs0_ohm: Complexes
    earth_voltage_ohm: Complexes
    earth_current: Complexes
    residual_current: Complexes
    """For an earth fault the relay measures earth_voltage_ohm / (earth_current + k0 residual_current)."""
    nearest_ohm: Complexes
    """What it measures for a three-phase fault. On a tapped line, these four are for the end that looks nearest."""
    furthest_voltage_ohm: Complexes
    furthest_current: Complexes
    furthest_residual: Complexes
    furthest_ohm: Complexes
    """The same four for the end that looks furthest."""
    outfeed: Bools
    """For a fault somewhere on its line, current leaves the line at one of the terminals."""
    x2_rule_ohm: Floats
    rule: Ints
    limit: Ints
    limiting_end: Ints
    limiting_outage: Ints
    parallel: Ints
    graded_by_time: Bools
    load_limited: Bools

    @classmethod
    def empty(cls, count: int) -> FaultQuantities:
        blanks = {"Floats": np.nan, "Complexes": complex(np.nan, np.nan), "Ints": -1, "Bools": False}
        return cls(*(np.full(count, blanks[str(field.type)]) for field in fields(cls)))

    def far_ohm(self, k0: Complexes) -> tuple[Complexes, Complexes]:
        """The apparent impedance that zone 1 must stay short of, and the one that zone 2 must cover.

        `k0` is [row, choice], and both results are [row, choice, loop]: the phase loop, then the earth loop.
        """
        nearest = self.nearest_ohm, self.earth_voltage_ohm, self.earth_current, self.residual_current
        furthest = self.furthest_ohm, self.furthest_voltage_ohm, self.furthest_current, self.furthest_residual
        return _by_loop(k0, *nearest), _by_loop(k0, *furthest)


def _by_loop(k0: Complexes, phase_ohm: Complexes, *earth_terms: Complexes) -> Complexes:
    """The phase loop stands in where the earth loop is idle."""
    voltage_ohm, current, residual = (term[:, None] for term in earth_terms)
    earth_ohm = earth_loop_ohm(voltage_ohm, current, residual, k0)
    phase_ohm = np.broadcast_to(phase_ohm[:, None], earth_ohm.shape)
    return np.stack([phase_ohm, np.where(earth_ohm.imag > 0, earth_ohm, phase_ohm)], axis=-1)


@dataclass(frozen=True, eq=False)
class Calculation:
    """The calculated zones of the junctions' relays, with the steps that led to them."""

    junctions: Junctions
    reach: Reach
    resistive: Resistive
    quantities: FaultQuantities
    zones: Zones


def calculate_from(
    junctions: Junctions, zero: EarthAtFarBus, on_tapped: Floats, options: ProtectionOptions
) -> Calculation:
    layout, relays, e, drops = junctions.layout, junctions.relays, junctions.e, junctions.positive
    ohm, zl, znn, share = layout.ohm[relays], junctions.z[e], drops.znn[e], junctions.share[e]
    has_earth_source = np.abs(zero.current) > NO_CURRENT
    # ZS1 = (1 - Vp)/Ip-n and ZS0 = -V0p/I0p-n. Both voltages are Zpn times the fault current.
    zs1_ohm = (znn - drops.a[e]) / share * ohm
    zs0_ohm = (zero.fault_z - zero.voltage) / np.where(has_earth_source, zero.current, 1) * ohm
    zs0_ohm[~has_earth_source] = np.nan

    reach = reach_of(junctions, on_tapped, options)
    x_ohm = reach.x * ohm[:, None]
    # A fault at m on the line draws (1 - m) of its current at the relay's bus, and m at the far bus.
    rest = 1 - reach.x[:, 0] / zl.imag
    shares = np.abs(np.column_stack([share + rest * (1 - drops.own_m[e] / zl), share, share]))
    resistive = resistive_reach(layout, relays, x_ohm, (zs1_ohm, zs0_ohm), shares, options)
    t2_s = np.round(options.t2_s + options.grading_step_s * reach.graded_by_time, 9)
    t_s = np.column_stack([np.zeros(len(e)), t2_s, np.full(len(e), options.t3_s)])

    i3ph_ka = layout.ka[relays] / np.abs(znn)
    voltage_ohm, current = (2 * drops.a[e] + zero.voltage) * ohm, 2 * share + zero.current
    quantities = FaultQuantities(
        i3ph_ka=i3ph_ka,
        ipn_ka=i3ph_ka * np.abs(share),
        ishn_ka=i3ph_ka * picked(np.abs(junctions.share), reach.by_rule.shortest, np.nan),
        zs1_ohm=zs1_ohm,
        zs0_ohm=zs0_ohm,
        earth_voltage_ohm=voltage_ohm,
        earth_current=current,
        residual_current=3 * zero.current,
        nearest_ohm=layout.line_ohm[relays],
        furthest_voltage_ohm=voltage_ohm,
        furthest_current=current,
        furthest_residual=3 * zero.current,
        furthest_ohm=layout.line_ohm[relays],
        outfeed=np.zeros(len(e), dtype=bool),
        x2_rule_ohm=reach.by_rule.x2 * ohm,
        rule=reach.by_rule.rule,
        limit=reach.limit,
        limiting_end=picked(junctions.end, picked(junctions.pairs.f, reach.limiting_pair, -1), -1),
        limiting_outage=picked(junctions.end, picked(reach.caps.out, reach.limiting_pair, -1), -1),
        parallel=zero.parallel,
        graded_by_time=reach.graded_by_time,
        load_limited=resistive.load_limited[:, -1],
    )
    zones = Zones(x_ohm, resistive.rpp_ohm, resistive.rpe_ohm, t_s, k0_of(zl, zero.line_z0), layout.line_ohm[relays])
    return Calculation(junctions, reach, resistive, quantities, with_mho_widths(zones, layout.shapes[relays]))
