"""A dispatch with its plans and its checks. It is plain data, and holds nothing of the grid."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Literal

import numpy as np

from zonewatch.inputs.listing import counted
from zonewatch.security.dispatch.ac_check import DispatchAcCheck
from zonewatch.security.dispatch.bounds import AFTER, NOW, UNIT_TOLERANCE_MW, Breaches
from zonewatch.security.dispatch.problem import DispatchProblem, DispatchSolution
from zonewatch.security.dispatch.wording import Record, actions, beyond, shed_records, unit_records

Status = Literal["secure", "insecure", "incomplete"]


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    strategy: str
    objective: str
    status: Status
    """In the DC model. It is incomplete where the time ran out, or an outage has no solution."""
    cost: float | None
    present_cost: float | None
    """These two are per hour, of generation alone."""
    objective_value: float
    """With the prices of shedding and of what stays beyond limits; for least cost, as the rise over the present."""
    deviation_mw: float
    """The units' moves, up and down together."""
    shed_mw: float
    outage_count: int
    generators: list[Record]
    moves: list[Record]
    shed: list[Record]
    plans: list[Record]
    """The largest first."""
    relieves: list[Record]
    """What the present dispatch violates and this one does not, the worst case of each element."""
    remaining: list[Record]
    ac: DispatchAcCheck = field(default_factory=DispatchAcCheck)
    notes: tuple[str, ...] = ()

    @property
    def planned_shed_mw(self) -> float:
        """The most that one plan sheds."""
        return max((plan["shed_mw"] for plan in self.plans), default=0.0)

    @property
    def text(self) -> str:
        if self.status == "incomplete":
            return f"No redispatch can be advised: {self.notes[0]}."
        steps = actions(self.moves, self.shed)
        if self.status == "insecure":
            said = f"No secure dispatch was found: at best, {steps or 'move nothing now'}, and {beyond(self.remaining)}"
        elif steps:
            scope = f"against {counted(self.outage_count, 'outage')}" if self.outage_count else "before any outage"
            said = f"To be secure {scope}, {steps} now"
        else:
            said = "No unit needs to move now"
        if self.plans:
            shedding = f", shedding up to {self.planned_shed_mw:.1f} MW" if self.planned_shed_mw >= 0.05 else ""
            said += f"; {counted(len(self.plans), 'outage')} would need a plan carried out{shedding}"
        if self.ac.verdict == "disagrees" and self.status == "secure":
            said += f"; but in AC {beyond(self.ac.overloads)}"
        elif self.ac.verdict == "unsolved":
            first = self.ac.unsolved[0]
            said += "; but the AC flow has no solution" + ("" if first is None else f" after the outage of {first}")
        return said + "."

    def with_check(self, check: DispatchAcCheck) -> Dispatch:
        """An overload that only AC saw is relieved only if AC no longer sees it."""
        still = {row["element"] for row in check.overloads}

        def is_relieved(row: Record) -> bool:
            return row["element"] not in still and not {None, row["contingency"]} & {*check.unsolved}

        relieves = [row for row in self.relieves if row["unit"] != "MVA" or is_relieved(row)]
        return replace(self, ac=check, relieves=relieves)

    def record(self) -> Record:
        record = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return record | {"ac": asdict(self.ac), "planned_shed_mw": self.planned_shed_mw, "text": self.text}


def evaluate(problem: DispatchProblem, answer: DispatchSolution) -> Dispatch:
    """The result of an answer. Its status comes from screening it again, against the true limits."""
    controls, options, nothing = problem.controls, problem.options, problem.controls.no_change()
    now, after = problem.remaining(answer, problem.bounds)
    if not answer.finished and (len(now) or len(after)):
        # Half a search is no advice: it may make things worse than they are.
        answer = DispatchSolution(nothing, {}, finished=False)
        now, after = problem.remaining(answer, problem.bounds)
    change_mw = answer.change_mw
    remaining = _limit_records(problem, NOW, now) + _limit_records(problem, AFTER, after)
    still, doubts = {row["element"] for row in remaining}, _doubts(problem, answer, bool(remaining))
    plans_price = sum(problem.charge(step, True) * len(each) for step, each in answer.by_step().items())
    excess_price = sum(controls.excess_price(each.quantity) @ each.excess_mw for each in (now, after))
    return Dispatch(
        strategy=options.strategy,
        objective=options.objective,
        status="incomplete" if doubts else "insecure" if remaining else "secure",
        cost=controls.cost_per_h(change_mw),
        present_cost=controls.cost_per_h(nothing),
        objective_value=float(controls.price_of(change_mw) + controls.price_unit * plans_price + excess_price),
        deviation_mw=float(np.abs(controls.output_mw(change_mw) - controls.start_mw).sum()),
        shed_mw=float(controls.shed_mw(change_mw).sum()),
        outage_count=len(problem.outages),
        generators=unit_records(controls, nothing, change_mw, moved_only=False),
        moves=unit_records(controls, nothing, change_mw),
        shed=shed_records(controls, nothing, change_mw),
        plans=_plans(problem, answer),
        relieves=[row for row in problem.records(problem.violated) if row["element"] not in still],
        remaining=remaining,
        notes=(*doubts, *_notes(problem, answer)),
    )


