"""The slow worker's studies: the estimate, the AC checks and redispatch, then records and reliability.

This runs in the worker's own process, at a low priority.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.config.sections import Config
from zonewatch.faults.records.files import parse_record, read_record
from zonewatch.faults.records.lines import far_relay
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.messages.redispatch import RedispatchSummary
from zonewatch.messages.security import AcSummary
from zonewatch.messages.supply import PredictedIndices
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.numerical.review import review_record
from zonewatch.reliability.advice import RestorationAdvice, advise_restoration
from zonewatch.reliability.prediction import predict
from zonewatch.security.ac.assessment import Abandoned, assess
from zonewatch.security.ac.islands import state_of
from zonewatch.security.ac.solution import Flow
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dispatch.advice import RedispatchAdvice, advise
from zonewatch.security.screening import Screening
from zonewatch.security.state import OperatingState
from zonewatch.security.violations import Quantity
from zonewatch.service.workers.encroachment import PhaseZones, encroachment_alarms, reach_ohm
from zonewatch.service.workers.engines import RebasingEngine
from zonewatch.service.workers.estimating import EstimateResult, Estimating
from zonewatch.service.workers.likelier import LikelierTopology
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.service.workers.violations import LimitAlarms, summary

_MAX_RECORDS_PAIRED = 8


@dataclass(frozen=True)
class AcResult:
    state: OperatingState
    summary: AcSummary
    conditions: dict[str, list[AlarmCondition]]
    """By source. Where no island has a solution, only that is known."""
    unsolved_outages: frozenset[str] = frozenset()

    @property
    def severity(self) -> tuple[int, float]:
        return self.state.gravity, max((it.loading_pct or 0.0 for it in self.summary.worst), default=0.0)

    def could_not_check(self, source: str, earlier: AlarmCondition) -> bool:
        return source not in self.conditions or earlier.details.get("contingency") in self.unsolved_outages


@dataclass(frozen=True)
class RedispatchOutcome:
    summary: RedispatchSummary | None
    is_plan: bool = False
    """It was made beforehand, for an outage that has now happened."""

    @classmethod
    def of(cls, record: dict[str, Any] | None, is_plan: bool = False) -> RedispatchOutcome:
        return cls(RedispatchSummary(**record) if record else None, is_plan)


class SlowStudies:
    def __init__(self, grid: Grid, config: Config) -> None:
        self._grid, self._config = grid, config
        self._normal = Snapshot.normal(grid)
        self._present = Estimating(self._normal, config)
        self._flow: Flow | None = None
        self._screening: Screening | None = None
        self._state: OperatingState | None = None
        self._acted_on: LikelierTopology | None = None
        """The likelier topology, where it is worse than the reported one."""
        self._reported = self._normal.closed
        self._screener = RebasingEngine(lambda: DcEngine(self._present.snapshot, config.security))
        self._relays = RebasingEngine(lambda: DistanceEngine(grid, config.faults, config.protection))
        self._advice: RedispatchAdvice | None = None
        self._closed_now: Bools | None = None
        self._abandoned = self._assumed = False
        self._records: dict[str, Any] = {}

    def abandon(self) -> None:
        """Stop the running study, whose topology is gone."""
        self._abandoned = True

    def estimate(
        self, inputs: StudyInput, trusted: Floats, last_known: Floats, rejected: Ints, fresh: bool
    ) -> EstimateResult:
        """Estimate the state. This begins a run: `assess` and `redispatch` work on the state that it leaves."""
        self._abandoned, self._screening = False, None
        self._reported, self._acted_on = inputs.closed, None
        estimated = self._present.update(inputs, trusted, last_known, rejected, fresh)
        self._assumed = not self._present.whole and inputs.unmetered_count(self._present.snapshot) > 0
        return estimated

    def assess(self, zones: PhaseZones | None) -> AcResult | None:
        """The AC checks of the state that was last estimated; None if they were abandoned.

        Where the flows contradict the breakers, both topologies are checked, and the worse gives the state.
        """
        likelier, dead_buses = self._present.likelier, self._present.dead_buses
        try:
            result, self._screening = self._check(self._present.snapshot, zones)
            if likelier:
                result = self._with_likelier(result, likelier, zones)
        except Abandoned:
            return None
        if self._screening is not None:
            self._state = result.state
        return replace(result, state=dead_buses.graver(result.state)) if dead_buses else result

    def _with_likelier(self, reported: AcResult, likelier: LikelierTopology, zones: PhaseZones | None) -> AcResult:
        other, screening = self._check(likelier.snapshot, zones)
        state, found = reported.state, reported.summary
        if other.severity > reported.severity:
            self._acted_on, self._screening = likelier, screening
            state = replace(other.state, reason=likelier.qualify(other.state.reason))
            found = other.summary.replace(reversed_elements=likelier.elements)
        conditions = likelier.worse_conditions(reported.conditions, other.conditions)
        return AcResult(state, found, conditions, reported.unsolved_outages | other.unsolved_outages)

    def _check(self, snapshot: Snapshot, zones: PhaseZones | None) -> tuple[AcResult, Screening | None]:
        config = self._config
        result = assess(
            snapshot,
            config.security,
            config.ac,
            start=self._flow,
            reach_ohm=reach_ohm(self._grid, zones) if zones else None,
            stop=lambda: self._abandoned,
        )
        conditions: dict[str, list[AlarmCondition]] = {"ac.base": []}
        reason = f"The AC flow of the present grid has no solution ({result.flow.failure})"
        if not result.flow.converged:
            text = f"{reason}: check the voltages and the measurements, since a collapse may be near."
            conditions["ac.base"].append(condition("unsolved", "ac", text, revision=snapshot.revision))
        head = AcSummary(status="ok" if result.flow.converged else "unsolved", revision=snapshot.revision)
        if (screening := result.screening) is None:
            return AcResult(OperatingState("unknown", f"{reason}."), head, conditions), None
        self._flow = result.flow
        state = state_of(screening, result.flow.failure, self._state)
        conditions |= LimitAlarms(screening, config.alarms, self._assumed).by_source()
        if zones:
            conditions["ac.zones"] = encroachment_alarms(screening, result.encroachments, zones)
        found = head.replace(confirmed=int(result.confirmed.sum()), **dict(summary(screening)))
        unsolved = frozenset(screening.outages.id[screening.unsolved])
        return AcResult(state, found, conditions, unsolved), screening

    def redispatch(self, violated: bool) -> RedispatchOutcome:
        """The redispatch for the last estimate. `violated` says whether linear screening finds anything."""
        likelier = self._acted_on
        outcome = self._redispatch(likelier.snapshot if likelier else self._present.snapshot, violated)
        if likelier and outcome.summary:
            return replace(outcome, summary=outcome.summary.replace(text=likelier.qualify(outcome.summary.text)))
        return outcome

    def _redispatch(self, snapshot: Snapshot, violated: bool) -> RedispatchOutcome:
        config, advice = self._config, self._advice
        in_ac = self._screening is not None and (self._screening.violations.quantity == Quantity.APPARENT_POWER).any()
        if advice is None and not violated and not in_ac:
            return RedispatchOutcome(None)
        engine = self._screener.engine
        # The plan for an outage that has happened stands until it has relieved the grid, or no longer would.
        plan = advice.plan_for(snapshot) if advice else None
        if plan and plan["status"] == "secure" and len(engine.screen(snapshot).base):
            return RedispatchOutcome.of(plan, is_plan=True)
        fresh = advise(engine, snapshot, config.dispatch, config.ac, advice, lambda: self._abandoned, self._screening)
        # Advice for breaker states that have gone is never published, and must not displace the plans that were.
        outdated = self._closed_now is not None and not np.array_equal(self._closed_now, self._reported)
        if not self._abandoned and not outdated:
            self._advice = fresh
            if engine.is_stale(snapshot):
                self._screener.renew(snapshot)
        return RedispatchOutcome.of(fresh.record() if fresh else None)

    def prepared_redispatch(self, inputs: StudyInput) -> RedispatchOutcome:
        """What the last advice holds for these breaker states, with no new optimisation."""
        self._closed_now = inputs.closed
        if (advice := self._advice) is None:
            return RedispatchOutcome(None)
        if np.array_equal(advice.closed, inputs.closed):
            return RedispatchOutcome.of(advice.record())
        return RedispatchOutcome.of(advice.plan_for(inputs.snapshot(self._present.snapshot)), is_plan=True)

    def review(self, inputs: StudyInput, relay: str, source: bytes | Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """What a fault record shows, from both ends where the other's is at hand, and its waveforms."""
        config, snapshot = self._config, self._normal.with_closed(inputs.closed)
        if isinstance(source, Path):
            record = read_record(source, config.records, encoding=config.grid.encoding)
        else:
            record = parse_record(source, config.records, encoding=config.grid.encoding)
        review = review_record(
            record,
            snapshot,
            relay,
            config.records,
            config.faults,
            config.protection,
            engine=self._relays.engine,
            memory_s=config.coordination.memory_s,
            remote=self._records.get(far_relay(self._grid, relay) or ""),
            active_group=int(inputs.active_group[self._grid.relays.index[relay]]) or None,
        )
        others = [item for item in self._records.items() if item[0] != relay]
        self._records = dict([*others[-_MAX_RECORDS_PAIRED:], (relay, record)])
        return review.record(), review.waveforms

    def predict(self, closed: Bools, revision: int) -> PredictedIndices:
        prediction = predict(self._normal.with_closed(closed), self._config.reliability)
        return PredictedIndices(**prediction.record(), revision=revision)

    def restoration(self, closed: Bools, tripped: list[str], faulted: list[str]) -> RestorationAdvice:
        """The tie to close, by the model's loads: those cut off meter nothing, yet draw again once restored."""
        return advise_restoration(self._normal.with_closed(closed), tripped=tripped, faulted=faulted)
