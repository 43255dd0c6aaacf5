"""The job that runs the slow worker: after each settled change, and on a timer while measurements come in."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from statistics import median

import numpy as np

from zonewatch.alarms.book import ConditionReport
from zonewatch.alarms.catalogue import condition
from zonewatch.grid.arrays import Ints
from zonewatch.messages.security import AcSummary, EstimateSummary
from zonewatch.security.state import OperatingState
from zonewatch.service.jobs.backlog import Backlog
from zonewatch.service.jobs.blind_spots import BlindSpots
from zonewatch.service.jobs.redispatch import RedispatchJob
from zonewatch.service.jobs.site import Site
from zonewatch.service.publishing.security import SlowResult
from zonewatch.service.tasks import until_first, woken
from zonewatch.service.workers.encroachment import PhaseZones
from zonewatch.service.workers.estimating import EstimateResult
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.process import WorkerError
from zonewatch.service.workers.slow import AcResult, SlowStudies
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.service.workers.violations import AC_LIMIT_SOURCES

_AC_SOURCES = (*AC_LIMIT_SOURCES, "ac.base", "ac.unsolved", "ac.zones")
_OVERDUE = "ac_overdue"
_LAG = "The AC checks have not kept up with their inputs."
_STALLED = (
    "The AC checks take far longer than they did, so voltages are not watched: follow them in SCADA, and have the "
    "worker looked at."
)
_USUAL_RUNS = 5
"""How many runs tell the usual duration, and how many times that a run may take."""
_FRESH_SHARE = 0.9
_FAILED = OperatingState("unknown", "The AC checks failed.")


class AssessmentJob:
    def __init__(self, site: Site, redispatch: RedispatchJob, rescreen: Callable[[], None]) -> None:
        self._site, self._redispatch, self._rescreen = site, redispatch, rescreen
        self._due, self._concluded = asyncio.Event(), asyncio.Event()
        self._topology = self._reported_topology = 0
        self._waiting = self._fed = False
        self._linear = ""
        self._owed_since = math.inf
        self._backlog = Backlog()
        self._assessed_revision = -1
        self._durations_s: deque[float] = deque(maxlen=_USUAL_RUNS)
        self._zones: tuple[StudyInput, PhaseZones | None] | None = None
        if site.config.service.slow_lane:
            site.rejected_points = _alarmed_points(site)

    def concluded(self) -> None:
        if (self._site.topology, self._site.security.linear_state) != (self._topology, self._linear):
            self._due.set()
            if self._site.config.service.slow_lane:
                self._owed_since = min(self._owed_since, self._site.clock.monotonic())
            self._concluded.set()

    def tick(self) -> None:
        """Raise `ac_overdue` when it is due. Each settled change restarts the checks, so they may never end."""
        if self._site.config.service.slow_lane:
            self._watch_backlog()
        within_s = self._site.config.alarms.assess_within_s
        if self._site.clock.monotonic() - self._owed_since > within_s:
            text = (
                f"The AC checks have had no result for over {within_s:g} s, so voltages and load encroachment are not "
                "watched: follow them in SCADA until the grid has stood unswitched for long enough."
            )
            self._site.publisher.alarms.report(_OVERDUE, [condition(_OVERDUE, "", text)])

    def _watch_backlog(self) -> None:
        """Withdraw the all-clear while a change has waited for the AC checks much longer than is usual."""
        site, now = self._site, self._site.clock.monotonic()
        service, alarms = site.config.service, site.config.alarms
        if site.intake.revision > self._assessed_revision:
            run_s = min(_USUAL_RUNS * median(self._durations_s or [0.0]), alarms.assess_within_s)
            wait_s = max(service.assess_s, service.settle_s) + alarms.screen_within_s
            self._backlog.owe(site.intake.revision, now + wait_s + run_s)
        if self._backlog.late_s(now):
            self._due.set()  # The next run is not to wait its turn as well.
        is_overdue = self._backlog.is_overdue(now)
        if self._durations_s:
            site.publisher.trouble("screening_overdue", _STALLED if is_overdue else None, "ac")
        else:  # No duration is usual yet, so no alarm is raised. One from before a restart or a reload still counts.
            is_overdue |= any(it.element == "ac" for it in site.publisher.alarms.book.present("screening_overdue"))
        site.security.weigh(ac_lag=_LAG if is_overdue else "")

    async def run(self) -> None:
        if not self._site.config.service.slow_lane:
            for source in (*_AC_SOURCES, "estimate", _OVERDUE):
                self._site.publisher.alarms.report(source, [])
            self._site.publisher.trouble("screening_overdue", None, "ac")
            await asyncio.Event().wait()
        await until_first(self._assess_again_and_again(), self._abandon_the_outdated())

    async def _abandon_the_outdated(self) -> None:
        while True:
            await woken(self._concluded)
            if self._topology and self._topology != self._site.topology:
                with suppress(WorkerError):
                    await self._site.slow.call(SlowStudies.abandon)

    async def _assess_again_and_again(self) -> None:
        site, revision = self._site, 0
        with suppress(WorkerError):
            await site.slow.call(SlowStudies.abandon)  # Starts its process, so that the first run need not wait.
        await self._due.wait()
        while True:
            await woken(self._due, site.config.service.assess_s)
            outdated = self._waiting or self._linear != site.security.linear_state
            failing = {"estimate", "ac", "redispatch"} & site.publisher.failing.keys()
            if site.topology != self._topology or site.intake.revision != revision or failing or outdated:
                self._topology, revision = site.topology, site.intake.revision
                await self._assess()

    async def _assess(self) -> None:
        site, publisher = self._site, self._site.publisher
        started = site.clock.monotonic()
        self._owed_since = min(self._owed_since, started)
        inputs = replace(site.study_input(), closed=site.settled_plant)
        estimated = await self._estimate(inputs)
        self._linear, basis = site.security.linear_state, site.security.latest
        assessed: AcResult | None = AcResult(_FAILED, AcSummary(status="failed"), {})
        if "estimate" not in publisher.failing and site.topology == self._topology:
            with publisher.study("ac"):
                assessed = await site.slow.call(SlowStudies.assess, await self._active_zones(inputs))
        if assessed is None or site.topology != self._topology:
            return
        self._owed_since = math.inf
        self._assessed_revision = inputs.revision
        self._backlog.cover(inputs.revision)
        publisher.alarms.report(_OVERDUE, [])
        state = assessed.state
        if estimated.doubt and state.state == "normal":
            state = OperatingState("unknown", estimated.doubt)
        site.security.checked(SlowResult(inputs.closed, self._linear, state, assessed.summary, estimated.summary))
        at_once, self._reported_topology = self._reported_topology != self._topology, self._topology
        conditions, cause = dict.fromkeys(_AC_SOURCES, ()) | assessed.conditions, site.cause if at_once else None
        # Without a solution, earlier alarms stand for as long as their topology does.
        unchecked = None if cause else assessed.could_not_check
        publisher.alarms.take(ConditionReport(conditions, cause, not at_once, self._topology, unchecked=unchecked))
        await self._redispatch.advise(inputs.closed, self._linear, basis)
        self._durations_s.append(site.clock.monotonic() - started)

    async def _estimate(self, inputs: StudyInput) -> EstimateResult:
        site, observed = self._site, self._site.intake.observe(self._site.clock.now())
        # Points that report only on change may never be renewed, and a wrong breaker report renews none at all.
        waited = site.settling.rested_s(site.clock.monotonic()) > site.config.telemetry.silent_after_s
        fresh = waited or observed.share_since_switching >= _FRESH_SHARE
        fresh &= np.array_equal(inputs.closed, site.grid.breakers.without_channels(observed.closed))
        estimated = EstimateResult(EstimateSummary(status="failed"))
        with site.publisher.study("estimate"):
            values = observed.measurements.values, observed.last_known.values
            estimated = await site.slow.call(SlowStudies.estimate, inputs, *values, site.rejected_points, fresh)
            if estimated.conditions is not None:
                blind = BlindSpots(site.intake.realtime.points, observed, estimated.solved)
                report = ConditionReport({"estimate": estimated.conditions}, delayed=True, unchecked=blind.hide)
                site.publisher.alarms.take(report)
                if estimated.p_mw or self._fed or not np.array_equal(estimated.rejected_points, site.rejected_points):
                    site.rejected_points, self._fed = estimated.rejected_points, estimated.p_mw is not None
                    await site.fast.call(FastStudies.take_estimate, estimated.p_mw, estimated.whole and self._fed)
                    self._rescreen()
        self._waiting = estimated.conditions is None
        return estimated

    async def _active_zones(self, inputs: StudyInput) -> PhaseZones | None:
        if "settings" in self._site.publisher.failing:
            return None
        if self._zones is None or not np.array_equal(self._zones[0].active_group, inputs.active_group):
            self._zones = inputs, await self._site.fast.call(FastStudies.zones, inputs.active_group)
        return self._zones[1]


def _alarmed_points(site: Site) -> Ints:
    """The meters that were rejected before a restart or a reload, by their standing alarms."""
    index = site.intake.realtime.points.index
    names = [found.element for found in site.publisher.alarms.book.present("bad_data")]
    return np.array(sorted(index[name] for name in names if name in index), dtype=np.intp)
