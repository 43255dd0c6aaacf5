"""Advice that stands until it is withdrawn: setting groups, redispatch, restoration. It outlasts a restart."""

import math
from typing import Any, TypeVar

from zonewatch.messages.base import AdviceMessage
from zonewatch.messages.topics import model_of
from zonewatch.service.clock import Clock
from zonewatch.service.publishing.topics import RetainedTopics
from zonewatch.service.storage.rows import HistoryEntry
from zonewatch.service.storage.store import StateStore
from zonewatch.telemetry.topics import decode_id

Advice = TypeVar("Advice", bound=AdviceMessage)

_NOT_NEWS = ("revision", "since", "ts")


def _same(old: Any, new: Any) -> bool:
    """Whether two messages' data agree but for times and rounding: switching far away moves every setting a little."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old if key not in _NOT_NEWS)
    if isinstance(old, list | tuple) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-4, abs_tol=1e-4)
    return bool(old == new)


class StandingAdvice:
    def __init__(self, topics: RetainedTopics, store: StateStore, clock: Clock) -> None:
        self._topics, self._store, self._clock = topics, store, clock
        self._standing: dict[str, AdviceMessage] = {}
        for topic, message in store.read("notice", self._stored_advice).items():
            self._standing[topic], topics.payloads[topic] = message, message.payload()

    def standing(self, model: type[Advice]) -> dict[str, Advice]:
        """All of one kind, by topic."""
        return {topic: message for topic, message in self._standing.items() if isinstance(message, model)}

    def give(self, topic: str, model: type[AdviceMessage], fields: dict[str, Any], afresh: bool = False) -> None:
        """Publish advice unless it stands already. With `afresh` it is other advice than before, and so starts now."""
        now, old = self._clock.timestamp(), None if afresh else self._standing.get(topic)
        message = model(**fields | {"ts": now, "state": "active", "since": old.since if old else now})
        if old is None or not _same(old.data(), message.data()):
            self._standing[topic] = message
            payload = self._topics.post(topic, message)
            self._store.put_json("notice", topic, payload)
            if old is None or old.text != message.text:
                self._remember(topic, "updated" if old else "raised", payload)

    def withdraw(self, topic: str, text: str, revision: int, **changed: Any) -> None:
        if (old := self._standing.pop(topic, None)) is not None:
            self._store.put("notice", topic, None)
            message = old.replace(ts=self._clock.timestamp(), state="cleared", text=text, revision=revision, **changed)
            self._remember(topic, "cleared", self._topics.withdraw(topic, message))

    def _stored_advice(self, topic: str, stored: Any) -> AdviceMessage:
        """Restore advice, or raise. If advice that cannot be read still applies, the first study gives it anew."""
        message = model_of(topic).model_validate(stored | {"ts": self._clock.timestamp()})
        if not isinstance(message, AdviceMessage):
            raise TypeError("its topic is not one of advice")
        return message

    def _remember(self, topic: str, event: str, payload: str) -> None:
        kind, _, name = topic.partition("/")
        self._store.remember(HistoryEntry(self._clock.now(), kind, decode_id(name) or kind, event, None, payload))
