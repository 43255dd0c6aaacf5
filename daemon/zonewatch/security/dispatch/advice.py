"""Redispatch for the daemon: advice that holds steady under noise, and its plans when an outage happens."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import listed
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dc.flow import dc_flow
from zonewatch.security.dc.network import DcNetwork
from zonewatch.security.dispatch.ac_check import check_ac, present_loading_pct
from zonewatch.security.dispatch.controls import Controls
from zonewatch.security.dispatch.options import DispatchOptions
from zonewatch.security.dispatch.problem import DispatchProblem, DispatchSolution
from zonewatch.security.dispatch.program import Deadline
from zonewatch.security.dispatch.result import Dispatch, evaluate
from zonewatch.security.dispatch.study import solve
from zonewatch.security.dispatch.wording import Record, actions, beyond, shed_records, unit_records
from zonewatch.security.limits import Limits, branch_limits, exceeds
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Contingency
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE

_MAX_LISTED = 20
_CARRIED_OUT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class RedispatchAdvice:
    dispatch: Dispatch
    revision: int
    closed: Bools
    present_mw: Floats
    """Per generator its output, and per load minus its demand, when the advice was made."""
    answer: DispatchSolution
    planned: dict[int, Contingency]
    security: SecurityOptions
    options: DispatchOptions

    def record(self) -> Record:
        """Small enough to publish: the plans are only the largest, and of the generators only those that move."""
        record = self.dispatch.record()
        del record["generators"]
        record["ac"] |= {name: record["ac"][name][:_MAX_LISTED] for name in ("overloads", "voltages")}
        plans = [plan | {"text": _if_lost(plan)} for plan in self.dispatch.plans[:_MAX_LISTED]]
        return record | {"revision": self.revision, "plan_count": len(self.dispatch.plans), "plans": plans}

    def plan_for(self, snapshot: Snapshot) -> Record | None:
        """The plan, if what has opened since this advice is one of its outages. It is checked against the snapshot.

        Its moves lead from where the units stand, so they include whatever of the advice was not carried out.
        """
        number = self._happened(snapshot)
        if number is None or self.dispatch.status == "incomplete":
            return None
        flow = dc_flow(snapshot)
        controls = Controls(flow, self.options, allow_present=True)
        change_mw = self._towards(self.answer.steps[number].after(self.answer.change_mw), controls, flow.network)
        value = np.abs(dc_flow(controls.applied(change_mw), flow.network).series_mw)
        limit, grid = branch_limits(snapshot.grid, self.security).emergency_mva, snapshot.grid
        over = sorted(np.flatnonzero(exceeds(value, limit)), key=lambda row: limit[row] - value[row])
        ids = grid.branches.id
        remaining = [
            {"contingency": None, "element": ids[row], "value": value[row], "limit": limit[row], "unit": "MW"}
            for row in over
        ]
        rows = self._beyond_margin(controls, change_mw)
        too_far = grid.generators.id[rows]
        names = [name or id_ for name, id_ in zip(grid.generators.name[rows], too_far, strict=True)]
        moves, shed = (records(controls, controls.no_change(), change_mw) for records in (unit_records, shed_records))
        text = f"{self.planned[number].id} is out: {actions(moves, shed) or 'no unit needs to move'}"
        text += f"; even so, {beyond(remaining)}" if remaining else ""
        text += f"; that is beyond the margin of {listed(names)}" if names else ""
        return {
            "contingency": self.planned[number].id,
            "status": "insecure" if remaining else "secure",
            "moves": moves,
            "shed": shed,
            "remaining": remaining,
            "beyond_margin": too_far.tolist(),
            "revision": snapshot.revision,
            "text": text + ".",
        }

    def _beyond_margin(self, controls: Controls, change_mw: Floats) -> Ints:
        """The units that would have to move too far. A reference may hand back what it has picked up."""
        picked = (_present_mw(controls) - self.present_mw)[: len(controls.start_mw)] * controls.is_reference
        picked_mw = np.append(picked, np.zeros(len(change_mw) - len(picked)))[controls.control]
        max_mw = controls.margin_mw + np.maximum(-controls.sign * picked_mw, 0.0) + self.options.keep_within_mw
        return np.unique(controls.control[controls.sign * change_mw[controls.control] > max_mw])

    def _happened(self, snapshot: Snapshot) -> int | None:
        """One open end is enough to lose a branch, so the test is that opening the rest would change nothing."""
        changed, now = set(np.flatnonzero(snapshot.closed != self.closed).tolist()), snapshot.topology
        for number, outage in self.planned.items():
            if changed and changed.issubset(outage.breakers):
                then = outage.apply(snapshot).topology
                compared = ("branch_closed", "generator_on", "bus_of")
                if all(np.array_equal(getattr(then, name), getattr(now, name)) for name in compared):
                    return number
        return None

    def _towards(self, advised_mw: Floats, controls: Controls, network: DcNetwork) -> Floats:
        """The change from a later state to the set points of an advised one. The references balance it."""
        topology, count = controls.snapshot.topology, len(controls.start_mw)
        touched = (np.abs(advised_mw) > 1e-6) & np.append(topology.generator_on, topology.load_on)
        change_mw = np.where(touched, self.present_mw + advised_mw - _present_mw(controls), 0.0)
        change_mw[count:] = np.maximum(change_mw[count:], 0.0)
        change_mw[:count] = dc_flow(controls.applied(change_mw), network).generation_mw - controls.start_mw
        return change_mw

    def still_serves(self, problem: DispatchProblem, fresh: Dispatch, ac: AcOptions, deadline: Deadline) -> bool:
        """Whether this advice, applied to the problem's snapshot, is about as good as the fresh one."""
        options, controls = problem.options, problem.controls
        same = (self.security, self.options) == (problem.engine.options, options)
        if not same or not np.array_equal(self.closed, controls.snapshot.closed):
            return False
        if self.dispatch.status == "incomplete" or fresh.status == "incomplete":
            return self.dispatch.status == fresh.status
        answer = replace(self.answer, change_mw=self._towards(self.answer.change_mw, controls, problem.flow.network))
        kept = evaluate(problem, answer)
        if not fresh.moves and kept.deviation_mw < _CARRIED_OUT_SHARE * self.dispatch.deviation_mw:
            return False
        shedding = controls.later_price.max() * controls.unlisted * bool(fresh.planned_shed_mw)
        price_per_mw = controls.price_unit * (1 + shedding)
        max_value = fresh.objective_value + abs(fresh.objective_value) * options.keep_within_pct / 100
        if kept.objective_value > max_value + options.keep_within_mw * price_per_mw:
            return False
        if not (kept.status == fresh.status == self.dispatch.status):
            return False
        verdict = check_ac(problem, answer, ac, problem.engine.limits, deadline)[0].verdict
        return verdict == self.dispatch.ac.verdict and (verdict in ("agrees", fresh.ac.verdict))


