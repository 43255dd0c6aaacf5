"""Redispatch from end to end: solve, screen again, check in AC, and tighten until AC agrees."""

from dataclasses import replace

import numpy as np

from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dispatch.ac_check import check_ac
from zonewatch.security.dispatch.bounds import DispatchBounds
from zonewatch.security.dispatch.options import DispatchOptions
from zonewatch.security.dispatch.problem import DispatchProblem, DispatchSolution
from zonewatch.security.dispatch.program import Deadline
from zonewatch.security.dispatch.result import Dispatch, evaluate
from zonewatch.security.dispatch.search import Search
from zonewatch.security.limits import Limits


def redispatch(
    engine: DcEngine, snapshot: Snapshot, options: DispatchOptions, ac: AcOptions | None = None, tighten: bool = False
) -> Dispatch:
    """Find the redispatch of a snapshot. Without `ac`, the result is checked in DC only."""
    if not snapshot.topology.bus_live.any():
        raise UnsolvedError("no generator is in service, so there is nothing to dispatch")
    deadline = Deadline(options.time_limit_s)
    return solve(DispatchProblem(engine, snapshot, options), engine.limits, ac, tighten, deadline)[1]


def solve(
    problem: DispatchProblem, aim: Limits, ac: AcOptions | None, tighten: bool, deadline: Deadline
) -> tuple[DispatchSolution, Dispatch]:
    """The search keeps flows within `aim`, which may lie below the limits that the result is judged by."""
    search, bounds = Search(problem, deadline), DispatchBounds.of(aim, problem.controls)
    best: tuple[DispatchSolution, Dispatch] | None = None
    for rounds in range(problem.options.ac_rounds * tighten + 1):
        answer = search.run(bounds)
        result = evaluate(problem, answer)
        if best and result.status != "secure":
            break
        if ac is None or result.status == "incomplete":
            return answer, result
        check, max_mw = check_ac(problem, answer, ac, aim, deadline)
        best = answer, result.with_check(replace(check, rounds=rounds))
        curable = any(np.isfinite(limit_mw).any() for limit_mw in max_mw.values())
        if result.status != "secure" or check.verdict != "disagrees" or not curable:
            break
        bounds = bounds.tightened(max_mw)
    assert best is not None
    return best
