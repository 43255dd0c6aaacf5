"""Stores and publishes what happens in the alarm book, and sums the alarms up by their cause."""

from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import Any

import structlog
from pydantic import TypeAdapter

from zonewatch.alarms.alarm import Alarm, Cause, Change
from zonewatch.alarms.book import AlarmBook, ConditionReport
from zonewatch.alarms.catalogue import KINDS
from zonewatch.alarms.condition import PRIORITIES, AlarmCondition
from zonewatch.alarms.lifecycle import AlarmEvent, AlarmState
from zonewatch.alarms.options import AlarmOptions
from zonewatch.inputs.jsontext import to_json
from zonewatch.messages.alarm import AlarmGroupMessage, AlarmGroupSummary, AlarmMessage, AlarmSummary
from zonewatch.messages.base import rfc3339
from zonewatch.service.clock import Clock
from zonewatch.service.logs import LogLimiter
from zonewatch.service.metrics import Metrics
from zonewatch.service.publishing.topics import RetainedTopics
from zonewatch.service.storage.rows import HistoryEntry
from zonewatch.service.storage.store import StateStore
from zonewatch.telemetry.topics import encode_id

log = structlog.get_logger()

_ALARM = TypeAdapter(Alarm)
_CLOCK_STEP_S = 60.0
"""A correction of the clock that is too small to end a shelve."""


def alarm_summary(alarm: Alarm) -> AlarmSummary:
    hidden = "shelved" if alarm.state is AlarmState.SHELVED else "suppressed"
    condition = alarm.condition
    return AlarmSummary(
        id=alarm.id,
        kind=condition.kind,
        element=condition.element or None,
        priority=condition.priority,
        state="active" if alarm.standing else hidden if alarm.present else "cleared",
        lifecycle=alarm.state.value,
        since=rfc3339(alarm.since),
        revision=condition.revision,
        text=_text(alarm),
        group=alarm.cause.id,
        cause=_heading(alarm.cause),
        by=alarm.by,
        note=alarm.note,
        shelved_until=alarm.shelved_until and rfc3339(alarm.shelved_until),
        details=condition.details,
    )


def _text(alarm: Alarm) -> str:
    text = alarm.condition.text
    if not alarm.present:
        return f"No longer so: {text}"
    return f"As last found, since it cannot be checked now: {text}" if alarm.condition.unchecked else text


def _heading(cause: Cause) -> str:
    return KINDS[cause.id][0] if cause.id in KINDS else cause.text


def _stored_alarm(name: str, stored: Any) -> Alarm:
    """Restore an alarm. Raises unless it can be worked with and published."""
    alarm = _ALARM.validate_json(to_json(stored | {"condition": stored["finding"]}), strict=True)
    if alarm.id != name or (alarm.state is AlarmState.SHELVED) != (alarm.shelved_until is not None):
        raise ValueError("it contradicts itself")
    alarm = Alarm.restore(stored)
    AlarmMessage.of(alarm_summary(alarm), ts=rfc3339(alarm.changed)).payload()
    return alarm


