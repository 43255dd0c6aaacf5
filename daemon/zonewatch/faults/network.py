"""Both sequence networks of one topology, and what a relay measures when a fault is put on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from zonewatch.caching import cached_property
from zonewatch.faults.impedances import Impedances
from zonewatch.faults.sequences import SequenceNetworks, SeriesAdmittance
from zonewatch.faults.zbus import BusPairs, Zbus
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Faults:
    """Bolted faults, each at the fraction m of the way from bus n to bus k along a branch. At a bus, k is n."""

    n: Ints
    k: Ints
    m: Floats
    branch: Ints


@dataclass(frozen=True, eq=False)
class Sequence:
    """One sequence at a relay, per unit of that sequence's current in the fault."""

    fault_z: Complexes
    """The network's impedance seen from the fault, ZFF."""
    voltage: Complexes
    """How far the relay's voltage stands above the fault's: ZFF - ZpF."""
    current: Complexes
    """Into the protected line."""


class FaultNetwork:
    """The positive- and zero-sequence Zbus of one topology. Each is factored when it is first wanted."""

    def __init__(self, networks: SequenceNetworks, topology: Topology) -> None:
        self.networks, self.topology = networks, topology

    @classmethod
    def of(cls, topology: Topology, impedances: Impedances) -> FaultNetwork:
        return cls(SequenceNetworks(topology.grid, impedances), topology)

    def switched(self, topology: Topology) -> FaultNetwork:
        """The network of another topology, by low-rank updates of this one."""
        after = FaultNetwork(self.networks, topology)
        after.z1 = self.z1.switched(self.networks.positive(topology), after._nearby)
        after.z0 = self.z0.switched(self.networks.zero(topology, after.series0), after._nearby)
        return after

    @cached_property
    def z1(self) -> Zbus:
        return Zbus.of(self.networks.positive(self.topology), self._nearby)

    @cached_property
    def z0(self) -> Zbus:
        return Zbus.of(self.networks.zero(self.topology, self.series0), self._nearby)

    @cached_property
    def _nearby(self) -> BusPairs:
        return partial(_within_two_steps, self.topology, self.series0)

    @cached_property
    def series0(self) -> SeriesAdmittance:
        return self.networks.zero_series(self.topology)

    @cached_property
    def bus_assumed(self) -> Bools:
        """Per bus, whether anything in its island has assumed data."""
        topology, impedances = self.topology, self.networks.impedances
        generators = topology.generator_bus[impedances.generator_assumed & topology.generator_on]
        branches = topology.from_bus[impedances.branch_assumed & topology.branch_on]
        assumed = np.zeros(len(topology.reference_bus) + 1, dtype=bool)
        assumed[topology.island[generators]] = assumed[topology.island[branches]] = True
        return assumed[topology.island]

    def movement(self, before: FaultNetwork) -> Floats:
        """Per bus, a bound on how far faults at it or at its neighbours differ from those before the switching."""
        topology, series = self.topology, self.series0
        f, t = topology.from_bus, topology.to_bus
        y1, y0 = self.networks.series1_size * topology.branch_on, np.abs(series.own)
        movement = np.maximum(self.z1.movement(before.z1, f, t, y1), self.z0.movement(before.z0, f, t, y0))
        if len(series.a):
            along = np.where(series.own != before.series0.own, np.inf, np.maximum(movement[f], movement[t]))
            for bus in (f, t):
                np.maximum.at(movement, bus[series.a], np.maximum(along[series.a], along[series.b]))
        return movement

    def positive_at(self, line: Ints, at_from: Bools, faults: Faults) -> Sequence:
        """The positive-sequence quantities at relays on lines that are in service."""
        z = self.networks.impedances.branch_z1
        fault_z, zp, drop = self._fault(self.z1, z, line, at_from, faults)
        return Sequence(fault_z, fault_z - zp, drop / z[line])

    def zero_at(self, line: Ints, at_from: Bools, faults: Faults) -> Sequence:
        """The zero-sequence quantities at relays, with mutual coupling. NaN for a fault on an unearthed section."""
        topology, series = self.topology, self.series0
        fault_z, zp, drop = self._fault(self.z0, self.networks.impedances.branch_z0, line, at_from, faults)
        current = drop * series.own[line]
        if len(series.a):
            size = len(series.own)
            terms = csr_array((series.mutual, (series.a, series.b)), shape=(size, size))[line].tocoo()
            case, other = terms.row, terms.col
            theirs = Faults(faults.n[case], faults.k[case], faults.m[case], faults.branch[case])
            z_from, z_to = (_transfer(self.z0, bus[other], theirs) for bus in (topology.from_bus, topology.to_bus))
            np.add.at(current, case, terms.data * (z_to - z_from) * np.where(at_from[case], 1, -1))
        earthed = np.where(self.z0.grounded[faults.n], 1.0, np.nan)
        return Sequence(fault_z * earthed, (fault_z - zp) * earthed, current * earthed)

    def _fault(
        self, zbus: Zbus, branch_z: Complexes, line: Ints, at_from: Bools, faults: Faults
    ) -> tuple[Complexes, Complexes, Complexes]:
        """ZFF = (1-m)^2 Znn + m^2 Zkk + m (1-m) (2 Znk + z); then ZpF, and the drop along the protected line."""
        n, k, m = faults.n, faults.k, faults.m
        fault_z = zbus.diagonal[n]
        if m.any():
            along = m * (1 - m) * (2 * zbus.at(n, k) + branch_z[faults.branch])
            fault_z = (1 - m) ** 2 * fault_z + m**2 * zbus.diagonal[k] + along
        ends = self.topology.from_bus[line], self.topology.to_bus[line]
        near, far = (_transfer(zbus, np.where(at_from, *pair), faults) for pair in (ends, ends[::-1]))
        return fault_z, near, far - near


def _within_two_steps(topology: Topology, series: SeriesAdmittance) -> tuple[Ints, Ints]:
    """Pairs of buses. A step is a branch, a whole three-winding transformer or a mutual coupling."""
    size, f, t = len(topology.bus_of), topology.from_bus, topology.to_bus
    a, b = series.a, series.b
    first, second = three_winding_pairs(topology.grid)
    i = np.concatenate([np.arange(size), f, f[first], f[a], f[a], t[a]])
    j = np.concatenate([np.arange(size), t, f[second], f[b], t[b], t[b]])
    step = csr_array((np.ones(len(i)), (i, j)), shape=(size, size))
    step = step + step.T
    pairs = (step @ step).tocoo()
    return pairs.row.astype(np.intp), pairs.col.astype(np.intp)


def three_winding_pairs(grid: Grid) -> tuple[Ints, Ints]:
    """Every ordered pair of different legs that meet at a star point."""
    legs = np.flatnonzero(grid.buses.kind[grid.branches.to_bus] == "star")
    at_star = csr_array((np.ones(len(legs)), (legs, grid.branches.to_bus[legs])), (len(grid.branches), len(grid.buses)))
    pairs = (at_star @ at_star.T).tocoo()
    different = pairs.row != pairs.col
    return pairs.row[different].astype(np.intp), pairs.col[different].astype(np.intp)


def _transfer(zbus: Zbus, bus: Ints, faults: Faults) -> Complexes:
    """ZxF = (1-m) Zxn + m Zxk."""
    to_n = zbus.at(bus, faults.n)
    return to_n + faults.m * (zbus.at(bus, faults.k) - to_n) if faults.m.any() else to_n
