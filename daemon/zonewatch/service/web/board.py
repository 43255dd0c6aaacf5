"""Alarms and advisories by their cause, most urgent first, a page at a time."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from zonewatch.alarms.alarm import Alarm
from zonewatch.alarms.condition import PRIORITIES, Priority
from zonewatch.alarms.lifecycle import AlarmState
from zonewatch.inputs.jsontext import to_json
from zonewatch.messages.advisory import AdvisoryMessage
from zonewatch.messages.redispatch import RedispatchMessage
from zonewatch.messages.supply import RestorationMessage
from zonewatch.security.outages import BUSBAR_PREFIX
from zonewatch.service.publishing.advice import StandingAdvice
from zonewatch.service.publishing.advisories import urgency
from zonewatch.service.publishing.alarms import alarm_summary
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.web.diagram_index import DiagramIndex

_RANK = {priority: rank for rank, priority in enumerate(PRIORITIES)}
_UNSEEN = (AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED)
_SHOWN = (*_UNSEEN, AlarmState.ACKNOWLEDGED)
_GROUPS_PER_PAGE = 12
_PREVIEWED = {"trip": 2, "alarm": 3, "advisory": 3}
_ITEMS_PER_PAGE = 50
_MAX_KEPT = 32
_ADVICE = "advice"
"""The group of those advisories that no switching caused."""


class BoardQuery(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    show: Literal["all", "unacknowledged", "alarms", "advisories", "shelved"] = "all"
    priority: Priority = "low"
    q: str = Field("", max_length=200)
    group: str | None = None
    offset: int = Field(0, ge=0)


@dataclass(frozen=True, slots=True)
class _Item:
    order: tuple[float, ...]
    group: str
    priority: Priority
    state: AlarmState | None
    source: Alarm | AdvisoryMessage

    @property
    def waits(self) -> bool:
        return not isinstance(self.source, Alarm) and bool(self.source.switch_after)

    def fits(self, query: BoardQuery, words: list[str]) -> bool:
        state, source = self.state, self.source
        match query.show:
            case "all":
                wanted = state is None or state in _SHOWN
            case "unacknowledged":
                wanted = state in _UNSEEN
            case "alarms":
                wanted = state in _SHOWN
            case "advisories":
                wanted = state is None
            case "shelved":
                wanted = state is not None and state not in _SHOWN
        if not wanted or _RANK[self.priority] < _RANK[query.priority] or query.group not in (None, self.group):
            return False
        if not words:
            return True
        text = f"{source.id} {source.condition.text}" if isinstance(source, Alarm) else source.text
        return all(word in text.casefold() for word in words)


class Board:
    """A sorted copy of the alarms and advisories. It never changes: the view model makes another when they do."""

    def __init__(self, publisher: Publisher, index: DiagramIndex) -> None:
        self._index, self._pages = index, dict[BoardQuery, bytes]()
        alarms = map(_of_alarm, publisher.alarms.book.alarms.values())
        advisories = map(_of_advisory, publisher.advice.standing(AdvisoryMessage).values())
        self._items = sorted([*alarms, *advisories], key=lambda item: item.order)
        self._causes = {item.group: item.source for item in self._items if isinstance(item.source, Alarm)}
        self.summary = self._summary(publisher.advice)

    def page(self, query: BoardQuery) -> bytes:
        """One page as JSON. `offset` counts groups, or the items of the one group that is asked for."""
        if query not in self._pages:
            if len(self._pages) >= _MAX_KEPT:
                self._pages.clear()
            self._pages[query] = to_json(self._page(query)).encode()
        return self._pages[query]

    def after_outage(self, name: str) -> list[dict[str, Any]]:
        """The alarms that name this outage. Those of the AC checks are known in no other way."""
        found = []
        for item in self._items:
            if isinstance(item.source, Alarm) and item.source.present:
                details = item.source.condition.details
                if name == details.get("contingency") or name in details.get("contingencies", ()):
                    found.append(item)
        return [self._body(item) for item in found[:_ITEMS_PER_PAGE]]

    def _page(self, query: BoardQuery) -> dict[str, Any]:
        words, groups = query.q.casefold().split(), dict[str, list[_Item]]()
        for item in self._items:
            if item.fits(query, words):
                groups.setdefault(item.group, []).append(item)
        one = query.group is not None
        total, step = (sum(map(len, groups.values())), _ITEMS_PER_PAGE) if one else (len(groups), _GROUPS_PER_PAGE)
        offset = min(query.offset, max(total - 1, 0) // step * step)
        window = slice(offset, offset + step)
        chosen = list(groups.values())[slice(None) if one else window]
        listed = [self._group(items, items[window] if one else _preview(items)) for items in chosen]
        return {"groups": listed, "total": total, "offset": offset, "step": step}

    def _group(self, items: list[_Item], listed: list[_Item]) -> dict[str, Any]:
        first = items[0]
        if alarm := self._causes.get(first.group):
            text = alarm_summary(alarm).cause
        else:
            text = "Advice for relays" if first.group == _ADVICE else "Advice for relays, after an earlier switching"
        return {
            "id": first.group,
            "text": text,
            "priority": first.priority,
            "count": len(items),
            "advisories": sum(item.state is None for item in items),
            "unacknowledged": sum(item.state in _UNSEEN for item in items),
            "items": [self._body(item) for item in listed],
        }

    def _summary(self, advice: StandingAdvice) -> dict[str, Any]:
        """The counts, the first alarm that no advice answers, and the first advisory that waits for no other relay."""
        answered = {name for redispatch in advice.standing(RedispatchMessage).values() for name in redispatch.alarms}
        answered |= {"supply_lost"} if advice.standing(RestorationMessage) else set()
        states = Counter(item.state for item in self._items)
        standing = [item for item in self._items if item.state in (AlarmState.UNACKNOWLEDGED, AlarmState.ACKNOWLEDGED)]
        priorities = Counter(item.priority for item in standing)
        alarm = next((it for it in standing if isinstance(it.source, Alarm) and it.source.id not in answered), None)
        advisory = min((item for item in self._items if item.state is None), key=lambda it: it.waits, default=None)
        return {
            "alarms": {priority: priorities[priority] for priority in PRIORITIES},
            "unacknowledged": sum(states[state] for state in _UNSEEN),
            "shelved": sum(count for state, count in states.items() if state is not None and state not in _SHOWN),
            "advisories": states[None],
            "first_alarm": alarm and self._body(alarm),
            "first_advisory": advisory and self._body(advisory),
        }

    def _body(self, item: _Item) -> dict[str, Any]:
        if not isinstance(source := item.source, Alarm):
            fields = source.model_dump(exclude={"schema_version", "ts"})
            return fields | {"type": "advisory", "priority": item.priority, "place": source.relay}
        condition = source.condition
        place = BUSBAR_PREFIX + condition.element if condition.kind == "voltage" else condition.element
        return alarm_summary(source).data() | {"type": "alarm", "place": place if self._index.buses_of(place) else None}


def _preview(items: list[_Item]) -> list[_Item]:
    """The first few of each sort, so that a flood of overloads hides neither the trip behind it nor the advice."""
    room, shown = dict(_PREVIEWED), []
    if len(items) <= sum(room.values()):
        return items
    for item in items:
        source = item.source
        sort = "advisory" if not isinstance(source, Alarm) else "trip" if source.condition.kind == "trip" else "alarm"
        if room[sort]:
            room[sort] -= 1
            shown.append(item)
    return shown


def _of_alarm(alarm: Alarm) -> _Item:
    """An alarm's item. Its order ignores acknowledgement, so that the list holds still under the pointer."""
    priority, loading_pct = alarm.condition.priority, alarm.condition.details.get("loading_pct") or 0
    order = not alarm.present, -_RANK[priority], 0, -loading_pct, -alarm.since
    return _Item(order, alarm.cause.id, priority, alarm.state, alarm)


def _of_advisory(body: AdvisoryMessage) -> _Item:
    """An advisory's item, at the priority of the alarm that it would raise if it were not followed."""
    priority = urgency(body)
    order = False, -_RANK[priority], 1, bool(body.switch_after), -(body.band or 0)
    return _Item(order, body.group or _ADVICE, priority, None, body)
