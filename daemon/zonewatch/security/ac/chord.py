"""The exact AC flows of a batch of outages, on the base case's factors.

Every step uses the compensated Jacobian of the base point, improved by Broyden's update in the form that stores only
the steps (Kelley, Iterative Methods for Linear and Nonlinear Equations, 7.3). The residuals are those of the full
equations in double precision, so what converges is as exact as Newton's result. Arrays are [bus, case].
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.security.ac.batched import Float32s, largest, marked
from zonewatch.security.ac.changes import OutageChanges
from zonewatch.security.ac.compensation import Compensation, Linearised
from zonewatch.security.ac.schedule import MAX_RELEASES, Schedule

_MAX_STEPS = 24
_REMEMBERED_STEPS = 12
_MAX_ROLE_CHANGES = 100
_HOPELESS_PU = 1e4
_CACHED_VALUES = 12_000
_WORTH_SHRINKING = 0.7
"""Finished cases ride along until only this part of the batch is still going."""


class OutageBatch:
    """Outages solved together. `solve` tells which have converged; `voltage` then holds them, with 0 at dead buses."""

    def __init__(self, base: Linearised, changes: OutageChanges) -> None:
        self._base, self._changes, count = base, changes, changes.count
        buses = changes.buses
        at = base.equations.position[buses.bus], buses.case
        self._schedule = Schedule(*(np.repeat(array[:, None], count, axis=1) for array in base.schedule.arrays()))
        for array, changed in zip(self._schedule.arrays(), buses.schedule.arrays(), strict=True):
            array[at] = changed
        self.voltage: Complexes = np.repeat(base.voltage[:, None], count, axis=1)
        self._slack = np.repeat(base.slack[:, None], count, axis=1)
        self._at_limit = np.repeat(base.at_limit[:, None].astype(np.int8), count, axis=1)
        self._at_limit[at] = buses.schedule.kept_limits(self._at_limit[at]) * ~buses.dead
        self._dead, self._leads = np.zeros((2, *self.voltage.shape), dtype=bool)
        self._dead[at], self._leads[at] = buses.dead, buses.leads
        self._schedule.regulated[self._dead] = False
        self._limited = np.flatnonzero(np.isfinite(base.schedule.q_min) | np.isfinite(base.schedule.q_max))
        if base.flow.options.q_limits:
            self._limited = np.union1d(self._limited, at[0])

    def solve(self) -> Bools:
        count = self._changes.count
        solved, cases = np.zeros(count, dtype=bool), np.arange(count)
        releases = np.zeros((len(self._limited), count), dtype=np.intp)
        with np.errstate(all="ignore"):
            while len(cases):
                cases = self._converge(cases)
                again = self._switch_roles(cases, releases)
                solved[cases[~again]] = True
                cases = cases[again]
            solved &= ((np.abs(self.voltage) >= self._base.flow.options.collapse_pu) | self._dead).all(axis=0)
        self.voltage[self._dead] = 0
        return solved

    def _switch_roles(self, cases: Ints, releases: Ints) -> Bools:
        """Apply the reactive limits as Newton's method does, and tell which cases that has changed."""
        if not len(self._limited) or not len(cases):
            return np.zeros(len(cases), dtype=bool)
        at, voltage = np.ix_(self._limited, cases), self.voltage.take(cases, axis=1)
        current = _current(self._base, self._changes.take(cases), voltage)[self._limited]
        voltage = voltage[self._limited]
        before, vm, q = self._at_limit[at], np.abs(voltage), (voltage * current.conj()).imag
        after = self._schedule.take(at).next_limits(before, vm, q, releases[:, cases] < MAX_RELEASES)
        releases[:, cases] += (after == 0) & (before != 0)
        self._at_limit[at] = after
        return np.asarray((np.abs(after) != np.abs(before)).any(axis=0))

    def _converge(self, cases: Ints) -> Ints:
        """Iterate with the buses' roles as they are, and return the cases that converge."""
        base = self._base
        held = np.stack([self._dead | self._leads, self._dead | self._schedule.regulated & (self._at_limit == 0)], 1)
        held = held.reshape(len(base.held), -1)
        flipped = held[:, cases] != base.held[:, None]
        cases = cases.compress(flipped.sum(axis=0) <= _MAX_ROLE_CHANGES)
        if not len(cases):
            return cases
        changes, held = self._changes.take(cases), held.take(cases, axis=1)
        bus, case = marked(held[1::2] & ~self._dead[:, cases])
        at = bus, cases[case]
        self.voltage[at] *= self._schedule.v_set[at] / np.abs(self.voltage[at])
        row, case = marked(held != base.held[:, None])
        compensation = base.compensation(changes, case * len(held) + row)
        sharing = np.flatnonzero(self._schedule.slack_share.any(axis=1))
        targets = self._schedule.target(self._at_limit) if self._at_limit.any() else self._schedule.power
        arrays: list[Any] = [self.voltage, self._slack, targets, self._schedule.slack_share[sharing]]
        voltage, slack, target, share = (array.take(cases, axis=1) for array in arrays)
        run = _Run(base, sharing, cases, changes, compensation, voltage, slack, target, share, marked(held), [])
        return self._iterate(run)

    def _iterate(self, run: _Run) -> Ints:
        converged, going = [run.cases[:0]], np.ones(len(run.cases), dtype=bool)
        for _ in range(_MAX_STEPS):
            residual = run.residual()
            worst = largest(residual)
            done = going & (worst < self._base.flow.options.outage_tolerance_pu)
            for case in np.flatnonzero(done):
                number = run.cases[case]
                self.voltage[:, number], self._slack[:, number] = run.voltage[:, case], run.slack[:, case]
            converged.append(run.cases[done])
            going &= ~done & (worst < _HOPELESS_PU)
            if not going.any():
                break
            if going.mean() < _WORTH_SHRINKING:
                run, residual, going = run.take(going), residual.compress(going, axis=1), going[going]
            run.advance(residual)
        return np.sort(np.concatenate(converged))


