"""Each relay's line between two sources, in primary ohms.

                  .------- ZTR -------.
    ES --- ZS --- p ------- ZL ------ q --- ZR --- ER

Seen from a line's terminals p and q, any network is a pi. Its legs are the sources, and its top is the line in parallel
with the transfer impedance ZTR of all other paths. With D = Zpp Zqq - Zpq^2 from the bus impedance matrix:

    1/ZS = (Zqq - Zpq)/D        1/ZR = (Zpp - Zpq)/D        1/ZL + 1/ZTR = Zpq/D
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints, Texts
from zonewatch.grid.topology import Topology
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import ArrayRows

_NO_SOURCE = 1e-8
"""Of a terminal's own impedance: a smaller difference from Zpq is rounding."""


@dataclass(frozen=True, eq=False)
class LineEquivalents(ArrayRows):
    """By relay. A line that is tapped has no impedances here, and one that is out of service has only its own."""

    kv: Floats
    rating_mva: Floats
    emergency_rating_mva: Floats
    """NaN where the model has none. A line of sections has the least of theirs, and a tapped one the relay's own."""
    line_ohm: Complexes
    near_siemens: Complexes
    far_siemens: Complexes
    """1/ZS and 1/ZR; 0 where that end has no source of its own."""
    transfer_siemens: Complexes
    lacks: Texts
    """Why there is no equivalent, or nothing."""

    def line_end_fault_a(self) -> Floats:
        """[relay, way]: the three-phase current for a fault at the far end, and from there for one at the near end.

        It is the greater of those with the faulted end's breaker open and closed.
        """
        near = np.column_stack([self.near_siemens, self.far_siemens])
        far = near[:, ::-1]
        line, transfer = self.line_ohm[:, None], self.transfer_siemens[:, None]
        with np.errstate(invalid="ignore", divide="ignore"):
            behind = near + np.where(far == 0, 0, transfer * far / (transfer + far))
            end_open = behind / (1 + behind * line)
            end_closed = near / (1 + (near + transfer) * line)
        return np.asarray(1e3 * self.kv[:, None] / np.sqrt(3) * np.maximum(np.abs(end_open), np.abs(end_closed)))


def line_equivalents(layout: RelayLayout, network: FaultNetwork) -> LineEquivalents:
    grid, topology, branches = layout.grid, network.topology, layout.grid.branches
    line_of, own = grid.lines.line_of, grid.relay_breaker
    line = line_of[grid.relay_branch]
    in_series = _in_series(topology)[line]
    out = _any_by_line(line_of, ~topology.branch_on | topology.branch_open_ended)[line]
    line_ohm = _sum_by_line(line_of, network.networks.impedances.branch_z1)[line] * layout.ohm
    lacks = np.select(
        [~grid.lines.has_breaker[own], np.isnan(layout.ohm), ~in_series, out],
        [
            "the relay has no breaker",
            "its bus has no base kV",
            "the line has a tap, or not just two terminals",
            "the line is out of service",
        ],
        "",
    )

    rows = np.flatnonzero(lacks == "")
    terminals = np.flatnonzero(grid.lines.has_breaker)
    both_ends = np.bincount(np.tile(line_of, 2)[terminals], terminals, len(branches)).astype(np.intp)
    bus = np.append(topology.from_bus, topology.to_bus)
    siemens = np.full((3, len(own)), np.nan, dtype=np.complex128)
    siemens[:, rows] = _pi_of(network, bus[own[rows]], bus[both_ends[line[rows]] - own[rows]]) / layout.ohm[rows]
    siemens[2, rows] -= 1 / line_ohm[rows]

    def rating_of(mva: Floats) -> Floats:
        least = np.full(len(branches), np.nan)
        np.fmin.at(least, line_of, mva)
        return np.where(in_series, least[line], mva[grid.relay_branch])

    emergency = np.where(branches.emergency_rating_mva > 0, branches.emergency_rating_mva, np.nan)
    normal = np.where(branches.rating_mva > 0, branches.rating_mva, emergency)
    return LineEquivalents(
        kv=grid.buses.known_kv[layout.bus],
        rating_mva=rating_of(normal),
        # A section that has only a normal rating may carry more than that for 15 minutes, so it bounds nothing.
        emergency_rating_mva=rating_of(emergency),
        line_ohm=np.where(in_series, line_ohm, np.nan),
        near_siemens=siemens[0],
        far_siemens=siemens[1],
        transfer_siemens=siemens[2],
        lacks=lacks.astype(object),
    )


def _pi_of(network: FaultNetwork, p: Ints, q: Ints) -> Complexes:
    """The admittances from p to the reference, from q to the reference, and from p to q."""
    zpp, zqq, zpq = network.z1.at(p, p), network.z1.at(q, q), network.z1.at(p, q)
    legs = np.array([zqq - zpq, zpp - zpq])
    legs[np.abs(legs) < _NO_SOURCE * np.abs(zpq)] = 0
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.vstack([legs, zpq]) / (zpp * zqq - zpq**2))


def _in_series(topology: Topology) -> Bools:
    """By line: it has two terminals, and wherever two of its sections meet there is nothing else."""
    grid, size = topology.grid, len(topology.bus_of)
    line, has_breaker = np.tile(grid.lines.line_of, 2), grid.lines.has_breaker
    bus = np.append(topology.from_bus, topology.to_bus)
    joins = ~np.tile(grid.branches.is_tie, 2)
    plain_joint = (np.bincount(bus[joins], minlength=size) == 2) & (np.bincount(bus[~has_breaker], minlength=size) == 2)
    plain_joint[topology.generator_bus] = False
    plain_joint[topology.bus_of[grid.loads.bus[(grid.loads.p_mw != 0) | (grid.loads.q_mvar != 0)]]] = False
    return np.asarray((np.bincount(line, has_breaker) == 2) & ~_any_by_line(line, ~has_breaker & ~plain_joint[bus]))


def _any_by_line(line: Ints, flags: Bools) -> Bools:
    return np.bincount(line, flags) > 0


def _sum_by_line(line: Ints, z: Complexes) -> Complexes:
    return np.asarray(np.bincount(line, z.real) + 1j * np.bincount(line, z.imag))
