"""One plan for many slight outages.

A branch that the dispatch holds at its limit is pushed a little over it by about half of all outages. On a large grid
these are thousands. They get shares of one step that relieves all such branches, each outage the least share that a
screening shows to be enough, in place of a program each.
"""

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.security.dispatch.bounds import AFTER, NOW, Breaches, DispatchBounds
from zonewatch.security.dispatch.planning import CorrectivePlanner
from zonewatch.security.dispatch.problem import CorrectiveStep, DispatchProblem
from zonewatch.security.dispatch.program import Deadline

_MIN_OUTAGES = 200
_SLIGHT_SHARE_OF_LIMIT = 0.02
_SPARE = 1.2
_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1.0)


def shared_steps(
    problem: DispatchProblem,
    breaches: Breaches,
    numbers: Ints,
    change_mw: Floats,
    bounds: DispatchBounds,
    deadline: Deadline,
) -> dict[int, CorrectiveStep]:
    """Steps for those of these outages that are slight. Only the loss of a branch with a parallel path can be."""
    outages, network = problem.outages, problem.flow.network
    meshed = np.flatnonzero((network.topology.branch_on & ~network.bridges.is_bridge)[outages.branches])
    heavy = breaches.excess_mw > _SLIGHT_SHARE_OF_LIMIT * bounds.upper[AFTER, breaches.quantity]
    waiting = np.setdiff1d(np.intersect1d(numbers, meshed), breaches.outage[heavy])
    steps: dict[int, CorrectiveStep] = {}
    if len(waiting) < _MIN_OUTAGES:
        return steps
    slight = breaches.take(np.flatnonzero(np.isin(breaches.outage, waiting))).worst()
    relief_mw = _relief(problem, slight, change_mw, bounds, deadline)
    for share in _SHARES:
        deadline.left_s()
        enough = ~np.isin(waiting, problem.breaches_after(change_mw + share * relief_mw, bounds).outage)
        steps |= dict.fromkeys(waiting[enough].tolist(), CorrectiveStep.of(share * relief_mw))
        waiting = waiting[~enough]
    return steps


def _relief(
    problem: DispatchProblem, slight: Breaches, change_mw: Floats, bounds: DispatchBounds, deadline: Deadline
) -> Floats:
    """Lower each breached flow by more than its excess, and bring no other flow near its limit."""
    case, count = problem.case(), bounds.branch_count
    flow = np.abs(case.values(change_mw)[:count])
    max_mw = np.maximum(flow, (1 - _SLIGHT_SHARE_OF_LIMIT) * bounds.upper[AFTER, :count])
    max_mw[slight.quantity] = np.maximum(flow[slight.quantity] - _SPARE * slight.excess_mw, 0.0)
    aim = replace(bounds, lower=bounds.lower[[AFTER, AFTER]], upper=bounds.upper[[AFTER, AFTER]])
    planner = CorrectivePlanner(
        case, change_mw, aim.with_flows(NOW, max_mw).with_flows(AFTER, max_mw), deadline, may_shed=False
    )
    planner.least_movement()
    return planner.plan_mw
