"""The Jacobians of many outages from the factors of one (Alsac, Stott and Tinney, 1983: mid-compensation).

An outage changes a few rows R of the base Jacobian: J' = J + E W, with E the unit columns of R. Then

    J'^-1 r = J^-1 (r + E c),       c = -M^-1 W J^-1 r,       M = I + W J^-1 E.

With J^-1 = G D F, both W G and F E are sparse. So c is found between the forward and the backward sweep, and a solve
for an outage costs no more than one for the base case.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.security.ac.batched import BatchSolver, Float32s
from zonewatch.security.ac.changes import OutageChanges
from zonewatch.security.ac.equations import Equations, factor
from zonewatch.security.ac.schedule import Schedule, slack_weights, sum_by_island
from zonewatch.security.ac.solution import Flow


class Linearised:
    """A solved case and its factors. Arrays run over the buses of `equations`, or over its rows."""

    def __init__(self, flow: Flow) -> None:
        snapshot, topology = flow.snapshot, flow.snapshot.topology
        self.flow = flow
        self.equations = equations = Equations(flow.admittance)
        self.schedule = Schedule.of(snapshot, flow.options).take(equations.buses)
        self.voltage, self.at_limit = flow.voltage[equations.buses], flow.at_limit[equations.buses]
        self.power = equations.power(self.voltage)
        weights = sum_by_island(topology, slack_weights(snapshot, flow.options))
        self.slack: Floats = flow.slack_mw / weights / snapshot.grid.base_mva
        self.island = topology.island[equations.buses]
        self.branch_ends = equations.position[np.column_stack([topology.from_bus, topology.to_bus])]
        self.held = np.zeros(2 * equations.size, dtype=bool)
        self.held[1::2] = self.schedule.regulated & (self.at_limit == 0)
        self.free_rows = csr_array(equations.jacobian(self.voltage, self.schedule.slack_share, self.held[0::2]))
        """The Jacobian as it would be if no bus held its voltage."""
        self.release = csr_array(self.free_rows - diags_array(np.repeat(equations.stiffness, 2)))
        """What each row gains when it no longer holds its unknown."""
        self.solver = BatchSolver(factor(equations.jacobian(self.voltage, self.schedule.slack_share, self.held[1::2])))
        self.backward_rows = self.solver.backward_rows[self.solver.column_of]

    def branch_terms(self, changes: OutageChanges) -> tuple[Ints, Complexes]:
        """Per changed branch, its two buses, and what each of the four terms T_ik gains."""
        ends = self.branch_ends[changes.branches.branch]
        voltage = self.voltage[ends]
        terms = voltage[:, :, None] * (changes.branches.added * voltage[:, None, :]).conj()
        # The open end of a line may be at a dead bus. Its terms are zero, so any other bus can stand in.
        return np.where(ends < 0, ends[:, ::-1], ends), terms

    def compensation(self, changes: OutageChanges, flipped: Ints) -> Compensation:
        """`flipped` holds case * rows + row for the rows that begin or cease to hold their unknown."""
        size, equations, buses = len(self.held), self.equations, changes.buses
        ends, terms = self.branch_terms(changes)
        own = terms.sum(axis=2)[:, :, None] * np.eye(2)
        by_angle = 1j * (own - terms) * (ends < equations.references[0])[:, None, :]
        gains = np.stack([by_angle, own + terms], axis=3)
        row = (changes.branches.case[:, None] * size + 2 * ends)[:, :, None, None]
        row, column = np.broadcast_arrays(row, 2 * ends[:, None, :, None] + np.arange(2))
        bus = equations.position[buses.bus]
        bus_row, share = buses.case * size + 2 * bus, buses.schedule.slack_share - self.schedule.slack_share[bus]
        key = np.concatenate([row.ravel(), row.ravel() + 1, bus_row, bus_row + 1])
        column = np.concatenate([column.ravel(), column.ravel(), *[2 * equations.reference_of[bus]] * 2])
        value = np.concatenate([gains.real.ravel(), gains.imag.ravel(), -share, 0 * share])
        free = self.held[key % size] == np.isin(key, flipped)
        keys = np.union1d(np.concatenate([key[free], bus_row + 1]), flipped)
        case = keys // size
        slot = np.arange(len(keys)) - np.searchsorted(case, case)
        rank = int(slot.max(initial=0)) + 1
        place, shape = case * rank + slot, (changes.count * rank, size)
        sign = np.where(self.held[flipped % size], 1.0, -1.0)
        w = csr_array((value[free], (place[np.searchsorted(keys, key[free])], column[free])), shape=shape)
        w += csr_array((sign, (place[np.searchsorted(keys, flipped)], flipped % size)), shape=shape) @ self.release
        e = csr_array((np.ones(len(keys)), (place, self.solver.row_of[keys % size])), shape=shape)
        return Compensation.of(self.solver, w @ self.backward_rows, e @ self.solver.forward_columns, rank, keys, place)


@dataclass(frozen=True, eq=False)
class Compensation:
    """The low-rank corrections of a batch. Each case has `rank` places for changed rows; unused ones are empty."""

    solver: BatchSolver
    left: Any
    right: Any
    """W G and the transpose of F E outside the core: sparse, with one row for each place."""
    left_core: Floats
    right_core: Floats
    """The same inside the core, the latter times D: [case, place, row]."""
    inverse: Floats
    """M^-1 for each case; NaN where the changed Jacobian is singular."""
    keys: Ints
    place: Ints
    """The changed rows as case * rows + row, ascending, and their places. Only as first built."""

    @classmethod
    def of(cls, solver: BatchSolver, left: Any, right: Any, rank: int, keys: Ints, place: Ints) -> Compensation:
        core, count = solver.core, left.shape[0] // rank
        left_core = left[:, core:].toarray().reshape(count, rank, -1)
        right_core = (right[:, core:] @ solver.core_inverse.T).reshape(count, rank, -1)
        left, right = left[:, :core], right[:, :core]
        m = np.eye(rank) + left_core @ right_core.transpose(0, 2, 1)
        outside = (left @ right.T).tocoo()
        own = outside.row // rank == outside.col // rank
        m.reshape(-1, rank)[outside.row[own], outside.col[own] % rank] += outside.data[own]
        singular = np.linalg.slogdet(m).sign == 0
        m[singular] = np.eye(rank)
        inverse = np.linalg.inv(m)
        inverse[singular] = np.nan
        return cls(solver, left, right, left_core, right_core, inverse, keys, place)

    def take(self, cases: Bools) -> Compensation:
        rows = np.flatnonzero(np.repeat(cases, self.inverse.shape[1]))
        dense = self.left_core[cases], self.right_core[cases], self.inverse[cases]
        return Compensation(self.solver, self.left[rows], self.right[rows], *dense, rows[:0], rows[:0])

    def solve(self, block: Float32s) -> Float32s:
        """Overwrite each case's column of residuals with its step."""
        solver, (count, rank, _) = self.solver, self.inverse.shape
        solver.forward(block)
        core = (block[solver.core :].T @ solver.core_inverse_singles.T).astype(np.float64)
        place, at = self._left_at
        seen = np.bincount(place, self.left.data * block.take(at), count * rank)
        return self._finish(block, core, -seen.reshape(count, rank, 1) - self.left_core @ core[:, :, None])

    def solve_changed(self, residual: Floats) -> Float32s:
        """The steps for residuals that are zero outside the changed rows; one is given for each of `keys`."""
        count, rank, size = self.left_core.shape
        given = np.zeros(count * rank)
        given[self.place] = residual
        block = np.zeros((self.solver.size, count), dtype=np.float32)
        return self._finish(block, np.zeros((count, size)), given.reshape(count, rank, 1))

    @cached_property
    def _left_at(self) -> tuple[Ints, Ints]:
        return self._entries(self.left)

    @cached_property
    def _right_at(self) -> tuple[Ints, Ints]:
        return self._entries(self.right)

    def _entries(self, matrix: Any) -> tuple[Ints, Ints]:
        """For each entry, its place, and where in a flattened block its case has its row."""
        count, rank, _ = self.inverse.shape
        place = np.repeat(np.arange(count * rank), np.diff(matrix.indptr))
        return place, matrix.indices.astype(np.intp) * count + place // rank

    def _finish(self, block: Float32s, core: Floats, unbalanced: Floats) -> Float32s:
        c, (place, at) = self.inverse @ unbalanced, self._right_at
        np.add.at(block.reshape(-1), at, (self.right.data * c.ravel()[place]).astype(np.float32))
        block[self.solver.core :] = (core + (c.transpose(0, 2, 1) @ self.right_core)[:, 0]).T
        self.solver.backward(block)
        return block
