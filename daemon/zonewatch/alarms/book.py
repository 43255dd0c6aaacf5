"""The alarm book: it takes alarm conditions and operators' actions with their time, and returns the changes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

from zonewatch.alarms.alarm import Alarm, Cause, Change
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.alarms.lifecycle import AlarmEvent, AlarmState, allows, next_state
from zonewatch.alarms.options import AlarmOptions
from zonewatch.inputs.errors import InputError


@dataclass(frozen=True)
class ConditionReport:
    """All conditions that some sources find now. One that a source reported before and leaves out has ended."""

    conditions: Mapping[str, Iterable[AlarmCondition]]
    """By source."""
    cause: Cause | None = None
    """The switching that led to it. Without one, new alarms are grouped by their kind."""
    delayed: bool = False
    """Whether it follows measurements, which are noisy, so that the delays and deadbands apply."""
    topology: int = 0
    """Where two sources report one alarm at one priority, the one that saw the later topology is shown."""
    outdates: tuple[str, ...] = ()
    """Other sources, whose word on the alarms that these report or stop reporting is now out of date."""
    unchecked: Callable[[str, AlarmCondition], bool] | None = None
    """Whether a source could not look again at an earlier condition that it leaves out. Its alarm then stands."""


@dataclass(frozen=True)
class _Reported:
    condition: AlarmCondition
    cause: Cause | None
    topology: int


class AlarmBook:
    def __init__(self, options: AlarmOptions, alarms: Iterable[Alarm] = ()) -> None:
        self.options = options
        self.alarms = {alarm.id: alarm for alarm in alarms}
        self._conditions: dict[str, dict[str, _Reported]] = {}
        self._due: dict[str, float] = {}
        for alarm in self.alarms.values():
            for source in alarm.sources:
                self._conditions.setdefault(source, {})[alarm.id] = _Reported(alarm.condition, alarm.cause, -1)

    def present(self, kind: str) -> list[AlarmCondition]:
        """The conditions of one kind that are there now, whatever their alarms' states."""
        return [alarm.condition for alarm in self.alarms.values() if alarm.present and alarm.condition.kind == kind]

    def report(self, report: ConditionReport, now: float) -> list[Change]:
        touched: dict[str, _Reported] = {}
        for source, conditions in report.conditions.items():
            before = self._conditions.get(source, {})
            self._conditions[source] = {
                condition.id: _Reported(self._with_site_priority(condition), report.cause, report.topology)
                for condition in conditions
                if not condition.marginal
                or (report.delayed and condition.id in before and self._is_present(condition.id))
            }
            for name in before.keys() - self._conditions[source].keys():
                last = before[name]
                if report.unchecked and self._is_present(name) and report.unchecked(source, last.condition):
                    self._conditions[source][name] = replace(last, condition=last.condition.as_unchecked())
            touched |= before | self._conditions[source]
        for source in self._conditions.keys() & set(report.outdates):
            self._conditions[source] = {
                name: it for name, it in self._conditions[source].items() if name not in touched
            }
        return [change for name in touched for change in self._follow(name, now, report.delayed)]

    def tick(self, now: float) -> list[Change]:
        """Let delays, shelves and unacknowledged returns run out."""
        due = [name for name, due_at in self._due.items() if due_at <= now]
        changes = [change for name in due for change in self._follow(name, now, True)]
        for alarm in list(self.alarms.values()):
            if alarm.shelved_until is not None and alarm.shelved_until <= now:
                changes.append(self._move(alarm, AlarmEvent.UNSHELVED, now, by=None, note=None))
            elif alarm.state is AlarmState.RETURNED and now - alarm.changed >= 3600 * self.options.returned_kept_h:
                changes.append(self._move(alarm, AlarmEvent.EXPIRED, now))
        return changes

    def configure(self, options: AlarmOptions, now: float) -> list[Change]:
        self.options = options
        changes = []
        for alarm in list(self.alarms.values()):
            suppressed = self._is_suppressed(alarm.id) and alarm.present
            event = AlarmEvent.SUPPRESSED if suppressed else AlarmEvent.UNSUPPRESSED
            if allows(alarm.state, event):
                changes.append(self._move(alarm, event, now))
        return changes

    def act(
        self, event: AlarmEvent, names: list[str], by: str, now: float, note: str | None = None, duration_s: float = 0.0
    ) -> list[Change]:
        """Apply an operator's action to those of the named alarms that allow it. Repeating it does no harm."""
        if unknown := [name for name in names if name not in self.alarms]:
            raise InputError(f"there is no alarm {unknown[0]!r}")
        if event is AlarmEvent.SHELVED and not 0 < duration_s <= 3600 * self.options.max_shelve_h:
            raise InputError(f"a shelve needs a duration, of at most {self.options.max_shelve_h:g} h")
        until = now + duration_s if event is AlarmEvent.SHELVED else None
        alarms = [self.alarms[name] for name in dict.fromkeys(names) if allows(self.alarms[name].state, event)]
        return [replace(self._move(a, event, now, by=by, note=note, shelved_until=until), by=by) for a in alarms]

    def _follow(self, name: str, now: float, delayed: bool) -> list[Change]:
        """Bring one alarm in line with what the sources report."""
        reported = {source: found[name] for source, found in sorted(self._conditions.items()) if name in found}
        if bool(reported) == self._is_present(name):
            self._due.pop(name, None)
            return self._update(self.alarms[name], reported, now, delayed) if reported else []
        delay_s = self.options.on_delay_s if reported else self.options.off_delay_s
        if delayed and now < self._due.setdefault(name, now + delay_s):
            return []
        self._due.pop(name, None)
        if reported:
            return [self._raise(reported, now)]
        return [self._move(self.alarms[name], AlarmEvent.RETURNED, now, present=False, sources=())]

    def _raise(self, reported: dict[str, _Reported], now: float) -> Change:
        best = _most_telling(reported)
        condition = best.condition
        cause = best.cause or Cause(condition.kind, condition.kind.replace("_", " ").capitalize())
        new = Alarm(
            condition, AlarmState.NORMAL, present=True, since=now, changed=now, cause=cause, sources=tuple(reported)
        )
        if (old := self.alarms.get(condition.id)) is not None and old.state is not AlarmState.RETURNED:
            new = replace(new, state=old.state, by=old.by, note=old.note, shelved_until=old.shelved_until)
            if old.state is AlarmState.SHELVED and condition.rank > old.condition.rank:
                return self._move(new, AlarmEvent.ESCALATED, now, by=None, note=None)
        suppress = new.state is AlarmState.NORMAL and self._is_suppressed(condition.id)
        return self._move(new, AlarmEvent.SUPPRESSED if suppress else AlarmEvent.RAISED, now)

    def _update(self, alarm: Alarm, reported: dict[str, _Reported], now: float, delayed: bool) -> list[Change]:
        best, sources = _most_telling(reported), tuple(reported)
        condition = best.condition
        if condition.rank > alarm.condition.rank:
            fresh = {} if alarm.state is AlarmState.OUT_OF_SERVICE else {"by": None, "note": None}
            cause = best.cause or alarm.cause
            return [
                self._move(alarm, AlarmEvent.ESCALATED, now, condition=condition, sources=sources, cause=cause, **fresh)
            ]
        outage, shown_outage = (it.details.get("contingency") for it in (condition, alarm.condition))
        other_outage = not delayed and outage != shown_outage
        if condition.says_more_than(alarm.condition) or other_outage:
            return [self._move(alarm, AlarmEvent.UPDATED, now, condition=condition, sources=sources)]
        if sources != alarm.sources:
            return [replace(self._move(alarm, AlarmEvent.UPDATED, now, sources=sources), is_news=False)]
        return []

    def _move(self, alarm: Alarm, event: AlarmEvent, now: float, **changed: Any) -> Change:
        alarm = replace(alarm, changed=now, **changed)
        state = next_state(alarm.state, event, alarm.present)
        alarm = replace(alarm, state=state, shelved_until=alarm.shelved_until if state is AlarmState.SHELVED else None)
        if state is AlarmState.NORMAL:
            del self.alarms[alarm.id]
        else:
            self.alarms[alarm.id] = alarm
        return Change(event, alarm)

    def _is_present(self, name: str) -> bool:
        return name in self.alarms and self.alarms[name].present

    def _is_suppressed(self, name: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in self.options.suppressed)

    def _with_site_priority(self, condition: AlarmCondition) -> AlarmCondition:
        priority = self.options.priorities.get(condition.kind)
        return replace(condition, priority=priority) if priority else condition


def _most_telling(reported: dict[str, _Reported]) -> _Reported:
    """Pick by highest priority, then a checked one, the latest topology, a real violation, the source's name."""
    return max(
        reported.values(),
        key=lambda c: (c.condition.rank, not c.condition.unchecked, c.topology, not c.condition.marginal),
    )
