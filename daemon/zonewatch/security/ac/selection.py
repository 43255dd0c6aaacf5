"""Contingency selection: one Newton step for each outage, to pick those that need their full AC flow.

The step knows reactive power and voltage, but not what is of second order: the extra reactive losses, and the units
that run into a reactive limit. So an element counts as threatened when

    |estimate| + margin |change| + allowance > limit,

unless the change with its margin and allowance is below the resolution. The allowance is for the reactive power that
units are asked for beyond their limits. A voltage first gets a further one, from the spread of the angles, that is
ample anywhere; for the outages that this does not clear, a second step finds where the voltage really sags.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.security.ac.batched import Float32s, largest, marked
from zonewatch.security.ac.changes import OutageChanges
from zonewatch.security.ac.checks import LimitChecks
from zonewatch.security.ac.compensation import Linearised
from zonewatch.security.ac.sensitivities import (
    Curvature,
    FirstStep,
    branch_power,
    first_step,
    flow_sensitivity,
    voltage_sensitivity,
)
from zonewatch.security.violations import Violations

_LARGE_ANGLE_RAD = 0.3
_LARGE_VOLTAGE_PU = 0.04
"""Beyond either of these a linear estimate cannot vouch that the outage has a solution at all."""
_SAG, _REBOUND = 2.0, 0.2
"""Where angles spread by d, a voltage may lie this times d^2 below, or above, its linear estimate."""
_CURVATURE_MARGIN = 2.0
"""How much larger than computed the second-order change of a voltage is taken to be."""
_RELAY_SAG = 0.9
"""The share of its present voltage at which the power that reaches a relay's zone is reckoned."""
_BRANCHES_TOGETHER = 256
"""So that their changes in a batch of cases stay in the processor's cache."""


