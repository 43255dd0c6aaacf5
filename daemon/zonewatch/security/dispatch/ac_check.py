"""Check a dispatch and its plans by Newton-Raphson, and work out the DC limits that would make AC agree."""

import contextlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.security.ac.checks import LimitChecks
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.solution import Flow
from zonewatch.security.dispatch.problem import DispatchProblem, DispatchSolution
from zonewatch.security.dispatch.program import Deadline, OutOfTimeError
from zonewatch.security.limits import Limits, exceeds
from zonewatch.security.violations import BASE_CASE, Quantity, Violations

Verdict = Literal["agrees", "disagrees", "unsolved", "unchecked"]
_EXTRA_SHARE = 0.001
"""Tightening goes this much further than it seems to need, so that it ends."""


@dataclass(frozen=True)
class DispatchAcCheck:
    verdict: Verdict = "unchecked"
    """It disagrees where AC finds an overload. Voltages are reported, but active power is not their remedy."""
    checked_outages: int = 0
    overloads: tuple[dict[str, Any], ...] = ()
    voltages: tuple[dict[str, Any], ...] = ()
    unsolved: tuple[str | None, ...] = ()
    """The outages whose flow has no solution; None is the grid as it is."""
    losses_mw: float | None = None
    notes: tuple[str, ...] = ()
    """Of the flow before any outage, such as that the losses take the reference beyond its limits."""
    rounds: int = 0
    """How often the limits were tightened."""


def check_ac(
    problem: DispatchProblem, answer: DispatchSolution, options: AcOptions, aim: Limits, deadline: Deadline
) -> tuple[DispatchAcCheck, dict[int, Floats]]:
    """The verdict; and for each case that was solved, the DC flows at which the AC ones would meet the aim."""
    grid, limits = problem.flow.snapshot.grid, problem.engine.limits
    checks = LimitChecks(grid, limits.normal_mva, None), LimitChecks(grid, limits.emergency_mva, None)
    max_mw: dict[int, Floats] = {}
    found, unsolved, solved = [], [], 0
    intact: Flow | None = None
    with contextlib.suppress(OutOfTimeError):
        for number in BASE_CASE, *_most_loaded(problem, answer):
            deadline.left_s()
            case, step = problem.case(number), answer.steps.get(number)
            change_mw = step.after(answer.change_mw) if step else answer.change_mw
            flow = solve_flow(case.snapshot(change_mw), options, intact)
            solved, intact = solved + 1, intact or flow
            if flow.converged:
                found.append(checks[case.stage].of_flow(flow, number)[0])
                aimed = (aim.normal_mva, aim.emergency_mva)[case.stage]
                max_mw[number] = _max_mw(flow, case.values(change_mw), aimed)
            else:
                unsolved.append(case.outage.id if case.outage else None)
            if not intact.converged:
                break
    if intact is None:
        return DispatchAcCheck(), max_mw
    worst = Violations.joined(found).worst_per_element()
    is_voltage = worst.quantity >= Quantity.LOW_VOLTAGE
    overloads, voltages = (tuple(problem.records(worst.take(rows))) for rows in (~is_voltage, is_voltage))
    verdict: Verdict = "disagrees" if overloads else "unsolved" if unsolved else "agrees"
    losses_mw = intact.losses_mw if intact.converged else None
    notes = tuple(note for note in intact.notes if note not in problem.flow.notes)
    return DispatchAcCheck(verdict, solved - 1, overloads, voltages, tuple(unsolved), losses_mw, notes), max_mw


def present_loading_pct(problem: DispatchProblem, options: AcOptions, number: int) -> Floats:
    """Per branch, in AC, at the present dispatch and after this outage. NaN where there is no solution."""
    case, limits = problem.case(number), problem.engine.limits
    flow = solve_flow(case.snapshot(problem.controls.no_change()), options)
    mva = np.abs(flow.end_mva).reshape(2, -1).max(axis=0)
    return np.asarray(100 * mva / (limits.normal_mva, limits.emergency_mva)[case.stage])


def _most_loaded(problem: DispatchProblem, answer: DispatchSolution) -> list[int]:
    """Those known to overload in AC; each branch's worst outage, worst first; those that have plans; the rest."""
    worst = problem.screen(answer.change_mw, problem.bounds).worst_after.contingency
    worst = np.append(problem.in_ac.contingency, worst)
    order = dict.fromkeys([*worst[worst != BASE_CASE].tolist(), *answer.steps, *range(len(problem.outages))])
    return list(order)[: problem.options.ac_outages]


def _max_mw(flow: Flow, dc_values: Floats, aim_mva: Floats) -> Floats:
    """With the reactive flow as it is, the active one must fall to sqrt(S^2 - Q^2). Infinite where none would do."""
    power = flow.end_mva.reshape(2, -1)
    over = exceeds(np.abs(power), aim_mva) & (np.abs(power.imag) < aim_mva)
    rows = np.flatnonzero(over.any(axis=0))
    allowed = np.sqrt(np.maximum(aim_mva[rows] ** 2 - power.imag[:, rows] ** 2, 0.0))
    fall = ((np.abs(power.real[:, rows]) - allowed) * over[:, rows]).max(axis=0) + _EXTRA_SHARE * aim_mva[rows]
    max_mw = np.full(len(aim_mva), np.inf)
    max_mw[rows] = np.abs(dc_values[rows]) - fall
    return np.where(max_mw > 0, max_mw, np.inf)
