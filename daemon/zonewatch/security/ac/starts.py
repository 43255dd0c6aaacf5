"""Starting points for Newton's method."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csc_array, diags_array

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.lu import SparseLU
from zonewatch.security.ac.admittance import Admittance
from zonewatch.security.ac.equations import Equations
from zonewatch.security.ac.schedule import Schedule
from zonewatch.security.ac.solution import Flow

_MAX_LOSSES = 0.1
"""The largest surplus, as a part of the demand, that the linear estimate takes for losses."""


def starting_points(
    equations: Equations, admittance: Admittance, schedule: Schedule, warm: Flow | Complexes | None
) -> Iterator[tuple[Complexes, Ints]]:
    """A warm start and then a linear estimate; without one, that estimate and the stored voltages, the nearer first.

    Stored voltages may be no solution at all. Behind a transformer that turns the phase, they can lead to a false one.
    """
    buses, free = admittance.topology.grid.buses, np.zeros(equations.size, dtype=np.intp)
    if warm is not None:
        voltage = (warm.voltage if isinstance(warm, Flow) else warm)[equations.buses]
        at_limit = warm.at_limit[equations.buses] if isinstance(warm, Flow) else free
        known = np.abs(voltage) > 0
        if known.any():
            yield _spread(equations, np.where(known, voltage, 0)), schedule.kept_limits(at_limit)
        yield _linear_start(equations, admittance, schedule), free
        return

    def mismatch(voltage: Complexes) -> float:
        left = schedule.power - equations.power(voltage)
        return float(np.linalg.norm(np.where(schedule.regulated, left.real, left)[: equations.references[0]]))

    stored = np.where(buses.vm_pu > 0, buses.vm_pu, 1.0) * np.exp(1j * np.radians(buses.va_deg))
    estimate = _linear_start(equations, admittance, schedule)
    for voltage in sorted([stored[equations.buses].astype(np.complex128), estimate], key=mismatch):
        yield voltage, free


def _spread(equations: Equations, voltage: Complexes) -> Complexes:
    """Give the buses that have just come alive the angle at which they draw no current from their neighbours."""
    if (voltage != 0).all():
        return voltage
    own = equations.y.diagonal().conj()
    while (new := (voltage == 0) & ((near := equations.y @ voltage) != 0)).any():
        voltage = np.where(new, np.exp(1j * np.angle(-near * own)), voltage)
    return np.where(voltage == 0, 1, voltage)


def _linear_start(equations: Equations, admittance: Admittance, schedule: Schedule) -> Complexes:
    """Angles and voltages from two linear flows that know phase shifts, taps and set points.

    The losses are not known yet, so the surplus of generation is taken off the loads: left to the reference bus, it
    would twist a large grid far from its solution.
    """
    topology, size = admittance.topology, equations.size
    branches = topology.grid.branches
    on = np.flatnonzero(topology.branch_on & (equations.position[topology.from_bus] >= 0))
    ends = np.concatenate([equations.position[topology.from_bus[on]], equations.position[topology.to_bus[on]]])
    incidence = csc_array((np.repeat([1.0, -1.0], len(on)), (ends, np.tile(np.arange(len(on)), 2))), (size, len(on)))

    def settle(weight: Floats, fixed: Bools, values: Floats, injected: Floats, offset: Floats) -> Floats:
        laplacian = incidence @ diags_array(weight) @ incidence.T
        matrix = diags_array(1.0 * ~fixed) @ laplacian + diags_array(1.0 * fixed)
        try:
            rhs = np.where(fixed, values, injected + incidence @ (weight * offset))
            return np.asarray(SparseLU(csc_array(matrix)).solve(rhs))
        except RuntimeError:
            return values

    p, island = schedule.power.real, equations.reference_of
    demand = np.maximum(-p, 0.0) + 1e-12
    surplus = np.clip(np.bincount(island, p)[island] / np.bincount(island, demand)[island], 0.0, _MAX_LOSSES)
    weight = np.abs(admittance.yft[on])
    is_reference = island == np.arange(size)
    signed = np.where(branches.x_pu[on] < 0, -weight, weight)
    angle = settle(signed, is_reference, np.zeros(size), p - surplus * demand, np.radians(branches.shift_deg[on]))
    log_vm = settle(weight, schedule.regulated, np.log(schedule.v_set), np.zeros(size), np.log(branches.tap[on]))
    return np.asarray(np.exp(log_vm + 1j * angle))
