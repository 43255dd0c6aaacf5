"""Weighted least squares by Gauss-Newton steps, G dx = H^T r, with G kept for as long as it converges quickly.

The right-hand side is always exact, so an old G changes the path and not the solution. dx^T H^T r is the square of
the step in standard deviations of the estimate, which makes a test of convergence that needs no unit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, diags_array

from zonewatch.grid.arrays import Complexes, Floats
from zonewatch.grid.lu import symmetric_lu
from zonewatch.security.estimation.gain import Gain
from zonewatch.security.estimation.network import MeasurementModel, VoltageState
from zonewatch.security.estimation.problem import WlsProblem
from zonewatch.security.estimation.readings import LIVE_PU, Readings

_TOLERANCE = 0.1**2
_GROSS_TOLERANCE = 1e-5
"""Of the squared residuals beyond what noise explains: a solution that still holds bad data need not be exact."""
_PATIENCE, _ROUGH_TOLERANCE = 6, 0.05**2
"""Along directions that only the model's values fix, steps zigzag. After so many, a small one per state will do."""
_SLOW = 0.3
_MAX_STEP = 0.5
_FULL_STEPS = 4
"""Newton steps that may raise the objective, as a first one does through the stiffest rows."""
_HALVINGS = 6


@dataclass(frozen=True, eq=False)
class WlsSolution:
    state: VoltageState
    residual: Floats
    """In standard deviations, and zero for a rejected row."""
    gain: Gain | None
    converged: bool

    @property
    def objective(self) -> float:
        return float(self.residual @ self.residual)


def solve(problem: WlsProblem, scale: Floats, voltage: Complexes, earlier: Gain | None, max_steps: int) -> WlsSolution:
    """The least-squares state; without convergence, the best state that was met."""
    network, gain = problem.rows.network, earlier if earlier and earlier.fits(problem.slots, scale) else None

    def at(state: VoltageState, converged: bool = False) -> WlsSolution:
        return WlsSolution(state, (problem.value - state.values[problem.slots]) * scale, gain, converged)

    best = now = at(VoltageState(network, voltage))
    stale, factored, last = gain is None, 0, np.inf
    for _ in range(max_steps):
        if stale or gain is None:
            if (gain := factor(problem, scale, now.state, gain or earlier)) is None:
                break
            factored += 1
        gradient = now.state.gradient(problem.slots, now.residual * scale)
        step = gain.solve_reweighted(gradient, scale, _TOLERANCE)
        if not np.isfinite(size := abs(float(step @ gradient))):
            break
        if size < max(_TOLERANCE, _GROSS_TOLERANCE * (now.objective - 2 * len(scale))):
            return at(now.state.moved(step), converged=True)
        if factored > _PATIENCE and stale and size < _ROUGH_TOLERANCE * len(step) + 1:
            return at(now.state, converged=True)
        step *= min(1.0, _MAX_STEP / np.abs(step).max())
        new = at(now.state.moved(step))
        if not stale and new.objective > now.objective:
            stale = True
            continue
        for _ in range(_HALVINGS if factored > _FULL_STEPS else 0):
            if new.objective > now.objective:
                step /= 2
                new = at(now.state.moved(step))
        stale, last, now = size > _SLOW * last, size, new
        best = now if now.objective < best.objective else best
    return at(best.state)


def factor(problem: WlsProblem, scale: Floats, state: VoltageState, earlier: Gain | None) -> Gain | None:
    """The gain at this state, or None where it is singular."""
    try:
        return Gain(state, problem.slots, scale, earlier.order if earlier else None)
    except RuntimeError:
        return None


def voltages_from_flows(network: MeasurementModel, readings: Readings) -> Complexes | None:
    """A start that needs no iteration, where P and Q are metered at an end of nearly every branch.

    Each such end gives V_far / V_near = (conj(S) / |V_near|^2 - y_near) / y_across, and one linear least-squares
    solution joins the logarithms of these ratios. A branch without meters counts, weakly, as carrying nothing.
    """
    topology, y, size = network.topology, network.admittance, network.size
    on = np.tile(topology.branch_on, 2)
    power = (readings.value[readings.ends, 0] - 1j * readings.value[readings.ends, 1])[on]
    metered = ~np.isnan(power)
    if not len(power) or metered.reshape(2, -1).any(axis=0).mean() < 0.9:
        return None
    read = readings.value[: readings.ends.start, 2]
    known = topology.bus_live & (read > LIVE_PU[0]) & (read < LIVE_PU[1])
    vm, weight = np.ones(size), np.full(size, 1e-3)
    vm[network.position[known]], weight[network.position[known]] = read[known], 1.0
    near, far = network.end_at.ravel()[on], network.end_at[::-1].ravel()[on]
    own, across = np.concatenate([y.yff, y.ytt])[on], np.concatenate([y.yft, y.ytf])[on]
    ratio = (np.where(metered, power, 0) / vm[near] ** 2 - own) / across
    metered &= (np.abs(ratio) > LIVE_PU[0]) & (np.abs(ratio) < LIVE_PU[1])
    rise, trust = np.log(np.where(metered, ratio, -own / across)), np.abs(across) * np.where(metered, 1.0, 1e-3)
    places = (np.concatenate([far, near]), np.tile(np.arange(len(near)), 2))
    incidence = csc_array((np.concatenate([trust, -trust]), places), shape=(size, len(near)))
    earth = np.zeros(size)
    earth[network.references] = 1.0
    lu = symmetric_lu(csc_array(incidence @ incidence.T + diags_array(earth)), "MMD_AT_PLUS_A")
    rhs = incidence @ (trust * rise)
    log_vm, angle = lu.solve(rhs.real.copy()), lu.solve(rhs.imag.copy())
    island = topology.island[network.buses]
    level = np.bincount(island, weight * (np.log(vm) - log_vm)) / np.bincount(island, weight)
    return np.asarray(np.exp(log_vm + level[island] + 1j * angle))
