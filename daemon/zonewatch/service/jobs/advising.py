"""The job that has advice judged and publishes it. A judgement may take long, so nothing else waits for it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from zonewatch.alarms.alarm import Cause
from zonewatch.service.jobs.site import Site
from zonewatch.service.publishing.advisories import escalate, follow_advice, mark_outdated, withdraw_endangered
from zonewatch.service.tasks import until_first, woken
from zonewatch.service.workers.advisories import RelayResult
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.study_input import StudyInput

_RETRY_S = 2.0
_MAX_ABANDONED = 2
"""After this many judgements in a row were abandoned, the next runs to its end whatever is switched."""
_OUTDATED_S, _OVERDUE_S = 3.0, 30.0
"""How long advice may be owed before what stands is marked as outdated, and before an alarm."""


@dataclass(frozen=True)
class _Due:
    inputs: StudyInput
    cause: Cause | None
    since: float
    """When the earliest of the changes that it covers had settled."""


class AdvisingJob:
    def __init__(self, site: Site, checkpoint: Callable[[], None]) -> None:
        """`checkpoint` stores the breaker states and groups, together with the alarms that follow from them."""
        self._site, self._checkpoint = site, checkpoint
        self._wanted, self._changed = asyncio.Event(), asyncio.Event()
        self._topology_seen = -1
        self._alarmed: set[str] = set()
        self._waiting: _Due | None = None
        self._running: _Due | None = None
        self.judged: StudyInput | None = None
        """What the standing advice rests on."""

    @property
    def is_current(self) -> bool:
        return self.judged is not None and self.judged.same_switches(self._site.study_input())

    def notice(self) -> None:
        if self._site.intake.topology_revision != self._topology_seen:
            self._changed.set()

    def settled(self, inputs: StudyInput, cause: Cause | None) -> None:
        self._owe(_Due(inputs, cause, self._site.clock.monotonic()))
        self._wanted.set()

    def tick(self) -> None:
        publisher = self._site.publisher
        if self._owed_s >= _OUTDATED_S:
            mark_outdated(publisher)
        if self._owed_s >= _OVERDUE_S and "advice" not in publisher.failing:
            text = "Advice for relays is still being worked out: until it comes, do not take the relays to be safe."
            publisher.trouble("advice_overdue", text)
        escalate(publisher, self._site.config.alarms)

    async def run(self) -> None:
        await until_first(self._advise(), self._watch_returns())

    @property
    def _owed_s(self) -> float:
        due = self._running or self._waiting
        return self._site.clock.monotonic() - due.since if due else 0.0

    def _owe(self, due: _Due) -> None:
        both = sorted(filter(None, (self._waiting, due)), key=lambda it: (it.inputs.revision, it.since))
        self._waiting = _Due(both[-1].inputs, both[-1].cause or both[0].cause, min(it.since for it in both))

    async def _advise(self) -> None:
        site, abandoned = self._site, 0
        while True:
            await woken(self._wanted)
            due = self._running = self._waiting
            self._waiting, news = None, None
            if due is None:
                continue
            start = site.clock.monotonic()
            try:
                news = await site.fast.call_long(
                    FastStudies.progress, FastStudies.advise, due.inputs, abandoned < _MAX_ABANDONED
                )
            except Exception as error:
                site.publisher.failed("advice", error)
                asyncio.get_running_loop().call_later(_RETRY_S, self._wanted.set)
            self._running = None
            if news is None:
                abandoned += 1
                self._owe(due)
            else:
                abandoned = 0
                site.publisher.succeeded("advice", site.clock.monotonic() - start)
                await self._announce(due, news)

    async def _announce(self, due: _Due, news: RelayResult) -> None:
        site, publisher, now = self._site, self._site.publisher, self._site.study_input()
        publisher.returns.take(news, site.grid, due.inputs, now)
        news.drop_overtaken(site.grid, due.inputs, now, site.settling.closed)
        self.judged = due.inputs
        site.security.judged(due.inputs, news.distance_count)
        self._review_returns(now, due.cause)
        outdated = self._owed_s >= _OUTDATED_S
        await follow_advice(publisher, site.grid, news, site.config.alarms, due.inputs.revision, due.cause, outdated)
        publisher.trouble("advice_overdue", None)
        self._changed.set()  # A breaker may have closed while the advisories went out.

    async def _watch_returns(self) -> None:
        """Follow every breaker and relay as it is reported, with no settle time and no study."""
        site = self._site
        while True:
            self._topology_seen = site.intake.topology_revision
            if site.publisher.returns.duties:
                self._review_returns(site.study_input())
            await woken(self._changed)

    def _review_returns(self, now: StudyInput, cause: Cause | None = None) -> None:
        publisher, grid = self._site.publisher, self._site.grid
        withdraw_endangered(publisher, grid, now)
        publisher.returns.note_groups(grid, now)
        conditions = publisher.returns.conditions(grid, now)
        if (alarmed := {it.id for it in conditions}) != self._alarmed:
            self._alarmed = alarmed
            self._checkpoint()
        publisher.alarms.report("returns", conditions, cause)
