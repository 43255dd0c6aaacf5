"""One redispatch problem: the grid, what may move, the outages, and how to find what a dispatch still breaks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dispatch.bounds import AFTER, Breaches, DispatchBounds
from zonewatch.security.dispatch.cases import DispatchCase
from zonewatch.security.dispatch.controls import Controls
from zonewatch.security.dispatch.options import DispatchOptions
from zonewatch.security.outages import Outages, list_outages, named_outages
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE, Quantity, Violations

_CASES_KEPT_BUSES = 2_000_000


@dataclass(frozen=True, eq=False)
class CorrectiveStep:
    """A further change after an outage, by its entries that are not zero."""

    control: Ints
    mw: Floats

    @classmethod
    def of(cls, change_mw: Floats) -> CorrectiveStep:
        control = np.flatnonzero(np.abs(change_mw) > 1e-9)
        return cls(control, change_mw[control])

    def after(self, change_mw: Floats) -> Floats:
        total = change_mw.copy()
        total[self.control] += self.mw
        return total


@dataclass(frozen=True, eq=False)
class DispatchSolution:
    """A dispatch, as a change from the present one, with the corrective step of each outage that needs one."""

    change_mw: Floats
    steps: Mapping[int, CorrectiveStep]
    """By the number of the outage."""
    finished: bool = True

    def by_step(self) -> dict[CorrectiveStep, list[int]]:
        """Each step, with the outages that share it."""
        numbers: dict[CorrectiveStep, list[int]] = {}
        for number, step in self.steps.items():
            numbers.setdefault(step, []).append(number)
        return numbers


class DispatchProblem:
    def __init__(
        self,
        engine: DcEngine,
        snapshot: Snapshot,
        options: DispatchOptions,
        allow_present: bool = False,
        ac_screening: Screening | None = None,
    ) -> None:
        self.engine, self.options = engine, options
        self.flow = engine.flow(snapshot)
        self.controls = Controls(self.flow, options, allow_present)
        self.outages = self._list_outages()
        self.bounds = DispatchBounds.of(engine.limits, self.controls)
        self._cases: dict[int, DispatchCase] = {}
        self.present = self.screen(self.controls.no_change(), self.bounds)
        self.in_ac = self._overloads_in(ac_screening)
        """Each branch's worst case in AC at the present dispatch, of the cases on this list; worst first."""

    def _overloads_in(self, screening: Screening | None) -> Violations:
        if screening is None or not np.array_equal(screening.snapshot.closed, self.flow.snapshot.closed):
            return Violations.joined([])
        rows = screening.violations.take(screening.violations.quantity == Quantity.APPARENT_POWER)
        unlisted = len(self.outages)
        # BASE_CASE is -1, and so finds itself at the end.
        number = np.array([*(self.outages.index.get(name, unlisted) for name in screening.outages.id), BASE_CASE])
        rows = replace(rows, contingency=number[rows.contingency])
        return rows.take(rows.contingency != unlisted).worst_per_element()

    @property
    def violated(self) -> Violations:
        """What the present dispatch violates: each element's worst case in DC, then those that only AC sees."""
        worst = self.present.worst
        return Violations.joined([worst, self.in_ac.take(~np.isin(self.in_ac.element, worst.element))])

    def _list_outages(self) -> Outages:
        snapshot, options = self.flow.snapshot, self.options
        named = named_outages(snapshot, options.outages)
        if options.strategy == "base":
            return named.take(np.zeros(len(named), dtype=bool))
        if options.outages:
            return named
        if options.all_outages:
            return list_outages(snapshot, self.engine.options)
        others = dict.fromkeys(("generator_outages", "busbar_outages", "listed_outages"), False)
        outages = list_outages(snapshot, self.engine.options.model_copy(update={"branch_outages": True, **others}))
        return outages.take(~self.engine.screen(snapshot, outages).islanding)

    def case(self, number: int = BASE_CASE) -> DispatchCase:
        if number not in self._cases:
            if len(self._cases) * len(self.flow.angle) > _CASES_KEPT_BUSES:
                self._cases.clear()
            self._cases[number] = DispatchCase(self.controls, self.flow.network, self.outages, number)
        return self._cases[number]

    def breaches_in(self, number: int, change_mw: Floats, bounds: DispatchBounds) -> Breaches:
        case = self.case(number)
        return case.breaches(case.values(change_mw), bounds.of_outage(number))

    def screen(self, change_mw: Floats, bounds: DispatchBounds) -> Screening:
        return self.engine.screen(self.controls.applied(change_mw), self.outages, bounds.limits)

    def breaches_after(self, change_mw: Floats, bounds: DispatchBounds) -> Breaches:
        """What each outage would break with no action. A flow's value is its magnitude."""
        if not len(self.outages):
            return Breaches.joined([])
        screening = self.screen(change_mw, bounds)
        pairs, singles = screening.after, self.engine.singles(screening.snapshot.topology)
        parts = [Breaches(pairs.contingency, pairs.element, pairs.value, pairs.value - pairs.limit)]
        columns, units, output = singles.pick_up(self.engine.flow(screening.snapshot))
        number = singles.numbers(self.outages)[columns]
        listed = number >= 0
        parts.append(bounds.breached(AFTER, number[listed], bounds.branch_count + units[listed], output[listed]))
        for each in self.outages.irregular:
            if not screening.unsolved[each]:
                found = self.breaches_in(each, change_mw, bounds)
                parts.append(found.take(np.flatnonzero(found.quantity >= bounds.branch_count)))
        found = Breaches.joined(parts)
        if not bounds.own_mw:
            return found
        common = found.take(np.flatnonzero(~np.isin(found.outage, list(bounds.own_mw))))
        return Breaches.joined([common, *(self.breaches_in(each, change_mw, bounds) for each in bounds.own_mw)])

    def records(self, rows: Violations) -> list[dict[str, Any]]:
        """As the screening has them, without `pre_existing`."""
        return [{k: v for k, v in row.items() if k != "pre_existing"} for row in self.present.records(rows)]

    def works(self, number: int, step: CorrectiveStep, change_mw: Floats, bounds: DispatchBounds) -> bool:
        """Whether a plan made for another dispatch can still be carried out, and leaves nothing out of bounds."""
        controls = self.controls
        moves_mw = controls.sign * step.after(controls.no_change())[controls.control]
        if (moves_mw > self.case(number).room_mw(change_mw) + 1e-6).any():
            return False
        return not len(self.breaches_in(number, step.after(change_mw), bounds))

    def charge(self, step: CorrectiveStep, shedding_only: bool = False) -> float:
        """What the dispatch is charged for a plan, in price units."""
        controls = self.controls
        moves_mw = np.maximum(controls.sign * step.after(controls.no_change())[controls.control], 0.0)
        charged = controls.is_shedding | (not shedding_only)
        return float(controls.unlisted * controls.later_price @ (moves_mw * charged))

    def remaining(self, answer: DispatchSolution, bounds: DispatchBounds) -> tuple[Breaches, Breaches]:
        """The worst breach of each quantity, now and after the outages and their plans, from solving the grid again."""
        unplanned = self.breaches_after(answer.change_mw, bounds)
        parts = [unplanned.take(np.flatnonzero(~np.isin(unplanned.outage, list(answer.steps))))]
        for step, numbers in answer.by_step().items():
            change_mw = step.after(answer.change_mw)
            if len(numbers) == 1:
                parts.append(self.breaches_in(numbers[0], change_mw, bounds))
            else:
                found = self.breaches_after(change_mw, bounds)
                parts.append(found.take(np.flatnonzero(np.isin(found.outage, numbers))))
        return self.breaches_in(BASE_CASE, answer.change_mw, bounds).worst(), Breaches.joined(parts).worst()
