"""Reconciliation after connecting: the broker's retained messages are made equal to the retained topics."""

import json
from contextlib import suppress

import aiomqtt

from zonewatch.messages.topics import model_of
from zonewatch.service.clock import Clock
from zonewatch.service.publishing.topics import RetainedTopics

FILTERS = ("advisory/+", "alarm/+", "group/+", "redispatch", "restoration", "reliability")
_QUIET_S = 0.5
_ENDED = {
    "state": "cleared",
    "text": "This is from an earlier run, and nothing heard since confirms it: if in doubt, ask SCADA for a scan.",
}


async def mend_retained(client: aiomqtt.Client, topics: RetainedTopics, held: dict[str, bytes], clock: Clock) -> None:
    """Read what the broker retains until it goes quiet, and correct it. The caller fills `held` as messages come."""
    filters = [topics.root + topic for topic in FILTERS]
    await client.subscribe([(topic, 1) for topic in filters])
    count = -1
    while count != len(held):
        count = len(held)
        await clock.sleep(_QUIET_S)
    await client.unsubscribe(filters)
    for topic, payload in held.items():
        if payload and topic not in topics.payloads:
            _retire(topics, topic, payload, clock.timestamp())
    topics.repeat(held)


def _retire(topics: RetainedTopics, topic: str, payload: bytes, ts: str) -> None:
    """Announce the end of what an earlier run left, and remove it. What fits no model is only removed."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        body = json.loads(payload)
        if body["state"] != "cleared":
            body |= _ENDED | {"ts": ts} | ({"lifecycle": "normal"} if "lifecycle" in body else {})
            topics.post(topic, model_of(topic).model_validate(body))
    topics.remove(topic)