class AlarmPublisher:
    def __init__(
        self, options: AlarmOptions, topics: RetainedTopics, store: StateStore, metrics: Metrics, clock: Clock
    ) -> None:
        self._clock = clock
        self._topics, self._store, self._metrics = topics, store, metrics
        self._log_limit = LogLimiter(50)
        self._groups: dict[str, AlarmGroupSummary] = {}
        self.book = AlarmBook(options, store.read("alarm", _stored_alarm).values())
        for alarm in self.book.alarms.values():
            if alarm.present:
                topics.payloads[f"alarm/{encode_id(alarm.id)}"] = self._message(alarm).payload()
        self._sum_up()

    def report(self, source: str, conditions: Iterable[AlarmCondition], cause: Cause | None = None) -> None:
        self.take(ConditionReport({source: conditions}, cause))

    def take(self, report: ConditionReport) -> None:
        self._announce(self.book.report(report, self._clock.now()))

    def act(self, event: AlarmEvent, names: list[str], by: str, note: str | None, duration_s: float) -> list[Alarm]:
        changes = self.book.act(event, names, by, self._clock.now(), note, duration_s)
        self._announce(changes)
        return [change.alarm for change in changes]

    def configure(self, options: AlarmOptions) -> None:
        self._announce(self.book.configure(options, self._clock.now()))

    def tick(self) -> None:
        self._announce(self.book.tick(self._clock.now()))
        self._end_overlong_shelves()
        for count in self._log_limit.renew(self._clock.monotonic()).values():
            log.info("more alarm changes are in the history", count=count)

    def listed(self) -> list[AlarmSummary]:
        """All that are not normal, most urgent first."""
        alarms = sorted(self.book.alarms.values(), key=lambda a: (not a.standing, -a.condition.rank, -a.since, a.id))
        return [alarm_summary(alarm) for alarm in alarms]

    def _end_overlong_shelves(self) -> None:
        """End the shelves that a clock which went back has made longer than is allowed."""
        now = self._clock.now()
        latest = now + 3600 * self.book.options.max_shelve_h + _CLOCK_STEP_S
        alarms = self.book.alarms.values()
        if names := [it.id for it in alarms if (it.shelved_until or 0) > latest and it.changed > now]:
            self.act(AlarmEvent.UNSHELVED, names, "zonewatch", "The clock was set back.", 0.0)

    def _message(self, alarm: Alarm) -> AlarmMessage:
        return AlarmMessage.of(alarm_summary(alarm), ts=self._clock.timestamp())

    def _announce(self, changes: list[Change]) -> None:
        for change in changes:
            alarm = change.alarm
            self._store.put("alarm", alarm.id, None if alarm.state is AlarmState.NORMAL else alarm.export())
            if not change.is_news:
                continue
            publish = self._topics.post if alarm.present else self._topics.withdraw
            payload = publish(f"alarm/{encode_id(alarm.id)}", self._message(alarm))
            if change.event is not AlarmEvent.UPDATED:
                self._store.remember(HistoryEntry(alarm.changed, "alarm", alarm.id, change.event, change.by, payload))
                if self._log_limit.allows("alarm") or change.by:
                    log.info(f"alarm {change.event}", id=alarm.id, by=change.by, text=alarm.condition.text)
        if changes:
            self._sum_up()

    def _sum_up(self) -> None:
        standing = [alarm for alarm in self.book.alarms.values() if alarm.standing]
        members: dict[str, list[Alarm]] = {}
        for alarm in standing:
            members.setdefault(alarm.cause.id, []).append(alarm)
        before, self._groups = self._groups, {name: _group_summary(alarms) for name, alarms in members.items()}
        for name, body in self._groups.items():
            if body != before.get(name):
                self._topics.post(f"group/{encode_id(name)}", AlarmGroupMessage.of(body, ts=self._clock.timestamp()))
        for name in before.keys() - self._groups.keys():
            gone = before[name].replace(state="cleared", count=0, unacknowledged=0)
            self._topics.withdraw(f"group/{encode_id(name)}", AlarmGroupMessage.of(gone, ts=self._clock.timestamp()))
        self._metrics.annunciations.inc(len(self._groups.keys() - before.keys()))
        self._metrics.unacknowledged.set(sum(alarm.state is AlarmState.UNACKNOWLEDGED for alarm in standing))
        counts = Counter((alarm.condition.kind, alarm.condition.priority) for alarm in standing)
        for labels in product(KINDS, PRIORITIES):
            self._metrics.alarms.labels(*labels).set(counts[labels])


def _group_summary(alarms: list[Alarm]) -> AlarmGroupSummary:
    worst = max(alarms, key=lambda alarm: (alarm.condition.rank, alarm.id))
    return AlarmGroupSummary(
        id=worst.cause.id,
        state="active",
        priority=worst.condition.priority,
        count=len(alarms),
        unacknowledged=sum(alarm.state is AlarmState.UNACKNOWLEDGED for alarm in alarms),
        since=rfc3339(min(alarm.since for alarm in alarms)),
        text=_heading(worst.cause),
    )