class OutageSelector:
    def __init__(self, base: Linearised, checks: LimitChecks) -> None:
        flow, equations, options = base.flow, base.equations, base.flow.options
        self._base, self._checks, self._margin = base, checks, options.margin_pct / 100
        base_mva = flow.snapshot.grid.base_mva
        self._end_power = flow.end_mva[checks.ends] / base_mva
        with np.errstate(divide="ignore", invalid="ignore"):
            sagged_pu = _RELAY_SAG * flow.vm_pu[checks.end_bus]
            reached = np.where(checks.reach_pu > 0, sagged_pu**2 / checks.reach_pu, np.inf)
        self._limit = np.minimum(checks.limit_mva / base_mva, reached.min(axis=0))
        self._flow_floor = self._limit * options.resolution_pct / 100
        self._flow_room = self._limit - np.abs(self._end_power).max(axis=0)
        rows, count = self._in_solver(flow_sensitivity(base, checks.branches)), len(checks.branches)
        groups = np.array_split(np.arange(count), count // _BRANCHES_TOGETHER + 1)
        self._flow_rows = [(group, rows[np.append(group, count + group)]) for group in groups]
        position = equations.position[flow.snapshot.topology.bus_of[checks.buses]]
        self._live = np.flatnonzero(position >= 0)
        self._position = position[self._live]
        self._vm = flow.vm_pu[checks.buses[self._live]]
        self._room_below, self._room_above = self._vm - checks.v_min[self._live], checks.v_max[self._live] - self._vm
        schedule = base.schedule
        self._units = np.flatnonzero(base.held[1::2] & (np.isfinite(schedule.q_min) | np.isfinite(schedule.q_max)))
        self._unit_rows = self._in_solver(base.free_rows[2 * self._units + 1])
        self._may_move = ~base.held[1::2][self._position] | np.isin(self._position, self._units)
        self._min_room = np.full((2, equations.size, 1), np.inf, dtype=np.float32)
        for least, room in zip(self._min_room, (self._room_below, self._room_above), strict=True):
            np.minimum.at(least[:, 0], self._position, room / self._vm)
        self._curvature = Curvature(base)
        self._unit_sensitivity = voltage_sensitivity(base, self._units)

    def _in_solver(self, rows: Any) -> Any:
        parts = rows.data.astype(np.float32), self._base.solver.column_of[rows.indices].astype(np.int32), rows.indptr
        return csr_array(parts, shape=rows.shape)

    def pick(self, cases: Ints, changes: OutageChanges) -> tuple[Bools, Violations]:
        """Which cases need their full flow, and the estimated violations of the others."""
        base = self._base
        with np.errstate(all="ignore"):
            first = first_step(base, changes)
            step = first.step
            opening, rise = self._opening(step), step[base.solver.column_of[1::2]]
            excess, drift = self._beyond_limits(changes, step)
            picked = ~(opening < _LARGE_ANGLE_RAD) | ~(largest(rise) + drift < _LARGE_VOLTAGE_PU)
            by_flow, overloads = self._flows(changes, step, excess)
            picked |= by_flow
            rise[:, picked], drift[picked] = 0, 0
            by_voltage, voltages = self._voltages(changes, rise, drift)
            picked |= by_voltage
            if (doubtful := self._may_sag(rise, drift, np.where(picked, 0, opening))).any():
                picked[doubtful] = self._with_curvature(changes, first, doubtful, rise, drift)
        found = Violations.joined([overloads, voltages])
        found = found.take(~picked[found.contingency])
        return picked, Violations.of(cases[found.contingency], found.element, found.value, found.limit, found.quantity)

    def _with_curvature(
        self, changes: OutageChanges, first: FirstStep, cases: Bools, rise: Float32s, drift: Floats
    ) -> Bools:
        """Whether these cases threaten a voltage limit, once it is known where their second-order change falls."""
        bend = self._curvature.second_step(changes, first, cases)[self._base.solver.column_of[1::2]]
        bent = rise.compress(cases, axis=1) + np.float32(_CURVATURE_MARGIN) * bend
        threatened = self._voltages(changes.take(np.flatnonzero(cases)), bent, drift[cases])[0]
        return np.asarray(threatened | ~(largest(bend) < _LARGE_VOLTAGE_PU / 2))

    def _may_sag(self, rise: Float32s, drift: Floats, opening: Floats) -> Bools:
        """Whether the second-order change could matter, were it to fall at the bus with the least room left."""
        slight = self._base.flow.options.resolution_pu / 4
        doubtful = np.zeros(len(drift), dtype=bool)
        for size, room, sign in ((_SAG, self._min_room[0], 1), (_REBOUND, self._min_room[1], -1)):
            bend = size * opening**2
            cases = (bend > slight) & ~doubtful
            left = rise.compress(cases, axis=1) * np.float32(sign * (1 + self._margin)) + room
            doubtful[cases] = (left < (bend + drift)[cases].astype(np.float32)).any(axis=0)
        return doubtful

    def _opening(self, step: Float32s) -> Floats:
        """Per case, the widest change of angle between two buses."""
        base = self._base
        angle = step[base.solver.column_of[0::2]]
        angle[base.equations.references] = 0
        return np.asarray(angle.max(axis=0) - angle.min(axis=0), dtype=np.float64)

    def _beyond_limits(self, changes: OutageChanges, step: Float32s) -> tuple[Floats, Floats]:
        """Per case, the reactive power that units cannot give, and the change of voltage that may follow."""
        base, units, buses = self._base, self._units, changes.buses
        if not base.flow.options.q_limits:
            return np.zeros(changes.count), np.zeros(changes.count)
        unit_of = np.full(base.equations.size, len(units))
        unit_of[units] = np.arange(len(units))
        change = np.vstack([self._unit_rows @ step, np.zeros(changes.count)])
        ends, lost = branch_power(base, changes, step)
        np.add.at(change, (unit_of[ends], changes.branches.case[:, None]), lost.imag)
        q = np.append(base.power.imag[units], 0)[:, None] + (1 + self._margin) * change
        q_min, q_max = (np.append(limit[units], 0)[:, None] for limit in (base.schedule.q_min, base.schedule.q_max))
        excess = q - np.clip(q, q_min, q_max)
        at = unit_of[base.equations.position[buses.bus]], buses.case
        excess[at] = (q[at] - np.clip(q[at], buses.schedule.q_min, buses.schedule.q_max)) * ~buses.dead
        excess = np.abs(excess[:-1])
        # A unit at its limit takes up its voltage again, and then the voltage does not move as the step has it.
        limited = np.flatnonzero(base.at_limit)
        room = np.abs(np.abs(base.voltage[limited]) - base.schedule.v_set[limited])
        back = step[base.solver.column_of[2 * limited + 1]] * base.at_limit[limited, None] - room[:, None]
        return excess.sum(axis=0), self._unit_sensitivity @ excess + back.max(axis=0, initial=0.0)

    def _flows(self, changes: OutageChanges, step: Float32s, allowance: Floats) -> tuple[Bools, Violations]:
        checks = self._checks
        branch, case, change = self._near_their_limits(step, allowance)
        keys = changes.branches.branch * changes.count + changes.branches.case
        kept = ~np.isin(checks.branches[branch] * changes.count + case, keys)
        kept &= ~_is_dead(self._base, changes, self._base.branch_ends[checks.branches[branch]].max(axis=1), case)
        branch, case, change = branch[kept], case[kept], change[kept]
        estimate = np.maximum(np.abs(self._end_power[0, branch] + change), np.abs(self._end_power[1, branch] - change))
        doubt = self._margin * np.abs(change) + allowance[case]
        # A rating is threatened only by a rise, but a load can turn into a relay's zone without growing.
        rise = estimate - (self._limit - self._flow_room)[branch]
        moved = np.where(checks.reach_pu[:, branch].any(axis=0), np.abs(change), rise)
        threatened = (estimate + doubt > self._limit[branch]) & (moved + doubt >= self._flow_floor[branch])
        estimate_mva = estimate * self._base.flow.snapshot.grid.base_mva
        return _mask(changes, case[threatened]), checks.overloads(case, branch, estimate_mva)

    def _near_their_limits(self, step: Float32s, allowance: Floats) -> tuple[Ints, Ints, Complexes]:
        """The pairs of a branch and a case whose change of flow could use up its room, with that change."""
        room, extra = ((each / (1 + self._margin)).astype(np.float32) for each in (self._flow_room, allowance))
        found = []
        for group, rows in self._flow_rows:
            active, reactive = (rows @ step).reshape(2, len(group), step.shape[1])
            size = np.abs(active)
            size += np.abs(reactive)
            at = marked(size >= (room[group, None] - extra if extra.any() else room[group, None]))
            found.append((group[at[0]], at[1], active[at] + 1j * reactive[at]))
        branch, case, change = map(np.concatenate, zip(*found, strict=True))
        return branch, case, change

    def _voltages(self, changes: OutageChanges, rise: Float32s, allowance: Floats) -> tuple[Bools, Violations]:
        """The cases that threaten a limit, and the estimated violations."""
        base, checks = self._base, self._checks
        highest, lowest = (
            (1 + self._margin) * extreme.reduce(rise, axis=1, initial=0)[self._position] * self._vm
            for extreme in (np.fmax, np.fmin)
        )
        near = np.flatnonzero(np.minimum(self._room_above - highest, self._room_below + lowest) <= allowance.max())
        change = rise[self._position[near]] * self._vm[near, None]
        doubt = self._margin * np.abs(change) + allowance * self._may_move[near, None]
        over, under = change + doubt > self._room_above[near, None], doubt - change > self._room_below[near, None]
        row, case = marked(over | under)
        alive = ~_is_dead(base, changes, self._position[near[row]], case)
        row, case = at = row[alive], case[alive]
        estimate = self._vm[near[row]] + change[at]
        threatened = _mask(changes, case[np.abs(change[at]) + doubt[at] >= base.flow.options.resolution_pu])
        return threatened, checks.voltages(case, self._live[near[row]], estimate)


def _mask(changes: OutageChanges, cases: Ints) -> Bools:
    return np.bincount(cases, minlength=changes.count) > 0


def _is_dead(base: Linearised, changes: OutageChanges, bus: Ints, case: Ints) -> Bools:
    buses = changes.buses
    dead = (base.equations.position[buses.bus] * changes.count + buses.case)[buses.dead]
    return np.isin(bus * changes.count + case, dead)
