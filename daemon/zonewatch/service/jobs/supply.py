"""The job that books interruptions, predicts the indices for the present topology, and advises a tie."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.listing import listed
from zonewatch.messages.supply import PredictedIndices, ReliabilityMessage, RestorationMessage
from zonewatch.messages.wording import with_clause
from zonewatch.reliability.advice import RestorationAdvice
from zonewatch.reliability.ledger import Ledger
from zonewatch.reliability.prediction import has_failure_data
from zonewatch.service.jobs.site import Site
from zonewatch.service.tasks import until_first, woken
from zonewatch.service.workers.slow import SlowStudies
from zonewatch.telemetry.receipts import PointQuality, Switching, switchgear_quality

_BOOK_EVERY_S = 10.0
_TRIP_REMEMBERED_S = 3600.0


class SupplyJob:
    def __init__(self, site: Site, faulted_lines: Callable[[], list[str]]) -> None:
        self._site, self._faulted_lines = site, faulted_lines
        self._has_customers = bool(site.grid.loads.customers.any())
        self._ledger = Ledger(site.config.reliability)
        self._switchings: deque[Switching] = deque()
        self._snapshot: Snapshot | None = None
        self._opened_at: dict[str, float] = site.publisher.store.get("supply").get("opened_at", {})
        self._predicted: PredictedIndices | None = None
        self._booking_due, self._advice_due = asyncio.Event(), asyncio.Event()
        self._blind = False

    def switched(self, switching: Switching) -> None:
        if self._snapshot is not None:
            self._switchings.append(switching)
            self._booking_due.set()
        if self._has_customers and not switching.closed:
            self._opened_at[self._site.grid.breakers.id[switching.breaker]] = self._site.clock.now()

    def set_blind(self, blind: bool) -> None:
        if blind != self._blind:
            self._blind = blind
            self._booking_due.set()
            if self._snapshot is not None:
                self._advice_due.set()

    def concluded(self) -> None:
        self._advice_due.set()

    async def run(self) -> None:
        if not self._has_customers:
            revision = self._site.intake.revision
            self._site.publisher.advice.withdraw("restoration", "The model has no customers.", revision)
            await asyncio.Event().wait()
        await self._advice_due.wait()
        await until_first(self._book(), self._advise())

    async def _book(self) -> None:
        site = self._site
        if stored := site.publisher.store.get("supply").get("ledger"):
            try:
                self._ledger.restore(stored)
            except InputError as error:
                site.publisher.store.put("supply", f"unread ledger {int(1e9 * site.clock.now())}", stored)
                text = f"The book of interruptions cannot be read ({error}), so the indices start from zero: note it."
                site.publisher.trouble("state_lost", text, "interruptions")
        self._snapshot = Snapshot.normal(site.grid).with_closed(site.study_input().closed)
        watching = False
        try:
            while True:
                with site.publisher.study("interruptions"):
                    if not watching and not self._blind and not self._switchings:
                        self._ledger.observe(site.clock.now(), self._snapshot)
                    while self._switchings:
                        self._enter(self._switchings.popleft())
                        await site.clock.sleep(0)
                    if self._blind:
                        self._ledger.pause(site.clock.now())
                    watching = not self._blind
                    self._save()
                    self._publish()
                await woken(self._booking_due, _BOOK_EVERY_S)
        finally:
            self._save()

    def _enter(self, switching: Switching) -> None:
        assert self._snapshot is not None
        self._snapshot = self._snapshot.with_breaker(switching.breaker, switching.closed)
        self._ledger.observe(switching.time, self._snapshot)

    def _save(self) -> None:
        store, now = self._site.publisher.store, self._site.clock.now()
        store.put("supply", "ledger", self._ledger.export(now))
        store.put("supply", "opened_at", self._opened_at)

    def _publish(self) -> None:
        publisher, summary = self._site.publisher, self._ledger.summary(self._site.clock.now())
        inputs = self._site.study_input()
        if unsure := int(np.count_nonzero(switchgear_quality(self._site.grid, inputs.quality))):
            summary["text"] = with_clause(summary["text"], f"this assumes the states of {unsure} unconfirmed breakers")
        message = ReliabilityMessage(
            **summary,
            ts=publisher.clock.timestamp(),
            revision=inputs.revision,
            doubtful_breaker_count=unsure,
            predicted=self._predicted,
        )
        publisher.topics.summarise("reliability", message)
        publisher.metrics.customers_out.set(message.customers_out)
        publisher.metrics.saifi.set(message.year_to_date.saifi or 0)
        publisher.metrics.saidi.set(3600 * (message.year_to_date.saidi_h or 0))
        publisher.metrics.maifi.set(message.year_to_date.maifi or 0)

    async def _advise(self) -> None:
        site, advised_for, advice = self._site, None, None
        while True:
            await woken(self._advice_due, _BOOK_EVERY_S)
            revision, closed = site.topology, site.settled_plant
            tripped = [name for name in self._opened_at if name in site.grid.breakers.index]
            if (case := (revision, self._faulted_lines(), tripped)) != advised_for:
                advice = None
                with site.publisher.study("reliability"):
                    if has_failure_data(site.grid) and (advised_for is None or advised_for[0] != revision):
                        self._predicted = await site.slow.call(SlowStudies.predict, closed, revision)
                    advice, advised_for = await site.slow.call(SlowStudies.restoration, closed, tripped, case[1]), case
            self._booking_due.set()
            if advice is None:
                site.publisher.advice.withdraw("restoration", "This advice can no longer be worked out.", revision)
            elif advice.status == "nothing_out":
                site.publisher.advice.withdraw("restoration", "Every customer has supply again.", revision)
                recent = site.clock.now() - _TRIP_REMEMBERED_S
                self._opened_at = {name: at for name, at in self._opened_at.items() if at > recent}
            elif revision == site.topology:
                fields = self._qualified(advice) | {"revision": revision}
                site.publisher.advice.give("restoration", RestorationMessage, fields)

    def _qualified(self, advice: RestorationAdvice) -> dict[str, Any]:
        """The advice's fields. It names no tie while the tie, or a switch that isolates the fault, is in doubt."""
        breakers, inputs = self._site.grid.breakers, self._site.study_input()
        matters = breakers.without_channels(inputs.closed) != breakers.normally_closed
        matters[breakers.find(advice.tie or "")] = True
        doubtful = breakers.id[matters & (inputs.quality > PointQuality.UNHEARD)].tolist()
        fields = vars(advice) | {"doubtful_breakers": doubtful}
        if advice.tie and (doubtful or self._blind):
            why = f"the states of {listed(doubtful, 3)} are in doubt" if doubtful else "SCADA is not heard"
            text = f"Do not close {advice.tie} until it is confirmed that the fault is isolated: {why}."
            fields |= {"status": "in_doubt", "tie": None, "text": text}
        return fields
