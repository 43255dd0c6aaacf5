"""Linear screening: one Newton step for each outage, to pick those that need their full AC flow.

The step knows reactive power and voltage, but not what is of second order: the extra reactive losses, and the units
that run into a reactive limit. So an element counts as threatened when

    |estimate| + margin |change| + allowance > limit,

unless the change with its margin and allowance is below the resolution. The allowances grow with the angle that opens
across the lost branch and with the reactive power that units are asked for beyond their limits.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.security.ac.batched import Singles, largest, marked
from zonewatch.security.ac.changes import Changes
from zonewatch.security.ac.checks import Checks
from zonewatch.security.ac.compensation import Linearised
from zonewatch.security.violations import Violations

_LARGE_ANGLE_RAD = 0.3
_LARGE_VOLTAGE_PU = 0.03
"""Beyond either of these a linear estimate cannot vouch that the outage has a solution at all."""
_SAG = 0.5
"""A path across which the angle opens by d sags by at most d^2 / 2."""
_REBOUND = 0.2
"""The part of that by which a voltage elsewhere may rise."""
_RELAY_SAG = 0.9
"""The share of its present voltage at which the power that reaches a relay's zone is reckoned."""


class Picker:
    def __init__(self, base: Linearised, checks: Checks) -> None:
        flow, equations, options = base.flow, base.equations, base.flow.options
        self._base, self._checks, self._margin = base, checks, options.margin_pct / 100
        base_mva = flow.snapshot.grid.base_mva
        self._end_power = flow.end_mva[checks.ends] / base_mva
        with np.errstate(divide="ignore", invalid="ignore"):
            reached = np.where(
                checks.reach_pu > 0, (_RELAY_SAG * flow.vm_pu[checks.end_bus]) ** 2 / checks.reach_pu, np.inf
            )
        self._limit = np.minimum(checks.limit_mva / base_mva, reached.min(axis=0))
        self._flow_floor = self._limit * options.resolution_pct / 100
        self._flow_room = self._limit - np.abs(self._end_power).max(axis=0)
        self._flow_rows = self._in_solver(_flow_sensitivity(base, checks.branches))
        position = equations.position[flow.snapshot.topology.bus_of[checks.buses]]
        self._live = np.flatnonzero(position >= 0)
        self._position = position[self._live]
        self._vm = flow.vm_pu[checks.buses[self._live]]
        self._room_below, self._room_above = self._vm - checks.v_min[self._live], checks.v_max[self._live] - self._vm
        schedule = base.schedule
        self._units = np.flatnonzero(base.held[1::2] & (np.isfinite(schedule.q_min) | np.isfinite(schedule.q_max)))
        self._unit_rows = self._in_solver(base.free_rows[2 * self._units + 1])
        self._unit_softness = _softness(base, self._units)

    def _in_solver(self, rows: Any) -> Any:
        parts = rows.data.astype(np.float32), self._base.solver.column_of[rows.indices].astype(np.int32), rows.indptr
        return csr_array(parts, shape=rows.shape)

    def pick(self, cases: Ints, changes: Changes) -> tuple[Bools, Violations]:
        """Which cases need their full flow, and the estimated violations of the others."""
        base = self._base
        with np.errstate(all="ignore"):
            step = _first_step(base, changes)
            opening = self._opening(changes, step)
            rise = step[base.solver.column_of[1::2]]
            swing = largest(rise)
            excess, drift = self._beyond_limits(changes, step)
            picked = ~(opening < _LARGE_ANGLE_RAD) | ~(swing + drift < _LARGE_VOLTAGE_PU)
            by_flow, overloads = self._flows(changes, step, excess)
            by_voltage, voltages = self._voltages(changes, rise, drift * ~picked, _SAG * opening**2 * ~picked)
        picked[by_flow] = picked[by_voltage] = True
        found = Violations.joined([overloads, voltages])
        found = found.take(~picked[found.contingency])
        return picked, Violations.of(cases[found.contingency], found.element, found.value, found.limit, found.quantity)

    def _opening(self, changes: Changes, step: Singles) -> Floats:
        """Per case, the widest change of angle between two buses."""
        base = self._base
        angle = step[base.solver.column_of[0::2]]
        angle[base.equations.references] = 0
        return np.asarray(angle.max(axis=0) - angle.min(axis=0), dtype=np.float64)

    def _beyond_limits(self, changes: Changes, step: Singles) -> tuple[Floats, Floats]:
        """Per case, the reactive power that units cannot give, and the change of voltage that may follow."""
        base, units, buses = self._base, self._units, changes.buses
        if not base.flow.options.q_limits:
            return np.zeros(changes.count), np.zeros(changes.count)
        unit_of = np.full(base.equations.size, len(units))
        unit_of[units] = np.arange(len(units))
        change = np.vstack([self._unit_rows @ step, np.zeros(changes.count)])
        ends, lost = _branch_power(base, changes, step)
        np.add.at(change, (unit_of[ends], changes.branches.case[:, None]), lost.imag)
        q = np.append(base.power.imag[units], 0)[:, None] + (1 + self._margin) * change
        excess = q - np.clip(
            q, *(np.append(limit[units], 0)[:, None] for limit in (base.schedule.q_min, base.schedule.q_max))
        )
        at = unit_of[base.equations.position[buses.bus]], buses.case
        excess[at] = (q[at] - np.clip(q[at], buses.schedule.q_min, buses.schedule.q_max)) * ~buses.dead
        excess = np.abs(excess[:-1])
        # A unit at its limit takes up its voltage again, and then the voltage does not move as the step has it.
        limited = np.flatnonzero(base.at_limit)
        room = np.abs(np.abs(base.voltage[limited]) - base.schedule.v_set[limited])
        back = step[base.solver.column_of[2 * limited + 1]] * base.at_limit[limited, None] - room[:, None]
        return excess.sum(axis=0), self._unit_softness @ excess + back.max(axis=0, initial=0.0)

    def _flows(self, changes: Changes, step: Singles, allowance: Floats) -> tuple[Ints, Violations]:
        checks, count = self._checks, len(self._checks.branches)
        both = self._flow_rows @ step
        size = np.abs(both[:count])
        size += np.abs(both[count:])
        size += (allowance / (1 + self._margin)).astype(np.float32)
        branch, case = marked(size >= (self._flow_room / (1 + self._margin)).astype(np.float32)[:, None])
        keys = changes.branches.branch * changes.count + changes.branches.case
        kept = ~np.isin(checks.branches[branch] * changes.count + case, keys)
        kept &= ~_is_dead(self._base, changes, self._base.branch_ends[checks.branches[branch]].max(axis=1), case)
        branch, case = branch[kept], case[kept]
        change = both[branch, case] + 1j * both[count + branch, case]
        estimate = np.maximum(np.abs(self._end_power[0, branch] + change), np.abs(self._end_power[1, branch] - change))
        doubt = self._margin * np.abs(change) + allowance[case]
        # A rating is threatened only by a rise, but a load can turn into a relay's zone without growing.
        rise = estimate - (self._limit - self._flow_room)[branch]
        moved = np.where(checks.reach_pu[:, branch].any(axis=0), np.abs(change), rise)
        threatened = (estimate + doubt > self._limit[branch]) & (moved + doubt >= self._flow_floor[branch])
        return case[threatened], checks.overloads(case, branch, estimate * self._base.flow.snapshot.grid.base_mva)

    def _voltages(self, changes: Changes, rise: Singles, allowance: Floats, sag: Floats) -> tuple[Ints, Violations]:
        """The allowance counts in both directions, and the sag mostly downwards."""
        base, checks = self._base, self._checks
        up, down = allowance + _REBOUND * sag, allowance + sag
        highest = (1 + self._margin) * np.fmax.reduce(rise, axis=1)[self._position] * self._vm + np.fmax.reduce(up)
        lowest = (1 + self._margin) * np.fmin.reduce(rise, axis=1)[self._position] * self._vm - np.fmax.reduce(down)
        near = np.flatnonzero(
            (np.maximum(highest, 0) >= self._room_above) | (np.minimum(lowest, 0) <= -self._room_below)
        )
        change = rise[self._position[near]] * self._vm[near, None]
        may_move = ~base.held[1::2][self._position[near]] | np.isin(self._position[near], self._units)
        doubt = self._margin * np.abs(change)
        above, below = change + doubt + up * may_move[:, None], doubt - change + down * may_move[:, None]
        over, under = above > self._room_above[near, None], below > self._room_below[near, None]
        row, case = marked(over | under)
        alive = ~_is_dead(base, changes, self._position[near[row]], case)
        row, case = at = row[alive], case[alive]
        moved = np.maximum(np.abs(change[at]), np.maximum(above[at] * over[at], below[at] * under[at]))
        estimate = self._vm[near[row]] + change[at]
        return case[moved >= base.flow.options.resolution_pu], checks.voltages(case, self._live[near[row]], estimate)


