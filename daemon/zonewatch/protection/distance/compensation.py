"""Earth-fault compensation: k0 = (Z0 - Z1)/(3 Z1) in all its forms, and the earth loop that it corrects.

Beside a coupled circuit, the zero-sequence reactance that k0 should allow for depends on that circuit's state:

    in service between the same buses    X0 + Xm
    open, and earthed at both ends       X0 - Xm^2/X0'
    open otherwise                       X0

X0' is the other circuit's. Where two circuits in service differ, Xm is weighted by the ratio of their currents.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.sequences import earthed_at_both_ends
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints, Texts
from zonewatch.grid.relays import K0_COLUMNS, Groups

NO_CURRENT = 1e-6
"""A smaller share of the fault current is rounding, not current."""


class Parallel(IntEnum):
    NONE = 0
    OPEN = 1
    IN_SERVICE = 2
    EARTHED = 3


def effective_z0(network: FaultNetwork, lines: Ints, terminal_bus: Ints, carries: Bools) -> tuple[Complexes, Ints]:
    """For each line that impedance in per unit, and the state of its coupled circuit (of several, the highest).

    `terminal_bus` has, for each branch end, the bus that counts as its own in telling which circuits run in parallel.
    `carries` says which branches are in service from end to end of their lines.
    """
    topology, z0 = network.topology, network.networks.impedances.branch_z0
    couplings = topology.grid.couplings
    if not len(couplings):
        return z0[lines], np.full(len(lines), Parallel.NONE)
    own = np.concatenate([couplings.branch_a, couplings.branch_b])
    other = np.concatenate([couplings.branch_b, couplings.branch_a])
    zm = np.tile(couplings.rm_pu + 1j * couplings.xm_pu, 2)
    f, t = topology.bus_of[terminal_bus].reshape(2, -1)
    on, earthed = carries[other], earthed_at_both_ends(topology)[other]
    alike, opposed = (f[own] == f[other]) & (t[own] == t[other]), (f[own] == t[other]) & (t[own] == f[other])
    along = zm * on * (alike.astype(float) - opposed)
    by_earth = (zm**2 / z0[other]).real + 1j * zm.imag**2 / z0[other].imag
    effective, state = z0.copy(), np.full(len(z0), Parallel.NONE)
    np.add.at(effective, own, along * (z0[own] - along) / (z0[other] - along) - by_earth * earthed)
    np.maximum.at(state, own, np.where(earthed, Parallel.EARTHED, np.where(on, Parallel.IN_SERVICE, Parallel.OPEN)))
    return effective[lines], state[lines]


def k0_of(z1: Complexes, z0: Complexes) -> Complexes:
    return (z0 - z1) / (3 * z1)


def kn_of(z1: Any, k0: Any) -> Any:
    """KN = (X0 - X1)/(3 X1), also written XE/XL: the compensation of the reactance alone. For numbers or arrays."""
    return (k0 * z1).imag / z1.imag


def k0_from_table(groups: Groups, z1: Complexes, z0: Complexes) -> Complexes:
    """From whichever form each row of a groups table gives; with none, that of the line's own z1 and z0."""
    k0 = k0_of(z1, z0)
    for given in (
        groups.k0 * np.exp(1j * np.radians(groups.k0_deg)),
        (groups.kr * z1.real + 1j * groups.kn * z1.imag) / z1,
        (groups.z0_z1 * np.exp(1j * np.radians(groups.z0_z1_deg)) - 1) / 3,
    ):
        k0 = np.where(np.isnan(given), k0, given)
    return k0


def k0_to_table(k0: Complexes, z1: Complexes, form: Texts) -> dict[str, Floats]:
    """The columns of a groups table, each row in its relay's form. KR is 0 for a line with no resistance."""
    kr = (k0 * z1).real / np.where(z1.real != 0, z1.real, np.inf)
    ratio = 3 * k0 + 1
    forms: dict[str, tuple[Any, Any]] = {
        "k0": (np.round(np.abs(k0), 3), np.round(np.angle(k0, deg=True), 1)),
        "kr_kn": (np.round(kr, 3), np.round(kn_of(z1, k0), 3)),
        "z0_z1": (np.round(np.abs(ratio), 3), np.round(np.angle(ratio, deg=True), 1)),
    }
    return {
        column: np.where(form == name, values + 0.0, np.nan)
        for name, pair in forms.items()
        for column, values in zip(K0_COLUMNS[name], pair, strict=True)
    }


def earth_loop_ohm(voltage_ohm: Complexes, current: Complexes, residual: Complexes, k0: Complexes) -> Complexes:
    """V / (I + k0 3 I0). NaN without residual current, since the earth loops then stay blocked."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.abs(residual) > NO_CURRENT, voltage_ohm / (current + k0 * residual), np.nan)


def polar(k0: complex) -> str:
    return f"{abs(k0):.3f} at {round(float(np.angle(k0, deg=True)), 1) + 0.0} degrees"