def _plans(problem: DispatchProblem, answer: DispatchSolution) -> list[Record]:
    controls, breakers, plans = problem.controls, problem.flow.snapshot.grid.breakers, []
    for step, numbers in sorted(answer.by_step().items(), key=lambda item: -np.abs(item[0].mw).sum()):
        case = problem.case(numbers[0])
        # A reference starts from where the outage has left it.
        before_mw = answer.change_mw.copy()
        if len(numbers) == 1:
            output_mw = case.values(before_mw)[problem.bounds.branch_count :]
            before_mw[case.references] = (output_mw - controls.start_mw)[case.references]
        moves, shed = (records(controls, before_mw, step.after(before_mw)) for records in (unit_records, shed_records))
        common = {
            "moves": moves,
            "shed": shed,
            "deviation_mw": sum(abs(move["change_mw"]) for move in moves),
            "shed_mw": sum((load["shed_mw"] for load in shed), 0.0),
        }
        for outage in map(problem.outages.__getitem__, numbers if moves or shed else ()):
            plans.append({"contingency": outage.id, "breakers": breakers.id[list(outage.breakers)].tolist(), **common})
    return plans


def _limit_records(problem: DispatchProblem, stage: int, breaches: Breaches) -> list[Record]:
    grid, count = problem.flow.snapshot.grid, problem.bounds.branch_count
    values = np.where(breaches.quantity < count, np.abs(breaches.value), breaches.value)
    sign, bound = problem.bounds.side(stage, breaches.quantity, values)
    ids = np.append(grid.branches.id, grid.generators.id)
    return [
        {
            "contingency": None if stage == NOW else problem.outages.id[breaches.outage[row]],
            "element": ids[quantity],
            "kind": "overload" if quantity < count else "unit_limit",
            "value": float(values[row]),
            "limit": float(sign[row] * bound[row]),
            "unit": "MW",
            "excess_mw": float(breaches.excess_mw[row]),
        }
        for row, quantity in enumerate(breaches.quantity.tolist())
    ]


def _doubts(problem: DispatchProblem, answer: DispatchSolution, has_remaining: bool) -> list[str]:
    doubts = []
    if has_remaining and not answer.finished:
        doubts.append(f"the search was stopped before it ended (its time limit is {problem.options.time_limit_s:g} s)")
    if problem.present.unsolved.any():
        doubts.append(f"the outage of {problem.outages.id[problem.present.unsolved][0]} has no DC solution")
    return doubts


def _notes(problem: DispatchProblem, answer: DispatchSolution) -> list[str]:
    controls, notes = problem.controls, list(problem.flow.notes)
    shed = controls.shed_mw(answer.change_mw).any() or any(problem.charge(step, True) for step in answer.by_step())
    if not answer.finished:
        notes.append("the search did not end, so a better dispatch may exist")
    if controls.unlisted and shed:
        notes.append("the model lists no load as sheddable, so any was taken as a last resort")
    outputs = np.array([controls.start_mw, controls.output_mw(answer.change_mw)])
    was, still = np.abs(np.clip(outputs, controls.p_min_mw, controls.p_max_mw) - outputs) > UNIT_TOLERANCE_MW
    if count := int((controls.movable & was & ~still).sum()):
        notes.append(f"units that start outside their limits in the lossless DC model, and are moved back: {count}")
    if unmonitored := int(problem.present.unmonitored.sum()):
        notes.append(f"branches that are not monitored, for want of a rating or of an impedance: {unmonitored}")
    if cutting := int((problem.present.lost_load_mw > 0).sum()):
        notes.append(f"outages that cut off load, which no dispatch prevents: {cutting}")
    if lost := problem.flow.snapshot.lost_load_mw:
        notes.append(f"{lost:.1f} MW of load is without supply already")
    return notes
