"""After connecting, make what the broker has retained equal to what stands."""

from __future__ import annotations

import asyncio
import json
from contextlib import suppress

import aiomqtt

from zonewatch.service.publishing.topics import RetainedTopics

FILTERS = ("advisory/+", "alarm/+", "group/+", "redispatch", "restoration", "reliability")
_QUIET_S = 0.5
_ENDED = {
    "state": "cleared",
    "text": "This is from an earlier run, and nothing heard since confirms it: if in doubt, ask SCADA for a scan.",
}


async def mend_retained(client: aiomqtt.Client, topics: RetainedTopics, held: dict[str, bytes]) -> None:
    """`held` is filled, by topic, with what arrives meanwhile. A broker does not say when it has sent all."""
    filters = [topics.root + topic for topic in FILTERS]
    await client.subscribe([(topic, 1) for topic in filters])
    count = -1
    while count != len(held):
        count = len(held)
        await asyncio.sleep(_QUIET_S)
    await client.unsubscribe(filters)
    for topic, payload in held.items():
        if payload and topic not in topics.standing:
            _retire(topics, topic, payload)
    topics.repeat(held)


def _retire(topics: RetainedTopics, topic: str, payload: bytes) -> None:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        body = json.loads(payload)
        if body["state"] != "cleared":
            del body["ts"]
            topics.post(topic, body | _ENDED | ({"lifecycle": "normal"} if "lifecycle" in body else {}))
    topics.remove(topic)
