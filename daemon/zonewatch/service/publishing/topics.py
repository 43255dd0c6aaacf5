"""Every message that the daemon publishes, by its topic below `PREFIX/NAME/`. Each is serialised here, once."""

import asyncio
from collections.abc import Callable

from zonewatch.messages.base import PublishedMessage
from zonewatch.messages.shortening import shortened
from zonewatch.service.storage.store import StateStore

_MAX_KEPT_WHOLE = 10


class RetainedTopics:
    def __init__(self, root: str, store: StateStore) -> None:
        self.root, self._store = root, store
        self.payloads: dict[str, str] = {}
        """What the broker should hold as retained."""
        self.listeners: set[Callable[[str], None]] = set()
        """Each is called with the topic of every message."""
        self.summaries_due: set[str] = set()
        self.summary_ready = asyncio.Event()
        self._summaries: set[str] = set()
        self._kept_whole: dict[str, str] = {}

    def summarise(self, topic: str, message: PublishedMessage) -> None:
        """Retain a message of which only the newest matters. It bypasses the outbox."""
        self.payloads[topic] = self._serialise(topic, message)
        self._summaries.add(topic)
        self.summaries_due.add(topic)
        self.summary_ready.set()

    def post(self, topic: str, message: PublishedMessage) -> str:
        """Retain a message of which every version must arrive, through the outbox. Returns its payload."""
        payload = self.payloads[topic] = self._serialise(topic, message)
        self._store.post(self.root + topic, payload, retain=True)
        return payload

    def withdraw(self, topic: str, message: PublishedMessage) -> str:
        """Post the last message of a topic, and then remove the topic."""
        payload = self.post(topic, message)
        self.remove(topic)
        return payload

    def remove(self, topic: str) -> None:
        self.payloads.pop(topic, None)
        self._store.post(self.root + topic, "", retain=True)

    def send(self, topic: str, message: PublishedMessage) -> None:
        """Post a message that is not retained."""
        self._store.post(self.root + topic, self._serialise(topic, message), retain=False)

    def shorten(self, full_topic: str, payload: str, max_bytes: int) -> str:
        """Cut a payload down towards a size, and keep the whole of it for `whole`."""
        topic = full_topic.removeprefix(self.root)
        short = shortened(topic, payload, max_bytes)
        if short != payload and topic not in self.payloads:
            self._keep(topic, payload)
        return short

    def whole(self, topic: str) -> str | None:
        """The uncut payload of a retained topic, or of one of the last few other messages that were shortened."""
        if topic in self._kept_whole:
            self._keep(topic, self._kept_whole[topic])
        return self.payloads.get(topic) or self._kept_whole.get(topic)

    def repeat_summaries(self) -> None:
        self.summaries_due |= self._summaries
        self.summary_ready.set()

    def repeat(self, held: dict[str, bytes]) -> None:
        """Send again what the broker has lost, or holds in an older version."""
        for topic, payload in self.payloads.items():
            if topic not in self._summaries and held.get(topic) != payload.encode():
                self._store.post(self.root + topic, payload, retain=True)

    def _keep(self, topic: str, payload: str) -> None:
        self._kept_whole.pop(topic, None)
        self._kept_whole[topic] = payload
        if len(self._kept_whole) > _MAX_KEPT_WHOLE:
            del self._kept_whole[next(iter(self._kept_whole))]

    def _serialise(self, topic: str, message: PublishedMessage) -> str:
        for listener in tuple(self.listeners):
            listener(topic)
        return message.payload()
