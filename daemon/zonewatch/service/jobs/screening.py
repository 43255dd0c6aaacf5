"""Drives the fast lane: a verdict for every change at once, and advisories and alarms once it has settled."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import structlog

from zonewatch.alarms.alarm import Cause
from zonewatch.alarms.book import ConditionReport
from zonewatch.security.state import OperatingState
from zonewatch.service.desk.advisories import follow_advice
from zonewatch.service.jobs.site import Site
from zonewatch.service.lanes.fast import Attempts, Conclusions, FastStudies
from zonewatch.service.lanes.moment import Moment
from zonewatch.service.lanes.violations import AC_LIMIT_SOURCES
from zonewatch.service.tasks import until_first, woken
from zonewatch.service.wording import switching_text

log = structlog.get_logger()

_RETRY_S = 2.0


class ScreeningJob:
    def __init__(
        self, site: Site, on_verdict: Callable[[Moment], None], on_conclusions: Callable[[Conclusions], None]
    ) -> None:
        self._site, self._on_verdict, self._on_conclusions = site, on_verdict, on_conclusions
        self._changed, self._screened = asyncio.Event(), asyncio.Event()
        self._topology_seen = -1
        self._moment: Moment | None = None
        self._concluded: Moment | None = None
        self._advised_topology = -1
        self._next_refresh = 0.0
        self._again = True

    @property
    def has_verdict(self) -> bool:
        return self._moment is not None

    def notice(self) -> None:
        """Call it after each message. Changes coalesce: whatever comes during a study is studied once, after it."""
        if self._site.intake.topology_revision != self._topology_seen:
            self._changed.set()

    def refresh(self) -> None:
        """Screen again soon, though SCADA has nothing new."""
        self._again = True

    def tick(self) -> None:
        outdated = self._again or self._moment is None or self._moment.revision != self._site.intake.revision
        if outdated and time.monotonic() >= self._next_refresh:
            self._changed.set()

    async def run(self) -> None:
        await until_first(self._screen(), self._conclude())

    async def _screen(self) -> None:
        site = self._site
        while True:
            moment, self._again = site.moment(), False
            self._topology_seen = site.intake.topology_revision
            switched = self._moment is not None and not np.array_equal(moment.closed, self._moment.closed)
            try:
                with site.slow.held_still() if switched else nullcontext():
                    verdict = await site.fast.call(FastStudies.study, moment)
                state, summary, attempts = verdict.state, verdict.summary, verdict.attempts
            except Exception as error:
                state, attempts = OperatingState("unknown", "The screening failed."), Attempts({}, {"screening": error})
                differing = site.grid.breakers.id[moment.closed != site.grid.breakers.normally_closed].tolist()
                summary = {
                    "revision": moment.revision,
                    "open_breakers": differing,
                    "violation_count": None,
                    "worst": [],
                }
            site.security.screened(moment, state, summary)
            self._account(attempts)
            self._moment = moment
            self._on_verdict(moment)
            self._next_refresh = time.monotonic() + (_RETRY_S if attempts.failures else site.config.service.refresh_s)
            self._screened.set()
            await woken(self._changed)

    async def _conclude(self) -> None:
        site = self._site
        while True:
            await woken(self._screened)
            while wait_s := site.settling.wait_s(time.monotonic()):  # noqa: ASYNC110 (each move defers it)
                await asyncio.sleep(wait_s)
            self._screened.clear()
            topology_revision, moment = site.intake.topology_revision, self._moment
            # What follows a switching is raised without delay, so it must rest on the newest measurements.
            if moment is None or topology_revision != self._advised_topology:
                moment = site.moment()
            before = self._concluded.closed if self._concluded else site.settling.closed
            settled = site.settling.settle(moment.closed, time.monotonic())
            if not np.array_equal(settled, moment.closed):
                moment, topology_revision = replace(moment, closed=settled), -1
                asyncio.get_running_loop().call_later(site.config.service.settle_s, self._screened.set)
            switched = not np.array_equal(before, settled)
            with_relays = switched or topology_revision < 0 or topology_revision != self._advised_topology
            try:
                conclusions = await site.fast.call(FastStudies.conclude, moment, with_relays)
            except Exception as error:
                self._account(Attempts({}, {"advice": error}))
                self._advised_topology = -1
                continue
            if switched:
                site.cause = Cause(f"r{moment.revision}", switching_text(site.grid, before, settled))
                log.info("topology changed", revision=moment.revision, text=site.cause.text)
            if conclusions.relays is not None:
                self._advised_topology = topology_revision
            await self._announce(moment, conclusions, switched)

    async def _announce(self, moment: Moment, conclusions: Conclusions, switched: bool) -> None:
        site, desk = self._site, self._site.desk
        at_once = switched or self._concluded is None
        if at_once:
            site.topology = moment.revision
        self._concluded = moment
        self._account(conclusions.attempts)
        cause = site.cause if switched else None
        if conclusions.relays is not None:
            await follow_advice(desk, conclusions.relays, site.config.alarms, moment.revision, cause)
        self._on_conclusions(conclusions)
        outdated = AC_LIMIT_SOURCES if switched else ()
        desk.alarms.take(ConditionReport(conclusions.findings, cause, not at_once, site.topology, outdated))

    def _account(self, attempts: Attempts) -> None:
        for study, duration_s in attempts.seconds.items():
            self._site.desk.succeeded(study, duration_s)
        for study, error in attempts.failures.items():
            self._site.desk.failed(study, error)
            self._again = True
