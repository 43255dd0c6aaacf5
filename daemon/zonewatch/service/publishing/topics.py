"""Everything that the daemon says, by its topic below `PREFIX/NAME/`."""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Callable
from typing import Any

from zonewatch.inputs.jsontext import to_json
from zonewatch.service.clock import rfc3339
from zonewatch.service.storage.store import StateStore

SCHEMA = 1

Message = dict[str, Any]


def stamped(body: Message) -> Message:
    return {"schema": SCHEMA, "ts": rfc3339(time.time()), **json.loads(to_json(body))}


class RetainedTopics:
    def __init__(self, root: str, store: StateStore) -> None:
        self.root, self._store = root, store
        self.standing: dict[str, Message] = {}
        """What the broker should hold as retained."""
        self.listeners: set[Callable[[str, Message], None]] = set()
        self.summaries_due: set[str] = set()
        self.summary_ready = asyncio.Event()
        self._summaries: set[str] = set()

    def summarise(self, topic: str, body: Message) -> None:
        """A retained message of which only the newest matters. It passes the outbox."""
        self.standing[topic] = self._tell(topic, body)
        self._summaries.add(topic)
        self.summaries_due.add(topic)
        self.summary_ready.set()

    def post(self, topic: str, body: Message) -> Message:
        """A retained message of which every version must arrive."""
        message = self.standing[topic] = self._tell(topic, body)
        self._store.post(self.root + topic, to_json(message), retain=True)
        return message

    def withdraw(self, topic: str, body: Message) -> Message:
        """Announce the end of a retained message, and then remove it."""
        message = self.post(topic, body)
        self.remove(topic)
        return message

    def remove(self, topic: str) -> None:
        self.standing.pop(topic, None)
        self._store.post(self.root + topic, "", retain=True)

    def send(self, topic: str, body: Message) -> Message:
        """A message that is not retained."""
        message = self._tell(topic, body)
        self._store.post(self.root + topic, to_json(message), retain=False)
        return message

    def repeat_summaries(self) -> None:
        self.summaries_due |= self._summaries
        self.summary_ready.set()

    def repeat(self, held: dict[str, bytes]) -> None:
        """Send again what the broker has lost, or holds in an older version."""
        for topic, message in self.standing.items():
            if topic not in self._summaries and held.get(topic) != (payload := to_json(message)).encode():
                self._store.post(self.root + topic, payload, retain=True)

    def _tell(self, topic: str, body: Message) -> Message:
        message = stamped(body)
        for listener in tuple(self.listeners):
            listener(topic, message)
        return message
