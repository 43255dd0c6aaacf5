"""The redispatch advisory: fresh from the slow lane, or at once from a plan when its outage happens."""

from __future__ import annotations

import asyncio
from contextlib import suppress

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.service.jobs.site import Site
from zonewatch.service.lanes.moment import Moment
from zonewatch.service.lanes.slow import Remedy, SlowStudies
from zonewatch.service.lanes.worker import WorkerError
from zonewatch.service.tasks import woken
from zonewatch.service.wording import with_clause

TOPIC = "redispatch"


class RedispatchJob:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._switched = asyncio.Event()
        self._latest: Moment | None = None
        self._given_for: Bools | None = None
        self._given: Remedy | None = None

    def screened(self, moment: Moment) -> None:
        if self._latest is not None and not np.array_equal(moment.closed, self._latest.closed):
            self._switched.set()
        self._latest = moment

    def concluded(self) -> None:
        if self._given_for is None:
            self._withdraw("This redispatch was advised before a restart or a reload: wait for it to be renewed.")
        elif not any(np.array_equal(self._given_for, it) for it in (self._site.settling.closed, self._present())):
            self._withdraw("The grid has been switched, so this redispatch no longer applies.")

    async def run(self) -> None:
        while True:
            await woken(self._switched)
            if (moment := self._latest) is None or self._given_for is None:
                continue
            with suppress(WorkerError):  # The slow lane's next run meets the same fault, and raises the alarm.
                remedy = await self._site.slow.call(SlowStudies.remedy_at_hand, moment)
                if not np.array_equal(moment.closed, self._present()):
                    continue
                if remedy.record:
                    self._give(remedy, moment.closed)
                elif self._given and self._given.is_plan:
                    self._withdraw("The grid has been switched again, so this plan no longer applies.")

    async def advise(self, closed: Bools) -> None:
        """Follows the estimate and the AC checks of these breaker states."""
        site, remedy = self._site, None
        with site.desk.study(TOPIC):
            violated = site.desk.bulletin.standing["security"]["violation_count"] != 0
            remedy = await site.slow.call(SlowStudies.redispatch, violated)
        if not np.array_equal(closed, self._present()):
            return
        if remedy is None:
            self._withdraw("The redispatch study fails, so this advice can no longer be vouched for.")
        elif remedy.record is None:
            self._withdraw("No listed outage overloads a branch any more: no redispatch is needed.")
        else:
            steady = remedy.is_plan and self._given is not None and self._given.is_plan
            self._give(self._given if steady and self._given else remedy, closed)

    def _present(self) -> Bools:
        return self._latest.closed if self._latest else self._site.settling.closed

    def _give(self, remedy: Remedy, closed: Bools) -> None:
        assert remedy.record is not None
        desk, record = self._site.desk, remedy.record
        security = desk.bulletin.standing["security"]
        worst = [row for row in security["worst"] if row["contingency"] is None]
        relieved = [row["element"] for row in (worst if remedy.is_plan else record["relieves"])]
        body = record | {
            "trigger": "outage" if remedy.is_plan else "screening",
            "alarms": [f"overload:{element}" for element in dict.fromkeys(relieved)],
        }
        if security["status"] == "stale":
            body["text"] = with_clause(record["text"], "this rests on stale data")
        afresh = (
            self._given is None or self._given.record is None or self._given.record["revision"] != record["revision"]
        )
        desk.notices.give(TOPIC, body, afresh)
        self._given, self._given_for = remedy, closed

    def _withdraw(self, text: str) -> None:
        self._site.desk.notices.withdraw(TOPIC, text, self._site.intake.revision)
        self._given = None
