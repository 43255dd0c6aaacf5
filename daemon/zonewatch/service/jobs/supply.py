"""Books real interruptions, predicts the indices for the present topology, and advises a tie."""

from __future__ import annotations

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import structlog

from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.reliability.ledger import Ledger
from zonewatch.reliability.prediction import has_failure_data
from zonewatch.service.jobs.site import Site
from zonewatch.service.lanes.slow import SlowStudies
from zonewatch.service.tasks import until_first, woken
from zonewatch.telemetry.receipts import Switching

log = structlog.get_logger()

_BOOK_EVERY_S = 10.0
_TRIP_REMEMBERED_S = 3600.0


class SupplyJob:
    def __init__(self, site: Site, faulted_lines: Callable[[], list[str]]) -> None:
        self._site, self._faulted_lines = site, faulted_lines
        self._has_customers = bool(site.grid.loads.customers.any())
        self._ledger = Ledger(site.config.reliability)
        self._switchings: deque[Switching] = deque()
        self._snapshot: Snapshot | None = None
        self._opened_at: dict[str, float] = site.desk.store.get("supply").get("opened_at", {})
        self._predicted: dict[str, Any] | None = None
        self._booking_due, self._advice_due = asyncio.Event(), asyncio.Event()
        self._blind = False

    def switched(self, switching: Switching) -> None:
        if self._snapshot is not None:
            self._switchings.append(switching)
            self._booking_due.set()
        if self._has_customers and not switching.closed:
            self._opened_at[self._site.grid.breakers.id[switching.breaker]] = time.time()

    def set_blind(self, blind: bool) -> None:
        if blind != self._blind:
            self._blind = blind
            self._booking_due.set()

    def concluded(self) -> None:
        self._advice_due.set()

    async def run(self) -> None:
        if not self._has_customers:
            self._site.desk.notices.withdraw("restoration", "The model has no customers.", self._site.intake.revision)
            await asyncio.Event().wait()
        await self._advice_due.wait()
        await until_first(self._book(), self._advise())

    async def _book(self) -> None:
        site = self._site
        if stored := site.desk.store.get("supply").get("ledger"):
            try:
                self._ledger.restore(stored)
            except InputError as error:
                site.desk.store.put("supply", f"unread ledger {time.time_ns()}", stored)
                text = f"The book of interruptions cannot be read ({error}), so the indices start from zero: note it."
                site.desk.trouble("state_lost", text, "interruptions")
        self._snapshot = Snapshot.normal(site.grid).with_closed(site.moment().closed)
        watching = False
        try:
            while True:
                with site.desk.study("interruptions"):
                    if not watching and not self._blind and not self._switchings:
                        self._ledger.observe(time.time(), self._snapshot)
                    while self._switchings:
                        self._enter(self._switchings.popleft())
                        await asyncio.sleep(0)
                    if self._blind:
                        self._ledger.pause(time.time())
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
        store, now = self._site.desk.store, time.time()
        store.put("supply", "ledger", self._ledger.export(now))
        store.put("supply", "opened_at", self._opened_at)

    def _publish(self) -> None:
        desk, summary = self._site.desk, self._ledger.summary(time.time())
        desk.bulletin.summarise(
            "reliability", summary | {"revision": self._site.intake.revision, "predicted": self._predicted}
        )
        year = summary["year_to_date"]
        desk.metrics.customers_out.set(summary["customers_out"])
        desk.metrics.saifi.set(year["saifi"] or 0)
        desk.metrics.saidi.set(3600 * (year["saidi_h"] or 0))
        desk.metrics.maifi.set(year["maifi"] or 0)

    async def _advise(self) -> None:
        site, advised_for = self._site, None
        while True:
            await woken(self._advice_due, _BOOK_EVERY_S)
            index = site.grid.breakers.index
            tripped = [name for name in self._opened_at if name in index]
            if (case := (site.topology, self._faulted_lines(), tripped)) == advised_for:
                continue
            with site.desk.study("reliability"):
                revision, closed = site.topology, site.settling.closed
                if has_failure_data(site.grid) and (advised_for is None or advised_for[0] != revision):
                    self._predicted = await site.slow.call(SlowStudies.predict, closed) | {"revision": revision}
                    self._booking_due.set()
                advice = await site.slow.call(SlowStudies.restoration, closed, tripped, case[1])
                if advice["status"] == "nothing_out":
                    site.desk.notices.withdraw("restoration", "Every customer has supply again.", revision)
                    recent = time.time() - _TRIP_REMEMBERED_S
                    self._opened_at = {name: at for name, at in self._opened_at.items() if at > recent}
                elif revision == site.topology:
                    site.desk.notices.give("restoration", advice | {"revision": revision})
                advised_for = case
