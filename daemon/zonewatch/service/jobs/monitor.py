"""One grid model being watched: its intake, and the jobs that follow from it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any

from zonewatch.service.desk.advisories import escalate
from zonewatch.service.desk.catalogue import finding
from zonewatch.service.jobs.assessment import AssessmentJob
from zonewatch.service.jobs.redispatch import RedispatchJob
from zonewatch.service.jobs.saving import SavingJob
from zonewatch.service.jobs.screening import ScreeningJob
from zonewatch.service.jobs.site import Site
from zonewatch.service.jobs.supply import SupplyJob
from zonewatch.service.jobs.trips import TripJob
from zonewatch.service.lanes.fast import Conclusions
from zonewatch.service.lanes.moment import Moment
from zonewatch.service.tasks import until_first
from zonewatch.telemetry.receipts import RebirthRequest, Receipt

_TICK_S = 0.1
_TICKS_PER_REVIEW = 10


class Monitor:
    def __init__(
        self, site: Site, forward: Callable[[Sequence[RebirthRequest]], None], concluded: asyncio.Event
    ) -> None:
        self.site, self._forward, self._concluded = site, forward, concluded
        self.redispatch = RedispatchJob(site)
        self.screening = ScreeningJob(site, self._on_verdict, self._on_conclusions)
        self.assessment = AssessmentJob(site, self.redispatch, self.screening.refresh)
        self.trips = TripJob(site)
        self.supply = SupplyJob(site, self.trips.faulted_lines)
        self.saving = SavingJob(site)
        self.health: dict[str, Any] = site.intake.health(time.time())
        self._connected = False

    def receive(self, topic: str, payload: bytes, now: float, retained: bool) -> None:
        self._take(self.site.intake.receive(topic, payload, now, retained))

    def connected(self) -> None:
        self._connected = True
        self.site.settling.stirred(time.monotonic())
        self._forward(self.site.intake.connected(time.time()))
        self._review()

    def disconnected(self) -> None:
        self._connected = False
        self.site.intake.disconnected(time.time())
        self._review()

    async def run(self) -> None:
        jobs = (self.screening, self.assessment, self.redispatch, self.trips, self.supply, self.saving)
        await until_first(*(job.run() for job in jobs), self._tick())

    def _take(self, receipt: Receipt) -> None:
        site = self.site
        if receipt.points:
            site.desk.metrics.points.inc(receipt.points)
        for rejection in receipt.rejections:
            site.desk.rejected(*rejection)
        if receipt.switchings:
            site.desk.metrics.switchings.inc(len(receipt.switchings))
            now, chattering = time.monotonic(), site.intake.chattering
            for switching in receipt.switchings:
                site.settling.moved(switching.breaker, now, switching.breaker in chattering)
                self.supply.switched(switching)
        if receipt.requests:
            self._forward(receipt.requests)
        self.screening.notice()

    def _on_verdict(self, moment: Moment) -> None:
        self.redispatch.screened(moment)
        self.saving.screened()

    def _on_conclusions(self, conclusions: Conclusions) -> None:
        self.saving.concluded()
        self.trips.opened(conclusions.trips)
        self.redispatch.concluded()
        self.assessment.concluded()
        self.supply.concluded()
        self._concluded.set()

    async def _tick(self) -> None:
        while True:
            for _ in range(_TICKS_PER_REVIEW):
                self._take(self.site.intake.tick(time.time()))
                self.screening.tick()
                await asyncio.sleep(_TICK_S)
            self._review()
            self.trips.tick()
            self.assessment.tick()
            escalate(self.site.desk, self.site.config.alarms)

    def _review(self) -> None:
        """How far the inputs can be trusted."""
        site, now = self.site, time.time()
        self.health = site.intake.health(now)
        site.desk.metrics.doubtful.set(self.health["breakers"]["doubtful"])
        site.desk.metrics.unheard.set(self.health["breakers"]["unheard"])
        concerns = site.intake.concerns(now)
        # After a restart, what was wrong with the inputs is not mended just because nothing has come.
        unheard = self.health["last_message"] is None and not concerns
        if not unheard:
            site.desk.alarms.report("inputs", [finding(*concern) for concern in concerns])
        was_silent = any(
            it.present and it.finding.kind == "source_silent" for it in site.desk.alarms.book.alarms.values()
        )
        sources = [source for source in self.health["sources"] if source["watched"] or source["last_message"]]
        silent = {concern.element for concern in concerns if concern.kind == "source_silent"}
        blind = ""
        if not self._connected:
            blind = "The broker is not connected."
        elif was_silent if unheard else sources and all(source["name"] in silent for source in sources):
            blind = "SCADA has gone silent."
        site.security.set_blind(blind)
        self.supply.set_blind(bool(blind))
