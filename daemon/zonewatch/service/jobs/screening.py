"""The job that runs the fast worker: a screening result for every change, and a settled result once it stands."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import structlog

from zonewatch.alarms.alarm import Cause
from zonewatch.alarms.book import ConditionReport
from zonewatch.grid.arrays import Bools
from zonewatch.grid.labels import plant_labels
from zonewatch.grid.model import Grid
from zonewatch.inputs.listing import listed
from zonewatch.messages.security import LinearSummary
from zonewatch.messages.wording import sentence
from zonewatch.security.state import OperatingState, operating_state
from zonewatch.service.jobs.backlog import STEADY_S, Backlog
from zonewatch.service.jobs.site import Site
from zonewatch.service.tasks import until_first, woken
from zonewatch.service.workers.fast import NOT_SCREENED, Attempts, FastStudies, SettledResult
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.service.workers.violations import AC_LIMIT_SOURCES

log = structlog.get_logger()

_RETRY_S = 2.0
_LAG = "The screening has not kept up with its inputs."
_OVERDUE = (
    "The screening has not kept up with its inputs, so the grid is not watched: work from SCADA, and have the worker "
    "looked at, or alarms.screen_within_s raised if the grid is large."
)


class ScreeningJob:
    def __init__(
        self,
        site: Site,
        on_screened: Callable[[StudyInput], None],
        on_settled: Callable[[SettledResult], None],
        on_advice_due: Callable[[StudyInput, Cause | None], None],
    ) -> None:
        self._on_advice_due = on_advice_due
        self._site, self._on_screened, self._on_settled = site, on_screened, on_settled
        self._changed, self._screened = asyncio.Event(), asyncio.Event()
        self._topology_seen = -1
        self._inputs: StudyInput | None = None
        self._started_on: StudyInput | None = None
        self._concluded: StudyInput | None = None
        self._advised_topology = -1
        self._next_refresh = 0.0
        self._again = True
        self._backlog = Backlog()

    @property
    def has_result(self) -> bool:
        return self._inputs is not None

    def notice(self) -> None:
        """Wake the job if the topology has changed. Changes during a study are studied once, after it."""
        if self._site.intake.topology_revision != self._topology_seen:
            self._changed.set()

    def refresh(self) -> None:
        """Screen again soon, though SCADA has nothing new."""
        self._again = True

    def tick(self) -> None:
        outdated = self._again or self._inputs is None or self._inputs.revision != self._site.intake.revision
        if outdated and self._site.clock.monotonic() >= self._next_refresh:
            self._changed.set()
        self._watch_backlog()

    def _watch_backlog(self) -> None:
        """Note what is still to be screened, and withdraw the verdict while any of it is overdue."""
        site, now = self._site, self._site.clock.monotonic()
        screened = self._inputs.revision if self._inputs else -1
        deadline = now + site.config.alarms.screen_within_s
        if site.intake.topology_revision > screened:
            self._backlog.owe(site.intake.topology_revision, deadline)
        if site.intake.revision > screened:
            self._backlog.owe(site.intake.revision, deadline + site.config.service.refresh_s)
        is_overdue = self._backlog.is_overdue(now)
        if is_overdue and self._started_on and not self.has_result and not site.security.evidence.screening_lag:
            # The broker still holds the verdict from before the restart or the reload. What replaces it has the
            # revision of the running study, whose result must not look older.
            inputs = self._started_on
            site.security.screened(inputs, operating_state(None), _not_screened(site.grid, inputs))
        site.security.weigh(screening_lag=_LAG if is_overdue else "")
        if self.has_result or self._backlog.late_s(now) > STEADY_S:  # A first study also builds the factors.
            site.publisher.trouble("screening_overdue", _OVERDUE if is_overdue else None)

    async def run(self) -> None:
        await until_first(self._screen(), self._conclude())

    async def _screen(self) -> None:
        site = self._site
        while True:
            inputs, self._again = site.study_input(), False
            self._started_on = inputs
            self._topology_seen = site.intake.topology_revision
            switched = self._inputs is not None and self._plant_differs(inputs.closed, self._inputs.closed)
            try:
                with site.slow.held_still() if switched else nullcontext():
                    result = await site.fast.call(FastStudies.study, inputs)
                state, summary, attempts = result.state, result.summary, result.attempts
                self._again |= result.awaits_meters
            except Exception as error:
                state, attempts = OperatingState("unknown", "The screening failed."), Attempts({}, {"screening": error})
                summary = _not_screened(site.grid, inputs)
            site.security.screened(inputs, state, summary)
            self._account(attempts)
            self._inputs = inputs
            self._backlog.cover(inputs.revision)
            self._on_screened(inputs)
            self._next_refresh = site.clock.monotonic() + (
                _RETRY_S if attempts.failures else site.config.service.refresh_s
            )
            self._screened.set()
            await woken(self._changed)

    async def _conclude(self) -> None:
        site = self._site
        while True:
            await woken(self._screened)
            while wait_s := site.settling.wait_s(site.clock.monotonic()):  # Each move defers it.
                await site.clock.sleep(wait_s)
            self._screened.clear()
            topology_revision, inputs = site.intake.topology_revision, self._inputs
            # What follows a switching is raised without delay, so it must rest on the newest measurements.
            # The last screening may be of breaker states from before the last conclusion.
            if inputs is None or inputs.revision < topology_revision or topology_revision != self._advised_topology:
                inputs = site.study_input()
            before = self._concluded.closed if self._concluded else site.settling.closed
            settled = site.settling.settle(inputs.closed, site.clock.monotonic())
            if not np.array_equal(settled, inputs.closed):
                inputs, topology_revision = replace(inputs, closed=settled), -1
                asyncio.get_running_loop().call_later(site.config.service.settle_s, self._screened.set)
            switched = not np.array_equal(before, settled)
            with_relays = switched or topology_revision < 0 or topology_revision != self._advised_topology
            try:
                result = await site.fast.call(FastStudies.conclude, inputs)
            except Exception as error:
                self._account(Attempts({}, {"advice": error}))
                self._advised_topology = -1
                continue
            cause = Cause(f"r{inputs.revision}", _switching_text(site.grid, before, settled)) if switched else None
            if cause:
                log.info("topology changed", revision=inputs.revision, text=cause.text)
            self._announce(inputs, result, cause if self._plant_differs(before, settled) else None)
            site.publisher.alarms.report("channels", result.channels, cause)
            if with_relays:
                self._advised_topology = topology_revision
                self._on_advice_due(inputs, cause)

    def _plant_differs(self, closed: Bools, other: Bools) -> bool:
        plant = slice(self._site.grid.breakers.channels.start)
        return not np.array_equal(closed[plant], other[plant])

    def _announce(self, inputs: StudyInput, result: SettledResult, cause: Cause | None) -> None:
        """`cause` is the switching, if plant was switched."""
        site, publisher = self._site, self._site.publisher
        switched = cause is not None
        site.cause = cause or site.cause
        at_once = switched or self._concluded is None
        if at_once:
            site.topology = inputs.revision
        self._concluded = inputs
        self._account(result.attempts)
        self._on_settled(result)
        outdated = AC_LIMIT_SOURCES if switched else ()
        publisher.alarms.take(ConditionReport(result.conditions, cause, not at_once, site.topology, outdated))

    def _account(self, attempts: Attempts) -> None:
        for study, duration_s in attempts.seconds.items():
            self._site.publisher.succeeded(study, duration_s)
        for study, error in attempts.failures.items():
            self._site.publisher.failed(study, error)
            self._again = True


def _not_screened(grid: Grid, inputs: StudyInput) -> LinearSummary:
    return LinearSummary.of(
        NOT_SCREENED,
        revision=inputs.revision,
        open_breakers=grid.breakers.moved_ids(inputs.closed),
        lost_channels=grid.breakers.lost_channel_ids(inputs.closed),
    )


def _switching_text(grid: Grid, before: Bools, after: Bools) -> str:
    parts = []
    is_channel = np.arange(len(before)) >= grid.breakers.channels.start
    for changed, verb in (
        (before & ~after & ~is_channel, "opened"),
        (after & ~before & ~is_channel, "closed"),
        (before & ~after & is_channel, "lost"),
        (after & ~before & is_channel, "back in service"),
    ):
        if labels := plant_labels(grid, np.flatnonzero(changed).tolist()):
            parts.append(f"{listed(labels, 2)} {verb}")
    return sentence("; ".join(parts))
