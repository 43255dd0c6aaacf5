"""The power flow equations of a set of islands, and their Jacobian.

Each bus has two unknowns, its angle and the logarithm of its voltage, and two equations:

    Re S_i - P_i - share_i slack = 0,       Im S_i - Q_i = 0,       S_i = sum over k of T_ik,  T_ik = V_i conj(Y_ik V_k)

    dS_i/d angle_k = -j T_ik + j S_i [i = k]            dS_i/d ln|V_k| = T_ik + S_i [i = k]

A reference bus keeps its angle, and its island's slack power is the unknown in that place. A bus that holds its voltage
has `step = 0` in place of its second equation. So the matrix has one size and one pattern whatever the roles are, and
any change of role is the replacement of a row.
"""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.lu import symmetric_lu
from zonewatch.security.ac.admittance import Admittance


class Equations:
    """The equations of some islands. Arrays run over `buses`: the live ones, in an order that keeps the LU sparse."""

    def __init__(self, admittance: Admittance, islands: Ints | None = None) -> None:
        topology = admittance.topology
        self.islands: Ints = np.arange(len(topology.reference_bus)) if islands is None else islands
        references = topology.reference_bus[self.islands]
        others = topology.bus_on & np.isin(topology.island, self.islands)
        others[references] = False
        self.buses: Ints = np.concatenate([_sparse_order(admittance.bus, np.flatnonzero(others)), references])
        self.size = len(self.buses)
        self.position = np.full(len(others), -1, dtype=np.intp)
        self.position[self.buses] = np.arange(self.size)
        self.references = np.arange(self.size - len(references), self.size)
        self.reference_of: Ints = self.position[topology.reference_bus[topology.island[self.buses]]]
        self.y = csr_array(admittance.bus[self.buses][:, self.buses])
        self.stiffness: Floats = np.abs(self.y.diagonal()) + 1.0
        """The size given to a row that only holds an unknown, so that it is a good pivot."""

    def power(self, voltage: Complexes) -> Complexes:
        return np.asarray(voltage * (self.y @ voltage).conj())

    def jacobian(self, voltage: Complexes, slack_share: Floats, held: Bools) -> Any:
        """Rows and columns are in pairs, bus by bus. `held` marks the buses whose voltage does not move."""
        every = np.arange(self.size)
        rows, columns = np.repeat(every, np.diff(self.y.indptr)), self.y.indices
        terms, power = voltage[rows] * (self.y.data * voltage[columns]).conj(), self.power(voltage)
        i, k = np.concatenate([rows, every]), np.concatenate([columns, every])
        by_angle = np.concatenate([-1j * terms, 1j * power]) * (k < self.size - len(self.references))
        by_size = np.concatenate([terms, power])
        free = ~held[i]
        entries = (
            (2 * i, 2 * k, by_angle.real),
            (2 * i, 2 * k + 1, by_size.real),
            (2 * i + 1, 2 * k, by_angle.imag * free),
            (2 * i + 1, 2 * k + 1, by_size.imag * free),
            (2 * every + 1, 2 * every + 1, self.stiffness * held),
            (2 * every, 2 * self.reference_of, -slack_share),
        )
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        kept = value != 0
        return csc_array((value[kept], (row[kept], column[kept])), shape=(2 * self.size, 2 * self.size))


def factor(jacobian: Any) -> Any:
    """LU factors in the order as given. Raises RuntimeError where the matrix is singular."""
    return symmetric_lu(jacobian, "NATURAL", diag_pivot_thresh=1e-4)


def _sparse_order(y: Any, buses: Ints) -> Ints:
    """Minimum degree. SciPy offers it only as part of a factorisation, so factor a harmless matrix of that pattern."""
    if not len(buses):
        return buses
    pattern = (y[buses][:, buses] != 0).astype(np.float64)
    dominant = csc_array(pattern + diags_array(np.full(len(buses), len(buses) + 1.0)))
    place = symmetric_lu(dominant, "MMD_AT_PLUS_A").perm_c
    return np.asarray(buses[np.argsort(place)])
