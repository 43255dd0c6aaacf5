"""The bus impedance matrix and its complex distribution factors (Zaidan; Grainger and Stevenson, chapter 14).

The current in the series impedance z of a branch is (A V) / z, where its row of A holds 1 / t at the from bus and -1
at the to bus. With Z the inverse of the network's admittance matrix, and every injection a constant current:

    K[c, m] = (A_c Z)_m / z_c                                       for a current fed in at bus m
    L[c, a] = -(z_a / z_c) A_c Z A_a^H / (A_a Z A_a^H - z_a)        for the outage of branch a
"""

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from zonewatch.grid.arrays import Complexes, Ints
from zonewatch.grid.bridges import find_bridges
from zonewatch.grid.lu import SparseLU
from zonewatch.grid.topology import Topology
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.security.ac.admittance import Admittance

_CANCELLED = 1e-10


class LoadFlowZbus:
    """The Zbus of a topology. Its factors K and L are the complex counterparts of the PTDF and the LODF.

    `with_shunts` gives the inverse of the whole Ybus, where currents return through shunts and line charging.

    Without, or in an island that has none, only series impedances count and currents return at the reference bus.
    """

    def __init__(self, topology: Topology, with_shunts: bool = False) -> None:
        self.topology = topology
        branches, size = topology.grid.branches, len(topology.bus_of)
        on = np.flatnonzero(topology.branch_on)
        self.series: Complexes = np.zeros(len(branches), dtype=np.complex128)
        self.series[on] = 1 / branches.z_pu[on]
        ratio = branches.tap[on] * np.exp(1j * np.radians(branches.shift_deg[on]))
        at = np.tile(on, 2), np.concatenate([topology.from_bus[on], topology.to_bus[on]])
        self.ratio: Complexes = np.ones(len(branches), dtype=np.complex128)
        self.ratio[on] = ratio
        self.incidence = csr_array((np.append(1 / ratio, -np.ones(len(on))), at), shape=(len(branches), size))
        self.matrix = self.incidence.conj().T @ diags_array(self.series) @ self.incidence
        self.earthed = np.zeros(len(topology.reference_bus), dtype=bool)
        """Per island, whether its currents return through shunts."""
        if with_shunts:
            whole = Admittance.of(topology).bus
            to_earth = np.abs((whole - self.matrix).diagonal()) > _CANCELLED * np.abs(whole.diagonal())
            self.earthed[topology.island[to_earth]] = True
            self.matrix = whole
        self._free = topology.bus_on.copy()
        self._free[topology.reference_bus[~self.earthed]] = False
        free = diags_array(1.0 * self._free)
        try:
            self._factors = SparseLU(csc_array(free @ self.matrix @ free + diags_array(1.0 + 0j - self._free)))
        except RuntimeError as error:
            raise UnsolvedError("there is no Zbus: impedances in the network cancel each other") from error

    def voltages(self, currents: Complexes) -> Complexes:
        """Z I, for [electrical bus, case]."""
        return np.asarray(self._factors.solve(currents * self._free[:, None]))

    def currents(self, voltages: Complexes) -> Complexes:
        """In each branch's series impedance, from its from end."""
        return np.asarray(self.series[:, None] * (self.incidence @ voltages))

    def columns(self, buses: Ints) -> Complexes:
        """[model bus, one of these]."""
        unit = np.zeros((len(self._free), len(buses)), dtype=np.complex128)
        unit[self.topology.bus_of[buses], np.arange(len(buses))] = 1
        return self.voltages(unit)[self.topology.bus_of]

    def injection_factors(self, buses: Ints) -> Complexes:
        """K[branch, one of these buses]."""
        return self.currents(self.columns(buses))

    def outage_voltages(self, outaged: Ints) -> Complexes:
        """[electrical bus, outage]: the change for each unit of current that is interrupted. Not for bridges."""
        each = np.arange(len(outaged))
        across = self.voltages(self.incidence[outaged].conj().T.toarray())
        elsewhere = 1 - self.series[outaged] * (self.incidence[outaged] @ across)[each, each]
        return np.asarray(across * np.where(np.abs(elsewhere) > _CANCELLED, 1, np.nan) / (elsewhere + (elsewhere == 0)))

    def outage_factors(self, outaged: Ints) -> Complexes:
        """L[branch, outage]: -1 for the branch itself, and a column of NaN for a bridge, a tie or an open branch."""
        factors = self.currents(self.outage_voltages(outaged))
        factors[outaged, np.arange(len(outaged))] = -1
        factors[:, (find_bridges(self.topology).is_bridge | ~self.topology.branch_on)[outaged]] = np.nan
        return factors
