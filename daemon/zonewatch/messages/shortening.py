"""Shortens a message to a broker's limit, by leaving out the ends of its lists and counting them in `omitted`."""

import json
from typing import Any

from zonewatch.inputs.jsontext import to_json

_SECURITY = ("open_breakers", "lost_channels", "worst", "ac.worst")
LISTS = {
    "status": ("inputs.sources",),
    "security": _SECURITY,
    "alarm": ("details.contingencies", "details.relays", "details.sections", "details.loads"),
    "redispatch": ("plans", "relieves", "alarms"),
    "reliability": ("loads_out", "predicted.feeders", "major_event_days"),
    "reply": ("history", "alarms", "changed", "violations", "advisories", "items", *_SECURITY),
}
"""What may be cut, by a topic's first level. The steps and caveats of advice may not: a part of them would mislead."""


def shortened(topic: str, payload: str, max_bytes: int) -> str:
    """The payload with its largest lists cut until it fits, or until they are empty. `topic` is below the root."""
    try:
        body = json.loads(payload)
    except ValueError:
        return payload
    lists = {path: items for path in LISTS.get(topic.partition("/")[0], ()) if (items := list_at(body, path))}
    if not lists or len(payload) <= max_bytes:
        return payload
    sizes = {path: len(to_json(items)) for path, items in lists.items()}
    omitted = body.setdefault("omitted", {})
    while sizes and (excess := len(to_json(body)) - max_bytes) > 0:
        while sizes and excess > 0:
            path = max(sizes, key=sizes.__getitem__)
            freed = len(to_json(lists[path].pop())) + 1
            omitted[path] = omitted.get(path, 0) + 1
            excess -= freed
            sizes[path] -= freed
            if not lists[path]:
                del sizes[path]
    return to_json(body)


def list_at(body: Any, path: str) -> list[Any] | None:
    """The list at a path such as `ac.worst`, if there is one."""
    for key in path.split("."):
        body = body.get(key) if isinstance(body, dict) else None
    return body if isinstance(body, list) else None
