"""The monitor of one grid model: it feeds the intake, runs the jobs and passes events between them."""

import asyncio
from collections.abc import Callable, Sequence

from zonewatch.alarms.catalogue import condition
from zonewatch.inputs.listing import listed
from zonewatch.service.jobs.advising import AdvisingJob
from zonewatch.service.jobs.assessment import AssessmentJob
from zonewatch.service.jobs.checkpoint import CheckpointJob
from zonewatch.service.jobs.redispatch import RedispatchJob
from zonewatch.service.jobs.screening import ScreeningJob
from zonewatch.service.jobs.site import Site
from zonewatch.service.jobs.supply import SupplyJob
from zonewatch.service.jobs.trips import TripJob
from zonewatch.service.tasks import until_first
from zonewatch.service.workers.fast import SettledResult
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.receipts import RebirthRequest, Receipt

_TICK_S = 0.1
_TICKS_PER_REVIEW = 10


class Monitor:
    def __init__(
        self, site: Site, forward: Callable[[Sequence[RebirthRequest]], None], concluded: asyncio.Event
    ) -> None:
        self.site, self._forward, self._concluded = site, forward, concluded
        self.redispatch = RedispatchJob(site)
        self.checkpoint = CheckpointJob(site)
        self.advising = AdvisingJob(site, self.checkpoint.concluded)
        self.screening = ScreeningJob(site, self._on_screened, self._on_settled, self.advising.settled)
        self.assessment = AssessmentJob(site, self.redispatch, self.screening.refresh)
        self.trips = TripJob(site)
        self.supply = SupplyJob(site, self.trips.faulted_lines)
        self.health = site.intake.health(site.clock.now())
        self._connected = False

    def receive(self, topic: str, payload: bytes, now: float, retained: bool) -> None:
        self._take(self.site.intake.receive(topic, payload, now, retained))

    def connected(self) -> None:
        self._connected = True
        self.site.settling.stirred(self.site.clock.monotonic())
        self._forward(self.site.intake.connected(self.site.clock.now()))
        self._review()

    def disconnected(self) -> None:
        self._connected = False
        self.site.intake.disconnected(self.site.clock.now())
        self._review()

    async def run(self) -> None:
        jobs = (self.screening, self.assessment, self.redispatch, self.trips, self.supply, self.checkpoint)
        await until_first(*(job.run() for job in jobs), self.advising.run(), self._tick())

    def _take(self, receipt: Receipt) -> None:
        site = self.site
        if receipt.points:
            site.publisher.metrics.points.inc(receipt.points)
        for rejection in receipt.rejections:
            site.publisher.rejected(*rejection)
        if receipt.switchings:
            now, chattering = site.clock.monotonic(), site.intake.chattering
            for switching in receipt.switchings:
                is_channel = switching.breaker >= site.grid.breakers.channels.start
                site.settling.moved(switching.breaker, now, is_channel or switching.breaker in chattering)
                if not is_channel:
                    site.publisher.metrics.switchings.inc()
                    self.supply.switched(switching)
        if receipt.requests:
            self._forward(receipt.requests)
        self.screening.notice()
        self.advising.notice()

    def _on_screened(self, inputs: StudyInput) -> None:
        self.redispatch.screened(inputs)
        self.checkpoint.screened()

    def _on_settled(self, result: SettledResult) -> None:
        self.checkpoint.concluded()
        self.trips.opened(result.trips)
        self.redispatch.concluded()
        self.assessment.concluded()
        self.supply.concluded()
        self._concluded.set()

    async def _tick(self) -> None:
        while True:
            for _ in range(_TICKS_PER_REVIEW):
                self._take(self.site.intake.tick(self.site.clock.now()))
                self.screening.tick()
                await self.site.clock.sleep(_TICK_S)
            self._review()
            self.trips.tick()
            self.assessment.tick()
            self.advising.tick()

    def _review(self) -> None:
        """Publish the input alarms, and tell the other jobs whether SCADA is heard at all."""
        site, now = self.site, self.site.clock.now()
        self.health = site.intake.health(now)
        site.publisher.metrics.doubtful.set(self.health.breakers.doubtful)
        site.publisher.metrics.unheard.set(self.health.breakers.unheard)
        input_alarms = site.intake.input_alarms(now)
        # After a restart, what was wrong with the inputs is not mended just because nothing has come.
        unheard = self.health.last_message is None and not input_alarms
        if not unheard:
            site.publisher.alarms.report("inputs", [condition(*alarm) for alarm in input_alarms])
        was_silent = bool(site.publisher.alarms.book.present("source_silent"))
        sources = [source for source in self.health.sources if source.watched or source.last_message]
        silent = {alarm.element for alarm in input_alarms if alarm.kind == "source_silent"}
        blind = ""
        if not self._connected:
            blind = "The broker is not connected."
        elif was_silent if unheard else sources and all(source.name in silent for source in sources):
            blind = "SCADA has gone silent."
        site.security.weigh(blind=blind, lost_source=self._lost_source(), contradiction=self._contradiction())
        self.supply.set_blind(bool(blind))

    def _lost_source(self) -> str:
        names = self._alarmed("source_silent", "source_rejected")
        return f"Nothing usable comes from {listed(names, 3)}, whose points are taken as last known." if names else ""

    def _contradiction(self) -> str:
        if names := self._alarmed("topology_error"):
            return f"The flows contradict the reported state of {listed(names, 3)}."
        if self._alarmed("supply_probably_lost"):
            return "Meters read nothing where the breakers are reported closed."
        return ""

    def _alarmed(self, *kinds: str) -> list[str]:
        """The elements that have such a condition, even if its alarm is shelved or suppressed."""
        return sorted({found.element for kind in kinds for found in self.site.publisher.alarms.book.present(kind)})