def advise(
    engine: DcEngine,
    snapshot: Snapshot,
    options: DispatchOptions,
    ac: AcOptions,
    previous: RedispatchAdvice | None = None,
    stop: Callable[[], bool] | None = None,
    ac_screening: Screening | None = None,
) -> RedispatchAdvice | None:
    """None where no listed outage and no present flow violates a limit; `previous` itself where it still serves.

    `ac_screening` is the AC assessment of this snapshot. With it, the overloads that DC does not see get a remedy too.
    """
    deadline = Deadline(options.time_limit_s, stop)
    problem = DispatchProblem(engine, snapshot, options, allow_present=True, ac_screening=ac_screening)
    reserve, violated = options.reserve_pct / 100, len(problem.violated) > 0
    stands = previous is not None and np.array_equal(previous.closed, snapshot.closed)
    if not violated and not (stands and previous and _is_close(problem, previous, ac, reserve / 2)):
        return None
    answer, fresh = solve(problem, _with_reserve(problem, reserve), ac, True, deadline)
    if reserve and _harm(fresh) > (False, False, False):
        exact = solve(problem, engine.limits, ac, True, deadline)
        answer, fresh = exact if _harm(exact[1]) < _harm(fresh) else (answer, fresh)
    if previous and previous.still_serves(problem, fresh, ac, deadline):
        return previous
    if not violated:
        return None
    planned = {number: problem.outages[number] for number in answer.steps}
    present_mw = _present_mw(problem.controls)
    return RedispatchAdvice(
        fresh, snapshot.revision, snapshot.closed, present_mw, answer, planned, engine.options, options
    )


def _present_mw(controls: Controls) -> Floats:
    return np.append(controls.start_mw, -controls.snapshot.p_mw.loads)


def _highest_pct(problem: DispatchProblem) -> Floats:
    """[NOW or AFTER, branch], at the present dispatch."""
    present = problem.present
    highest = np.stack([np.nan_to_num(present.loading_pct), np.zeros(len(present.loading_pct))])
    highest[1, present.worst_after.element] = present.worst_after.loading_pct
    return highest


def _is_close(problem: DispatchProblem, previous: RedispatchAdvice, ac: AcOptions, band: float) -> bool:
    """Advice is withdrawn only once its elements are clearly within their limits."""
    index, relieves = problem.flow.snapshot.grid.branches.index, previous.dispatch.relieves
    if (_highest_pct(problem)[:, [index[row["element"]] for row in relieves]] > 100 * (1 - band)).any():
        return True
    number_of: dict[str | None, int] = dict([(None, BASE_CASE), *problem.outages.index.items()])
    return any(
        present_loading_pct(problem, ac, number_of[row["contingency"]])[index[row["element"]]] > 100 * (1 - band)
        for row in relieves
        if row["unit"] == "MVA" and row["contingency"] in number_of
    )


def _with_reserve(problem: DispatchProblem, reserve: float) -> Limits:
    """A branch that stands within the reserve but violates nothing is no reason to move anything."""
    highest, limits = _highest_pct(problem), problem.engine.limits
    share = np.where((highest > 100 * (1 - reserve)) & (highest.max(axis=0) <= 100), 1.0, 1 - reserve)
    share[:, problem.in_ac.element] = 1 - reserve
    return Limits(*(share * [limits.normal_mva, limits.emergency_mva]))


def _harm(dispatch: Dispatch) -> tuple[bool, bool, bool]:
    """A reserve is not worth being insecure, or shedding where there would otherwise be none."""
    return dispatch.status != "secure", bool(dispatch.shed), dispatch.planned_shed_mw > 0


def _if_lost(plan: Record) -> str:
    return f"If {plan['contingency']} goes out, {actions(plan['moves'], plan['shed'])}."