@dataclass(eq=False)
class _Run:
    """The cases that are being iterated."""

    base: Linearised
    sharing: Ints
    """The buses that take slack in any case."""
    cases: Ints
    changes: OutageChanges
    compensation: Compensation
    voltage: Complexes
    slack: Floats
    target: Complexes
    share: Floats
    held: tuple[Ints, ...]
    """The row and the case of each unknown that does not move."""
    steps: list[tuple[Float32s, Float32s]]
    """The latest ones, each with its squared length."""

    def take(self, kept: Bools) -> _Run:
        arrays: list[Any] = [self.voltage, self.slack, self.target, self.share]
        voltage, slack, target, share = (array.compress(kept, axis=1) for array in arrays)
        row, case = (each[kept[self.held[1]]] for each in self.held)
        held = row, (np.cumsum(kept) - 1)[case]
        steps = [(step.compress(kept, axis=1), squared[kept]) for step, squared in self.steps]
        chosen = self.cases[kept], self.changes.take(np.flatnonzero(kept)), self.compensation.take(kept)
        return _Run(self.base, self.sharing, *chosen, voltage, slack, target, share, held, steps)

    def residual(self) -> Float32s:
        """The power mismatches, in the solver's rows."""
        base, voltage, sharing = self.base, self.voltage, self.sharing
        current = _current(base, self.changes, voltage)
        current[sharing] -= (self.share * self.slack[base.island[sharing]] / voltage[sharing]).conj()
        row_of = base.solver.row_of.reshape(-1, 2)
        residual = np.empty((base.solver.size, len(self.cases)), dtype=np.float32)
        for buses in _slices(voltage):
            left = np.conjugate(current[buses], out=current[buses])
            left *= voltage[buses]
            np.subtract(self.target[buses], left, out=left)
            residual[row_of[buses, 0]], residual[row_of[buses, 1]] = left.real, left.imag
        residual.put(base.solver.row_of[self.held[0]] * len(self.cases) + self.held[1], 0)
        return residual

    def advance(self, residual: Float32s) -> None:
        earlier = self.steps if len(self.steps) < _REMEMBERED_STEPS else []
        step, (row, case) = self.compensation.solve(residual), self.held
        # Rounding must not move a voltage that is held.
        step.put((self.base.solver.column_of[row] * len(self.cases) + case)[row & 1 == 1], 0)
        self.steps = [*earlier, _broyden(step, earlier)]
        _move(self.base, self.voltage, self.slack, self.steps[-1][0])


def _current(base: Linearised, changes: OutageChanges, voltage: Complexes) -> Complexes:
    current = base.equations.y @ voltage
    at = base.branch_ends[changes.branches.branch], changes.branches.case[:, None]
    np.add.at(current, at, (changes.branches.added @ voltage[at][:, :, None])[:, :, 0])
    return np.asarray(current)


def _slices(voltage: Complexes) -> list[slice]:
    """Runs of buses whose intermediate results stay in the processor's cache."""
    length = _CACHED_VALUES // voltage.shape[1]
    return [slice(start, start + length) for start in range(0, len(voltage), length)]


def _broyden(step: Float32s, earlier: list[tuple[Float32s, Float32s]]) -> tuple[Float32s, Float32s]:
    def dot(a: Float32s, b: Float32s) -> Float32s:
        return np.asarray(np.einsum("ij,ij->j", a, b))

    for (first, squared), (second, _) in pairwise(earlier):
        step += second * (dot(first, step) / squared)
    for last, squared in earlier[-1:]:
        step *= 1 / (1 - dot(last, step) / squared)
    return step, dot(step, step)


def _move(base: Linearised, voltage: Complexes, slack: Floats, step: Float32s) -> None:
    """V gains V ((1 + r) e^(j a) - 1). With cos a - 1 = -2 sin^2(a/2), rounding is in proportion to the step."""
    column_of = base.solver.column_of.reshape(-1, 2)
    at_references = column_of[base.equations.references, 0]
    slack += step[at_references]
    for buses in _slices(voltage):
        angle, rise = (step.take(column_of[buses, part], axis=0) for part in (0, 1))
        angle[max(base.equations.references[0] - buses.start, 0) :] = 0
        length, half = rise + 1, np.sin(angle / 2)
        turn = np.empty(angle.shape, dtype=np.complex128)
        turn.real, turn.imag = rise - 2 * length * half * half, length * np.sin(angle)
        turn += 1
        voltage[buses] *= turn
