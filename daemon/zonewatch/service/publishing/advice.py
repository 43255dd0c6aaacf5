"""Advice that stands until it is withdrawn: setting groups, redispatch, restoration."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Mapping
from typing import Any

from zonewatch.inputs.jsontext import to_json
from zonewatch.service.clock import rfc3339
from zonewatch.service.publishing.topics import Message, RetainedTopics, stamped
from zonewatch.service.storage.database import HistoryEntry
from zonewatch.service.storage.store import StateStore
from zonewatch.telemetry.topics import decode_id

_NOT_NEWS = ("revision", "since")


def _same(old: Any, new: Any) -> bool:
    """Switching far away moves every setting a little. That is no news."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old if key not in _NOT_NEWS)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-4, abs_tol=1e-4)
    return bool(old == new)


class StandingAdvice:
    def __init__(self, topics: RetainedTopics, store: StateStore) -> None:
        self._topics, self._store = topics, store
        self.standing: dict[str, Message] = store.get("notice")
        topics.standing.update({topic: stamped(body) for topic, body in self.standing.items()})

    def below(self, family: str) -> Mapping[str, Message]:
        return {topic: body for topic, body in self.standing.items() if topic.startswith(f"{family}/")}

    def give(self, topic: str, body: Message, afresh: bool = False) -> None:
        """Publish advice unless it stands already. With `afresh` it is other advice than before, and so starts now."""
        old = None if afresh else self.standing.get(topic)
        body = json.loads(to_json(body)) | {"state": "active", "since": old["since"] if old else rfc3339(time.time())}
        if old is None or not _same(old, body):
            self.standing[topic] = body
            self._store.put("notice", topic, body)
            message = self._topics.post(topic, body)
            if old is None or old["text"] != body["text"]:
                self._remember(topic, "updated" if old else "raised", message)

    def withdraw(self, topic: str, text: str, revision: int, **changed: Any) -> None:
        if (old := self.standing.pop(topic, None)) is not None:
            self._store.put("notice", topic, None)
            body = old | changed | {"state": "cleared", "text": text, "revision": revision}
            self._remember(topic, "cleared", self._topics.withdraw(topic, body))

    def _remember(self, topic: str, event: str, message: Message) -> None:
        kind, _, name = topic.partition("/")
        self._store.remember(HistoryEntry(time.time(), kind, decode_id(name) or kind, event, None, to_json(message)))
