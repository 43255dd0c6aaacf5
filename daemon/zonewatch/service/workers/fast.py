"""The fast worker's studies: relay settings and linear screening. This runs in the worker's process."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.caching import cached_property
from zonewatch.config.sections import Config
from zonewatch.faults.impedances import require_base_kv
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.messages.security import LinearSummary, ViolationSummary
from zonewatch.protection.advisor import Advice, Advisor
from zonewatch.protection.distance.advice import DistanceAdvice, advise
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dead_buses import DeadBuses
from zonewatch.security.outages import named_outages
from zonewatch.security.screening import Screening
from zonewatch.security.state import OperatingState, operating_state
from zonewatch.service.workers import plant
from zonewatch.service.workers.advisories import BreakerQuality, RelayResult, zone1_warning
from zonewatch.service.workers.channels import lost_channels
from zonewatch.service.workers.encroachment import PhaseZones
from zonewatch.service.workers.engines import RebasingEngine, give_way, urgent
from zonewatch.service.workers.process import WorkerError
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.service.workers.views import relay_detail
from zonewatch.service.workers.violations import LimitAlarms, summary
from zonewatch.telemetry.receipts import PointQuality

MAX_ROWS_ANSWERED = 500
NOT_SCREENED = ViolationSummary(violation_count=None, worst=[])


@dataclass
class Attempts:
    """The duration or the error of each study. One that throws does not stop the others."""

    seconds: dict[str, float] = field(default_factory=dict)
    failures: dict[str, Exception] = field(default_factory=dict)

    @contextmanager
    def at(self, study: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
            self.seconds[study] = time.perf_counter() - start
        except Exception as error:
            self.failures[study] = error if isinstance(error, InputError) else WorkerError.of(error)


@dataclass(frozen=True)
class ScreeningResult:
    """The result that is published at once after every change."""

    state: OperatingState
    summary: LinearSummary
    attempts: Attempts
    awaits_meters: bool = False
    """Whether it is to be repeated even if no value changes, as zeros have yet to be confirmed."""


@dataclass(frozen=True)
class SettledResult:
    """The alarm conditions for a settled topology. What a failed study would have given is left out."""

    conditions: dict[str, list[AlarmCondition]]
    trips: list[AlarmCondition]
    channels: list[AlarmCondition]
    attempts: Attempts


@dataclass(frozen=True, eq=False)
class _Studied:
    inputs: StudyInput
    snapshot: Snapshot
    proposal: DistanceAdvice | None
    """By the checks alone. It gives the settings and a first count, and is never shown as advice."""
    screening: Screening | None
    dead_buses: DeadBuses | None


class _AbandonedError(Exception):
    """The breaker states or the groups under a judgement have gone."""


class FastStudies:
    def __init__(self, grid: Grid, config: Config) -> None:
        self._grid, self._config = grid, config
        self._normal = self._unmetered = Snapshot.normal(grid)
        self._relays = RebasingEngine(lambda: DistanceEngine(grid, config.faults, config.protection))
        self._screener = RebasingEngine(lambda: DcEngine(self._normal, config.security))
        self._estimated = False
        self._no_settings = _why_no_settings(grid)
        self._latest: _Studied | None = None
        self._judged: tuple[StudyInput, Advice] | None = None
        self._pauses = 0
        self._state: OperatingState | None = None

    def take_estimate(self, p_mw: Injections | None, whole: bool) -> None:
        """Start from the estimate's injections, or with None from the model's. It is `whole` if none is assumed."""
        self._estimated = whole
        self._unmetered = replace(self._normal, p_mw=p_mw or self._normal.p_mw)

    def study(self, inputs: StudyInput) -> ScreeningResult:
        attempts = Attempts()
        with urgent():
            studied = self._latest = self._study(inputs, attempts)
            self._state = operating_state(studied.screening, self._state)
            result = ScreeningResult(self._state, self._summary(studied), attempts)
            if dead_buses := studied.dead_buses:
                result = replace(
                    result, state=dead_buses.graver(self._state), awaits_meters=not dead_buses.is_confirmed
                )
        self._renew(studied)
        return result

    def conclude(self, inputs: StudyInput) -> SettledResult:
        attempts, studied = Attempts(), self._latest
        if studied is None or studied.inputs.revision != inputs.revision or not studied.inputs.same_switches(inputs):
            studied = self._study(inputs, attempts)
        snapshot, normal = studied.snapshot, self._normal.topology
        conditions = {"supply": plant.supply(snapshot, normal), "model": self._no_settings}
        conditions["dead_buses"] = plant.probably_lost(studied.dead_buses, inputs.revision)
        if studied.screening is not None:
            conditions |= LimitAlarms(studied.screening, self._config.alarms, self._assumed(studied) > 0).by_source()
        channels = lost_channels(self._grid, inputs)
        return SettledResult(conditions, plant.trips(snapshot, normal), channels, attempts)

    def advise(self, inputs: StudyInput, may_abandon: bool) -> RelayResult | None:
        """The judged advice; None if it was abandoned, since a later screening had other switches."""

        def pause() -> None:
            self._note_progress()
            newest = self._latest.inputs if self._latest else inputs
            if may_abandon and newest.revision > inputs.revision and not newest.same_switches(inputs):
                raise _AbandonedError

        snapshot = self._snapshot(inputs)
        try:
            advice = self._advice(inputs, snapshot, pause)
        except _AbandonedError:
            return None
        self._judged = (inputs, advice) if advice else None
        return self._relay_news(inputs, snapshot, advice)

    def progress(self) -> int:
        """It rises for as long as a judgement gets on."""
        return self._pauses

    def what_if(
        self, inputs: StudyInput, opened: list[str], closed: list[str]
    ) -> tuple[ScreeningResult, dict[str, Any]]:
        """The result of a supposed switching, and the lists of its `WhatIfAnswer`."""
        attempts = Attempts()
        states = self._unmetered.with_closed(inputs.closed).switched(opened, closed).closed
        # The injections are those metered now, also at buses that the switching would cut off or bring back.
        snapshot = inputs.snapshot(self._unmetered).with_closed(states)
        is_supposed = (states != inputs.closed) & (np.arange(len(states)) >= self._grid.breakers.channels.start)
        supposed = replace(inputs, closed=states, quality=np.where(is_supposed, PointQuality.GOOD, inputs.quality))
        supposed = replace(supposed, zero_readings=None)  # What is dead now would read nothing once restored.
        studied = self._study(supposed, attempts, snapshot)
        if "screening" in attempts.failures:
            raise attempts.failures["screening"]
        assert studied.screening is not None
        state, news = operating_state(studied.screening), None
        with attempts.at("advice"):
            news = self._relay_news(supposed, snapshot, self._advice(supposed, snapshot, self._note_progress, studied))
        found = plant.supply(snapshot, self._normal.topology) + lost_channels(self._grid, supposed)
        found += news.conditions if news else []
        notes = [f"The {study} study failed: {error}" for study, error in attempts.failures.items()]
        linear = self._summary(studied).replace(notes=notes, relays_to_change=news.distance_count if news else None)
        return ScreeningResult(state, linear, attempts), {
            "violations": studied.screening.records(studied.screening.worst.take(slice(MAX_ROWS_ANSWERED))),
            "advisories": list(news.advisories.values())[:MAX_ROWS_ANSWERED] if news else None,
            "alarms": [{"id": it.id, "priority": it.priority, "text": it.text} for it in found[:MAX_ROWS_ANSWERED]],
        }

    def relay(self, name: str) -> dict[str, Any]:
        """A distance relay's calculated settings and zones as last studied, and its advice once that is judged."""
        studied, row = self._latest, self._grid.relays.index.get(name)
        if row is None or studied is None or studied.proposal is None:
            raise InputError(f"there are no settings for a distance relay {name!r}")
        judged, settings = self._judged_for(studied.inputs), studied.proposal.settings
        advice = judged.distance if judged else None
        return relay_detail(settings, advice, studied.inputs.active_group, row)

    def contingency(self, name: str) -> dict[str, Any]:
        """What one outage would do to the grid as last studied."""
        if self._latest is None:
            raise InputError("the grid has not been screened yet")
        snapshot = self._latest.snapshot
        screening = self._screener.engine.screen(snapshot, named_outages(snapshot, [name]))
        rows = screening.violations.take(screening.violations.contingency == 0).worst_first()
        violations = screening.records(rows.take(slice(MAX_ROWS_ANSWERED)))
        return screening.record()["contingencies"][0] | {"revision": snapshot.revision, "violations": violations}  # type: ignore[no-any-return]

    def flows(self) -> tuple[Bools, Floats, Floats] | None:
        """Live buses, and each branch's flow in MW and loading in percent, as last screened."""
        if self._latest is None or (screening := self._latest.screening) is None:
            return None
        return screening.snapshot.topology.bus_live, screening.flow_mw, screening.loading_pct

    def zones(self, active_group: Ints) -> PhaseZones | None:
        return PhaseZones.of(self._relays.engine, active_group.astype(np.intp)) if self._has_settings else None

    def _study(self, inputs: StudyInput, attempts: Attempts, snapshot: Snapshot | None = None) -> _Studied:
        latest, proposal, screening = self._latest, None, None
        snapshot = snapshot or self._snapshot(inputs)
        if latest and latest.proposal and latest.inputs.same_switches(inputs):
            proposal = latest.proposal
        elif self._has_settings:
            with attempts.at("settings"):
                previous = self._judged[1].distance if self._judged else None
                proposal = advise(self._settings(snapshot, latest), inputs.active_group, previous)
        with attempts.at("screening"):
            screening = self._screener.engine.screen(snapshot)
        return _Studied(inputs, snapshot, proposal, screening, DeadBuses.find(snapshot.topology, inputs.zero_readings))

    def _snapshot(self, inputs: StudyInput) -> Snapshot:
        latest, earlier = self._latest, self._unmetered
        if latest is not None and np.array_equal(latest.inputs.closed, inputs.closed):
            earlier = replace(earlier, topology=latest.snapshot.topology)
        return inputs.snapshot(earlier)

    def _settings(self, snapshot: Snapshot, near: _Studied | None) -> DistanceSettings:
        return self._relays.engine.compute(snapshot, near=near.proposal.settings if near and near.proposal else None)

    @property
    def _has_settings(self) -> bool:
        return len(self._grid.relays) > 0 and not self._no_settings

    def _assumed(self, studied: _Studied) -> int:
        return 0 if self._estimated else studied.inputs.unmetered_count(studied.snapshot)

    def _summary(self, studied: _Studied) -> LinearSummary:
        snapshot, proposal, screening = studied.snapshot, studied.proposal, studied.screening
        return LinearSummary.of(
            summary(screening) if screening else NOT_SCREENED,
            revision=snapshot.revision,
            method="dc",
            open_breakers=self._grid.breakers.moved_ids(snapshot.closed),
            lost_channels=self._grid.breakers.lost_channel_ids(snapshot.closed),
            assumed_injections=self._assumed(studied),
            islands=len(snapshot.topology.reference_bus),
            lost_load_mw=snapshot.lost_load_mw,
            relays_studied=len(proposal.change) if proposal else 0,
            relays_to_change=int(proposal.change.sum()) if proposal else None,
            notes=screening.notes if screening else [],
        )

    @cached_property
    def _advisor(self) -> Advisor:
        """It uses only what a rebase leaves as it is."""
        config = self._config
        return Advisor(self._relays.engine, config.faults, config.overcurrent, config.coordination)

    def _note_progress(self) -> None:
        self._pauses += 1
        give_way()

    def _judged_for(self, inputs: StudyInput) -> Advice | None:
        judged = self._judged
        return judged[1] if judged and judged[0].same_switches(inputs) else None

    def _advice(
        self, inputs: StudyInput, snapshot: Snapshot, pause: Callable[[], None], near: _Studied | None = None
    ) -> Advice | None:
        """None where there are no relays to advise."""
        if not (self._has_settings or len(inputs.overcurrent_group)):
            return None
        if advice := self._judged_for(inputs):
            return advice
        settings = self._settings(snapshot, near or self._latest)
        reported = np.append(inputs.active_group, inputs.overcurrent_group).astype(np.intp)
        return self._advisor.advise(settings, reported, self._judged[1] if self._judged else None, pause=pause)

    def _relay_news(self, inputs: StudyInput, snapshot: Snapshot, advice: Advice | None) -> RelayResult:
        news, quality = RelayResult(), BreakerQuality(snapshot, inputs.quality)
        if advice and self._has_settings:
            news.add(advice.distance, self._grid.relay_branch, inputs.active_group, quality)
            news.conditions += zone1_warning(advice.distance, inputs.revision)
            news.distance_count = int(advice.distance.change.sum())
        if advice and advice.overcurrent:
            news.add(advice.overcurrent, self._grid.overcurrent_relays.branch, inputs.overcurrent_group, quality)
        return news

    def _renew(self, studied: _Studied) -> None:
        if studied.proposal is not None and studied.proposal.settings.wants_rebase:
            self._relays.renew(studied.snapshot)
        if studied.screening is not None and self._screener.engine.is_stale(studied.snapshot):
            self._screener.renew(studied.snapshot)


def _why_no_settings(grid: Grid) -> list[AlarmCondition]:
    try:
        if len(grid.relays):
            require_base_kv(grid)
    except InputError as error:
        return [
            condition("no_settings", "", f"No relay is watched, as {error.problems[0].rule}: give the model base_kv.")
        ]
    return []
