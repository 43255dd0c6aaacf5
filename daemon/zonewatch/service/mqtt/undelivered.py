"""The messages that the broker has refused: those held back for another try, and those set aside for good.

Both records are in the state store, so they outlive a restart.
"""

from collections import deque
from typing import Annotated, Any, NamedTuple
from zlib import crc32

import structlog
from pydantic import Field, TypeAdapter

from zonewatch.service.logs import LogLimiter
from zonewatch.service.mqtt.client import Denied, Refusal
from zonewatch.service.publishing.publisher import Publisher

log = structlog.get_logger()

MAX_TOPICS_HELD = 10_000
MAX_HELD_PER_TOPIC = 100
_MAX_TOPICS_SET_ASIDE = 100
_SHOWN_S = 3600.0
_PASSING_QUOTA_S = 60.0
_ALARM = "message_set_aside"
_QUEUE: TypeAdapter[list[tuple[str, bool]]] = TypeAdapter(Annotated[list[tuple[str, bool]], Field(min_length=1)])


class Publication(NamedTuple):
    topic: str
    payload: str
    retain: bool
    is_summary: bool = False
    """Only the newest of its topic matters, and none is stored."""


class SetAside:
    """The topics on which a message was given up. Their alarm stands for an hour, and while that message is current."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._records = publisher.store.read("set_aside", _stored_record)
        self._log_limit = LogLimiter()

    def add(self, message: Publication, reason: str) -> None:
        topic = message.topic.removeprefix(self._publisher.topics.root)
        if self._log_limit.allows(_ALARM):
            log.error("message set aside", topic=topic[:200], bytes=len(message.payload), reason=reason)
        if _ALARM in topic:  # The alarm would keep itself standing.
            return
        if topic in self._records or len(self._records) < _MAX_TOPICS_SET_ASIDE:
            record = {"ts": self._publisher.clock.now(), "reason": reason, "crc": crc32(message.payload.encode())}
            self._records[topic] = record
            self._publisher.store.put("set_aside", topic, record)

    def report(self) -> None:
        for count in self._log_limit.renew(self._publisher.clock.monotonic()).values():
            log.error("more messages set aside", count=count)
        for topic in [topic for topic in self._records if self._is_past(topic)]:
            del self._records[topic]
            self._publisher.store.put("set_aside", topic, None)
        text = None
        if self._records:
            topic, record = next(iter(self._records.items()))
            others = ", as were others" if len(self._records) > 1 else ""
            text = (
                f"A message on {topic[:100]!r} was set aside ({record['reason']}){others}: "
                "read the page for what is missing, and check the broker's limits."
            )
        self._publisher.trouble(_ALARM, text)

    def _is_past(self, topic: str) -> bool:
        record, current = self._records[topic], self._publisher.topics.payloads.get(topic)
        if abs(self._publisher.clock.now() - record["ts"]) < _SHOWN_S:
            return False
        return current is None or crc32(current.encode()) != record["crc"]


class HeldBack:
    """A queue for each topic that the broker denies or defers, so that the other topics go on."""

    def __init__(self, publisher: Publisher, set_aside: SetAside) -> None:
        self._store, self._clock, self._set_aside = publisher.store, publisher.clock, set_aside
        self.queues = self._store.read("held_back", _stored_queue)
        """The topic that has waited longest for a try comes first."""
        self.denied: set[str] = set()
        self._deferred: dict[str, tuple[float, str]] = {}

    def add(self, message: Publication) -> None:
        if message.topic not in self.queues and len(self.queues) >= MAX_TOPICS_HELD:
            self._set_aside.add(message, "too many wait for the broker")
            return
        queue = self.queues.setdefault(message.topic, deque())
        if message.is_summary:
            queue.clear()
        elif queue and queue[-1] == message:
            return
        queue.append(message)
        if len(queue) > MAX_HELD_PER_TOPIC:
            self._set_aside.add(queue.popleft(), "too many wait for the broker")
        self._save(message.topic)

    def note(self, topic: str, refusal: Refusal) -> None:
        """Record why a topic waits, and move it behind the others."""
        if topic not in self.queues:
            return
        self.queues[topic] = self.queues.pop(topic)
        if isinstance(refusal, Denied):
            self.denied.add(topic)
        else:
            self.denied.discard(topic)
            self._deferred.setdefault(topic, (self._clock.monotonic(), str(refusal)))

    def release(self, topic: str) -> None:
        """Forget the first message of a topic."""
        self.queues[topic].popleft()
        self.denied.discard(topic)
        self._deferred.pop(topic, None)
        if not self.queues[topic]:
            del self.queues[topic]
        self._save(topic)

    def lasting_deferral(self) -> str | None:
        """The broker's reason, if it has put a message off for longer than a quota should take to pass."""
        for since, reason in self._deferred.values():
            if self._clock.monotonic() - since > _PASSING_QUOTA_S:
                return reason
        return None

    def _save(self, topic: str) -> None:
        messages = [[it.payload, it.retain] for it in self.queues.get(topic, ()) if not it.is_summary]
        self._store.put("held_back", topic, messages or None)


def _stored_record(_topic: str, record: Any) -> dict[str, Any]:
    return {"ts": float(record["ts"]), "reason": str(record["reason"]), "crc": int(record["crc"])}


def _stored_queue(topic: str, messages: Any) -> deque[Publication]:
    return deque(Publication(topic, payload, retain) for payload, retain in _QUEUE.validate_python(messages))
