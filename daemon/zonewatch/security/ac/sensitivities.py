"""Linear estimates around a solved case, for the screening of outages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.security.ac.batched import Float32s
from zonewatch.security.ac.changes import OutageChanges
from zonewatch.security.ac.compensation import Compensation, Linearised


@dataclass(frozen=True, eq=False)
class FirstStep:
    step: Float32s
    """[unknown in the solver's numbering, case]."""
    compensation: Compensation
    flipped: Ints


def first_step(base: Linearised, changes: OutageChanges) -> FirstStep:
    """One Newton step for each outage, from the base point, where only the changed rows have a residual."""
    size, buses, schedule = len(base.held), changes.buses, changes.buses.schedule
    bus = base.equations.position[buses.bus]
    key, at_limit = buses.case * size + 2 * bus, schedule.kept_limits(base.at_limit[bus])
    holds = schedule.regulated & (at_limit == 0)
    flipped = np.concatenate([key[buses.dead | buses.leads], key[(holds | buses.dead) != base.held[2 * bus + 1]] + 1])
    compensation = base.compensation(changes, flipped)
    ends, terms = base.branch_terms(changes)
    end_key, lost = (changes.branches.case[:, None] * size + 2 * ends).ravel(), terms.sum(axis=2).ravel()
    left = schedule.target(at_limit) + schedule.slack_share * base.slack[base.island[bus]] - base.power[bus]
    keys = np.concatenate([end_key, end_key + 1, key, key + 1])
    values = np.concatenate([-lost.real, -lost.imag, left.real, left.imag])
    free = base.held[keys % size] == np.isin(keys, flipped)
    residual = np.zeros(len(compensation.keys))
    np.add.at(residual, np.searchsorted(compensation.keys, keys[free]), values[free])
    to_set_point = (schedule.v_set / np.abs(base.voltage[bus]) - 1) * base.equations.stiffness[bus]
    residual[np.searchsorted(compensation.keys, key[holds & ~buses.dead] + 1)] = to_set_point[holds & ~buses.dead]
    return FirstStep(compensation.solve_changed(residual), compensation, flipped)


class Curvature:
    """The second-order losses: a branch across which a step moves ln V by d loses a further conj(y) |V|^2 |d|^2."""

    def __init__(self, base: Linearised) -> None:
        self._base, y = base, base.flow.admittance
        self._branches = on = np.flatnonzero(y.topology.branch_on)
        ends, each, solver = base.branch_ends[on], np.repeat(np.arange(len(on)), 2), base.solver
        signs, shape = np.tile(np.array([1, -1], dtype=np.float32), len(on)), (len(on), solver.size)
        turns = ends.ravel() < base.equations.references[0]
        self._across = (
            csr_array((signs * turns, (each, solver.column_of[2 * ends.ravel()])), shape=shape),
            csr_array((signs, (each, solver.column_of[2 * ends.ravel() + 1])), shape=shape),
        )
        voltage = base.voltage[ends]
        half = (voltage * (np.column_stack([y.yft[on], y.ytf[on]]) * voltage[:, ::-1]).conj()).ravel() / 2
        rows = solver.row_of[np.concatenate([2 * ends.ravel(), 2 * ends.ravel() + 1])]
        values = np.concatenate([half.real, half.imag]).astype(np.float32)
        self._drawn = csr_array((values, (rows, np.tile(each, 2))), shape=shape[::-1])

    def second_step(self, changes: OutageChanges, first: FirstStep, cases: Bools) -> Float32s:
        """For the chosen cases, the step that those losses cause."""
        base, step, number = self._base, first.step.compress(cases, axis=1), np.cumsum(cases) - 1
        squared = (self._across[0] @ step) ** 2 + (self._across[1] @ step) ** 2
        lost = changes.branches.take(cases[changes.branches.case] & np.isin(changes.branches.branch, self._branches))
        squared[np.searchsorted(self._branches, lost.branch), number[lost.case]] = 0
        residual = self._drawn @ squared
        case, row = np.divmod(first.flipped[cases[first.flipped // len(base.held)]], len(base.held))
        at = base.solver.row_of[row], number[case]
        released = residual[at] * base.held[row]
        residual[base.solver.row_of[base.held]] = 0
        residual[at] = released
        return first.compensation.take(cases).solve(residual)


def branch_power(base: Linearised, changes: OutageChanges, step: Float32s) -> tuple[Ints, Complexes]:
    """The buses of the changed branches, and what their injections gain beyond what the base network gives."""
    ends, terms = base.branch_terms(changes)
    column_of, case = base.solver.column_of, changes.branches.case[:, None]
    angle = step[column_of[2 * ends], case] * (ends < base.equations.references[0])
    moved = step[column_of[2 * ends + 1], case] + 1j * angle
    return ends, (terms * (1 + moved[:, :, None] + moved[:, None, :].conj())).sum(axis=2)


def flow_sensitivity(base: Linearised, branches: Ints) -> Any:
    """dP and then dQ at these from ends, by the unknowns: S = T_ff + T_ft, with T as in the Jacobian."""
    ends, y = base.branch_ends[branches], base.flow.admittance
    ends = np.maximum(ends, 0)
    v_from, v_to = base.voltage[ends].T
    own, across = (np.abs(v_from) ** 2 * y.yff[branches].conj()), v_from * (y.yft[branches] * v_to).conj()
    turns = ends < base.equations.references[0]
    values = np.concatenate([1j * across * turns[:, 0], -1j * across * turns[:, 1], 2 * own + across, across])
    columns = np.concatenate([*(2 * ends.T), *(2 * ends.T + 1)])
    shape = len(branches), len(base.held)
    rows = csr_array((values, (np.tile(np.arange(len(branches)), 4), columns)), shape=shape)
    return vstack([rows.real, rows.imag], format="csr")


def voltage_sensitivity(base: Linearised, buses: Ints) -> Floats:
    """dV/dQ at buses that hold their voltage, should one of them stop: the inverse of dQ by its set point."""
    solver, rows = base.solver, 2 * buses + 1
    left = base.free_rows[rows] @ base.backward_rows
    right = diags_array(base.equations.stiffness[buses]) @ solver.forward_columns[solver.row_of[rows]]
    outside = (left[:, : solver.core] * right[:, : solver.core]).sum(axis=1)
    inside = (left[:, solver.core :].toarray() * (right[:, solver.core :] @ solver.core_inverse.T)).sum(axis=1)
    return np.asarray(1 / np.maximum(np.abs(outside + inside), 1e-3))
