"""The job that advises redispatch: anew from the slow worker, or at once from a plan when its outage happens."""

import asyncio
from contextlib import suppress
from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.messages.redispatch import RedispatchMessage
from zonewatch.messages.security import SecurityMessage
from zonewatch.messages.wording import with_clause
from zonewatch.service.jobs.site import Site
from zonewatch.service.tasks import woken
from zonewatch.service.workers.process import WorkerError
from zonewatch.service.workers.slow import RedispatchOutcome, SlowStudies
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.service.workers.violations import ON_ASSUMED

TOPIC = "redispatch"
_MAX_NAMED = 200


class RedispatchJob:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._switched = asyncio.Event()
        self._latest: StudyInput | None = None
        self._given_for: Bools | None = None
        self._given: RedispatchOutcome | None = None
        self._revision = 0

    def screened(self, inputs: StudyInput) -> None:
        inputs = replace(inputs, closed=self._site.grid.breakers.without_channels(inputs.closed))
        if self._latest is not None and not np.array_equal(inputs.closed, self._latest.closed):
            self._switched.set()
        self._latest = inputs

    def concluded(self) -> None:
        site = self._site
        if self._given_for is None:
            self._withdraw("This redispatch was advised before a restart or a reload: wait for it to be renewed.")
        elif not any(np.array_equal(self._given_for, it) for it in (site.settled_plant, self._present())):
            self._withdraw("The grid has been switched, so this redispatch no longer applies.")
        elif self._given and self._given.is_plan and site.settling.at_rest(site.clock.monotonic()):
            self._give(self._given, self._given_for, site.security.latest)

    async def run(self) -> None:
        while True:
            await woken(self._switched)
            if (inputs := self._latest) is None or self._given_for is None:
                continue
            with suppress(WorkerError):  # The slow worker's next run meets the same fault, and raises the alarm.
                outcome = await self._site.slow.call(SlowStudies.prepared_redispatch, inputs)
                if not np.array_equal(inputs.closed, self._present()):
                    continue
                if self._given and self._given.is_plan and not (outcome.summary and outcome.is_plan):
                    self._withdraw("The grid has been switched again: do not carry out this plan.")
                if outcome.summary:
                    self._give(outcome, inputs.closed, self._site.security.latest)

    async def advise(self, closed: Bools, linear_state: str, basis: SecurityMessage) -> None:
        """Study and publish the redispatch for the state just estimated. `basis` is its security message."""
        site, outcome = self._site, None
        with site.publisher.study(TOPIC):
            outcome = await site.slow.call(SlowStudies.redispatch, basis.violation_count != 0)
        if not np.array_equal(closed, self._present()):
            return
        if outcome is None:
            self._withdraw("The redispatch study fails, so this advice can no longer be vouched for.")
        elif outcome.summary is None:
            self._withdraw("No listed outage overloads a branch any more: no redispatch is needed.")
        elif linear_state == site.security.linear_state:  # Otherwise the flows have moved on, and it runs again.
            steady = outcome.is_plan and self._given is not None and self._given.is_plan
            self._give(self._given if steady and self._given else outcome, closed, basis)

    def _present(self) -> Bools:
        return self._latest.closed if self._latest else self._site.settled_plant

    def _give(self, outcome: RedispatchOutcome, closed: Bools, basis: SecurityMessage) -> None:
        summary = outcome.summary
        assert summary is not None
        present = [row for row in basis.worst if row.contingency is None]
        relieved = [row.element for row in (present if outcome.is_plan else summary.relieves)]
        treated = {*relieved, *(row.element for row in summary.remaining)}
        overloads = self._site.publisher.alarms.book.present("overload")
        text, stale, assumed = summary.text, basis.status == "stale", basis.assumed_injections > 0
        if outcome.is_plan and not self._site.settling.at_rest(self._site.clock.monotonic()):
            text = with_clause(text, "but first see that it does not reclose")
        if stale or assumed:
            text = with_clause(text, "this rests on stale data" if stale else ON_ASSUMED)
        self._revision = max(self._revision, basis.revision)  # Advice that is given again must not look older.
        fields = summary.given() | {
            "revision": self._revision,
            "trigger": "outage" if outcome.is_plan else "screening",
            "alarms": [f"overload:{element}" for element in dict.fromkeys(relieved)],
            "unanswered": sorted(it.id for it in overloads if it.element not in treated)[:_MAX_NAMED],
            "assumed": stale or assumed,
            "text": text,
        }
        before = self._given.summary if self._given else None
        same = before is not None and before.revision == summary.revision
        self._site.publisher.advice.give(TOPIC, RedispatchMessage, fields, afresh=not same)
        self._given, self._given_for = outcome, closed

    def _withdraw(self, text: str) -> None:
        self._revision = max(self._revision, self._latest.revision if self._latest else 0)
        self._site.publisher.advice.withdraw(TOPIC, text, self._revision)
        self._given = None
