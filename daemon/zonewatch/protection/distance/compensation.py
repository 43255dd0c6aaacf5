"""The zero-sequence impedance that a line shows to its relay while a coupled circuit is in each of its states.

    in service between the same buses    X0 + Xm
    open, and earthed at both ends       X0 - Xm^2/X0'
    open otherwise                       X0

X0' is the other circuit's. Where two circuits in service differ, Xm is weighted by the ratio of their currents.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.sequences import earthed_at_both_ends
from zonewatch.grid.arrays import Complexes, Ints


class Parallel(IntEnum):
    NONE = 0
    OPEN = 1
    IN_SERVICE = 2
    EARTHED = 3


def effective_z0(network: FaultNetwork, lines: Ints) -> tuple[Complexes, Ints]:
    """For each line that impedance in per unit, and the state of its coupled circuit (of several, the highest)."""
    topology, z0 = network.topology, network.networks.impedances.branch_z0
    couplings = topology.grid.couplings
    if not len(couplings):
        return z0[lines], np.full(len(lines), Parallel.NONE)
    own = np.concatenate([couplings.branch_a, couplings.branch_b])
    other = np.concatenate([couplings.branch_b, couplings.branch_a])
    zm = np.tile(couplings.rm_pu + 1j * couplings.xm_pu, 2)
    f, t = topology.from_bus, topology.to_bus
    on, earthed = (topology.branch_on & ~topology.branch_open_ended)[other], earthed_at_both_ends(topology)[other]
    alike, opposed = (f[own] == f[other]) & (t[own] == t[other]), (f[own] == t[other]) & (t[own] == f[other])
    along = zm * on * (alike.astype(float) - opposed)
    by_earth = (zm**2 / z0[other]).real + 1j * zm.imag**2 / z0[other].imag
    effective, state = z0.copy(), np.full(len(z0), Parallel.NONE)
    np.add.at(effective, own, along * (z0[own] - along) / (z0[other] - along) - by_earth * earthed)
    np.maximum.at(state, own, np.where(earthed, Parallel.EARTHED, np.where(on, Parallel.IN_SERVICE, Parallel.OPEN)))
    return effective[lines], state[lines]


def k0_of(z1: Complexes, z0: Complexes) -> Complexes:
    return (z0 - z1) / (3 * z1)


def kn_of(z1: Complexes, k0: Complexes) -> Complexes:
    """KR + j KN, the same compensation for resistance and reactance apart. KR is 0 for a line with no resistance."""
    extra = k0 * z1
    return np.asarray(extra.real / np.where(z1.real != 0, z1.real, np.inf) + 1j * extra.imag / z1.imag)
