"""Constraint generation: solve, screen, add the violated limits, and repeat until there are none."""

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.security.dispatch.bounds import AFTER, NOW, Breaches, DispatchBounds
from zonewatch.security.dispatch.cases import DispatchCase
from zonewatch.security.dispatch.master import MasterProblem, MasterSolution
from zonewatch.security.dispatch.planning import CorrectivePlanner
from zonewatch.security.dispatch.problem import CorrectiveStep, DispatchProblem, DispatchSolution
from zonewatch.security.dispatch.program import Deadline, OutOfTimeError
from zonewatch.security.dispatch.sharing import shared_steps
from zonewatch.security.violations import BASE_CASE

_CUTS_AT_ONCE = 60
_CHARGE_TOLERANCE = 1e-4
_CHARGE_GAP, _SMALL_CHARGE = 0.01, 100.0


class Search:
    """The loop around the master problem. Run again with tighter bounds, it keeps the rows that it has added."""

    def __init__(self, problem: DispatchProblem, deadline: Deadline) -> None:
        self._problem, self._deadline = problem, deadline
        self._master = MasterProblem(problem.controls, problem.flow.network, deadline)
        self._bounds = problem.bounds
        self._added: set[tuple[int, int, float]] = set()
        self._hard: dict[int, float] = {}
        """The outages that have given a cut, each with its charge then: the same again means that rounding has won."""
        self._earlier: dict[int, CorrectiveStep] = {}
        self._steps: dict[int, CorrectiveStep] = {}

    def run(self, bounds: DispatchBounds) -> DispatchSolution:
        problem, change_mw = self._problem, self._problem.controls.no_change()
        self._bounds, self._added, self._hard = bounds, set(), {}
        references = bounds.branch_count + problem.case().references
        for sign in 1.0, -1.0:
            self._add_limits(problem.case(), references, np.full(len(references), sign), change_mw)
        try:
            while True:
                solution = self._master.solve(bounds)
                change_mw, self._steps = solution.change_mw, {}
                if not self._tighten(solution):
                    return DispatchSolution(change_mw, self._steps)
        except OutOfTimeError:
            return DispatchSolution(change_mw, self._steps, finished=False)

    def _tighten(self, solution: MasterSolution) -> bool:
        """Add what the solution breaks, the cheap checks first, and say whether there was anything."""
        problem, allowed = self._problem, self._bounds.widened(solution.excess_mw)
        now = problem.breaches_in(BASE_CASE, solution.change_mw, allowed)
        if self._master.refine_costs(solution) | self._prevent(now, solution.change_mw):
            return True
        after = problem.breaches_after(solution.change_mw, allowed)
        if problem.options.strategy == "preventive":
            return self._prevent(after.worst(), solution.change_mw)
        if self._correct(after, solution, allowed):
            return True
        if solution.excess_mw[AFTER].any():
            self._plan_least_bad(solution)
        return False

    def _prevent(self, breaches: Breaches, change_mw: Floats) -> bool:
        count = len(self._added)
        for number in np.unique(breaches.outage).tolist():
            self._deadline.left_s()
            self._add_limits(self._problem.case(number), breaches.quantity[breaches.outage == number], None, change_mw)
        return len(self._added) > count

    def _add_limits(self, case: DispatchCase, quantities: Ints, sign: Floats | None, change_mw: Floats) -> None:
        """A row that is there already is not added again: rounding must not keep the search going."""
        values, bounds = case.values(change_mw)[quantities], self._bounds.of_outage(case.number)
        sign = bounds.side(case.stage, quantities, values)[0] if sign is None else sign
        bound = np.where(sign > 0, bounds.upper[case.stage, quantities], -bounds.lower[case.stage, quantities])
        keys = [(case.number, *row) for row in zip(quantities.tolist(), sign.tolist(), strict=True)]
        new = np.flatnonzero([key not in self._added for key in keys])
        self._added.update(keys)
        self._master.add_limits(case, quantities[new], sign[new], (bound - sign * values)[new], change_mw)

    def _correct(self, breaches: Breaches, solution: MasterSolution, allowed: DispatchBounds) -> bool:
        """Plan for each outage, the likeliest to fail first. One that has no good enough plan gives a cut."""
        order = _worst_first(breaches)
        first = np.isin(order, [*breaches.worst().outage.tolist(), *self._hard])
        if self._try(order[first], solution, allowed):
            return True
        self._steps |= shared_steps(self._problem, breaches, order[~first], solution.change_mw, allowed, self._deadline)
        if self._try(order[~first], solution, allowed):
            return True
        return sum(self._plan(number, solution, allowed) for number in order.tolist() if number not in self._steps) > 0

    def _try(self, numbers: Ints, solution: MasterSolution, allowed: DispatchBounds) -> bool:
        cuts = 0
        for number in numbers.tolist():
            if cuts < _CUTS_AT_ONCE and number not in self._steps and not self._still_works(number, solution, allowed):
                cuts += self._plan(number, solution, allowed)
        return cuts > 0

    def _still_works(self, number: int, solution: MasterSolution, allowed: DispatchBounds) -> bool:
        """Whether an earlier plan shows that this outage will give no cut. Its best plan can wait till the end."""
        step = self._earlier.get(number)
        if step is None or self._problem.charge(step, number not in self._hard) > _allowance(solution, number):
            return False
        return self._problem.works(number, step, solution.change_mw, allowed)

    def _plan(self, number: int, solution: MasterSolution, allowed: DispatchBounds) -> bool:
        """Keep the outage's plan, or else add a cut and return True."""
        case, moves_are_free = self._problem.case(number), not self._problem.controls.unlisted
        planner = CorrectivePlanner(case, solution.change_mw, allowed, self._deadline)
        planner.least_movement()
        if planner.charge > _allowance(solution, number) and (number in self._hard or not planner.is_harmless):
            if moves_are_free:
                planner.least_charge()
            if planner.charge > _allowance(solution, number) and planner.charge != self._hard.get(number):
                self._master.add_cut(case, planner.cut(self._bounds), solution.change_mw)
                self._hard[number], self._earlier[number] = planner.charge, CorrectiveStep.of(planner.plan_mw)
                return True
            if moves_are_free:
                planner.least_movement(capped=True)
        self._steps[number] = self._earlier[number] = CorrectiveStep.of(planner.plan_mw)
        return False

    def _plan_least_bad(self, solution: MasterSolution) -> None:
        """An excess that one outage forces is no reason to leave it after another, unless it is there already."""
        problem, excess = self._problem, solution.excess_mw.copy()
        excess[AFTER, excess[NOW] == 0] = 0.0
        aim = self._bounds.widened(excess)
        breaches = problem.breaches_after(solution.change_mw, aim)
        unavoidable = (solution.excess_mw - excess)[AFTER, breaches.quantity] > 0
        for number in np.unique(breaches.outage[unavoidable]).tolist():
            planner = CorrectivePlanner(problem.case(number), solution.change_mw, aim, self._deadline)
            planner.least_movement()
            step = CorrectiveStep.of(planner.plan_mw)
            allowed = self._bounds.widened(solution.excess_mw)
            if not len(problem.breaches_in(number, step.after(solution.change_mw), allowed)):
                self._steps[number] = step


def _allowance(solution: MasterSolution, number: int) -> float:
    """A plan that must shed in any case need not shed the very least: the last percent would take most of the time."""
    allowance = solution.allowance.get(number, 0.0)
    return allowance + _CHARGE_GAP * max(allowance - _SMALL_CHARGE, 0.0) + _CHARGE_TOLERANCE


def _worst_first(breaches: Breaches) -> Ints:
    worst = np.zeros(breaches.outage.max(initial=0) + 1)
    np.maximum.at(worst, breaches.outage, breaches.excess_mw)
    return np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]