def _is_dead(base: Linearised, changes: Changes, bus: Ints, case: Ints) -> Bools:
    buses = changes.buses
    dead = (base.equations.position[buses.bus] * changes.count + buses.case)[buses.dead]
    return np.isin(bus * changes.count + case, dead)


def _first_step(base: Linearised, changes: Changes) -> Singles:
    """At the base point only the changed rows have a residual."""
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
    return compensation.solve_changed(residual)


def _branch_power(base: Linearised, changes: Changes, step: Singles) -> tuple[Ints, Any]:
    """The buses of the changed branches, and what their injections gain beyond what the base network gives."""
    ends, terms = base.branch_terms(changes)
    column_of, case = base.solver.column_of, changes.branches.case[:, None]
    angle = step[column_of[2 * ends], case] * (ends < base.equations.references[0])
    moved = step[column_of[2 * ends + 1], case] + 1j * angle
    return ends, (terms * (1 + moved[:, :, None] + moved[:, None, :].conj())).sum(axis=2)


def _flow_sensitivity(base: Linearised, branches: Ints) -> Any:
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


def _softness(base: Linearised, buses: Ints) -> Floats:
    """dV/dQ at buses that hold their voltage, should one of them stop: the inverse of dQ by its set point."""
    solver, rows = base.solver, 2 * buses + 1
    left = base.free_rows[rows] @ base.backward_rows
    right = diags_array(base.equations.stiffness[buses]) @ solver.forward_columns[solver.row_of[rows]]
    outside = (left[:, : solver.core] * right[:, : solver.core]).sum(axis=1)
    inside = (left[:, solver.core :].toarray() * (right[:, solver.core :] @ solver.core_inverse.T)).sum(axis=1)
    return np.asarray(1 / np.maximum(np.abs(outside + inside), 1e-3))
