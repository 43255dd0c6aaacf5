"""Bare values, JSON documents and JSON batches on the topics that the point map names."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from pydantic_core import from_json

from zonewatch.telemetry.limits import RateLimit, check_nesting
from zonewatch.telemetry.mapping.paths import MISSING, follow
from zonewatch.telemetry.mapping.point import MappedPoint, PayloadLayout, Trust
from zonewatch.telemetry.native import FILTERS, is_native
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import Refused
from zonewatch.telemetry.rejections import BatchRows
from zonewatch.telemetry.sources import Source
from zonewatch.telemetry.stamps import read_stamp

MAX_FILTERS = 200


class Gateways:
    def __init__(self, realtime: RealTimeState, points: list[MappedPoint], rate: RateLimit, native_root: str) -> None:
        self._realtime, self._rate = realtime, rate
        self.topics: dict[str, dict[str, list[MappedPoint]]] = {}
        """Rows by topic and tag."""
        for point in points:
            self.topics.setdefault(point.topic, {}).setdefault(point.tag, []).append(point)
        self.filters = _filters([topic for topic in self.topics if not is_native(topic, native_root)], native_root)
        self.trees = tuple({name.rstrip("#").partition("+")[0] for name in self.filters if name[-1] in "+#"})
        """Where we hear more than the map names, and that is nobody's mistake."""
        self._senders: dict[str, tuple[list[Source], BatchRows | None]] = {}

    def senders(self, topic: str) -> tuple[list[Source], BatchRows | None]:
        """The sources of a topic and, if it has several points, their rows."""
        if topic not in self._senders:
            points = [point for tagged in self.topics[topic].values() for point in tagged]
            breakers = np.array([point.row for point in points if point.quantity == "state"], dtype=np.intp)
            measurements = np.array([point.row for point in points if point.is_measurement], dtype=np.intp)
            sources = list(dict.fromkeys(point.source for point in points))
            self._senders[topic] = sources, BatchRows(breakers, measurements) if len(points) > 1 else None
        return self._senders[topic]

    def receive(self, payload: bytes, arrival: Arrival) -> None:
        by_tag = self.topics[arrival.topic]
        if self._rate.exceeded and not arrival.retained and "" in by_tag and all(p.is_measurement for p in by_tag[""]):
            for point in by_tag[""]:
                self._realtime.miss_value(point.row)
            raise self._rate.drop(arrival.now)
        first = next(iter(by_tag.values()))[0]
        try:
            document = _bare(payload) if first.format == "bare" else self._json(payload)
        except Refused:
            if self.senders(arrival.topic)[1] is None:
                first.spoil(self._realtime, None, arrival)
            raise
        batch_time = MISSING if first.layout.batch_time is None else follow(document, first.layout.batch_time)
        for entry, points in _entries(document, first.layout, by_tag):
            values = [(point, raw) for point in points if (raw := _value(entry, point)) is not MISSING]
            if not values:
                path = ".".join(points[0].layout.value)
                arrival.receipt.reject("invalid", f"{arrival.topic}: {points[0].label}: there is no value at {path}")
                if len(points) == 1:
                    points[0].spoil(self._realtime, None, arrival)
            for point, raw in values:
                stamp = None
                try:
                    time = _time(entry, point, batch_time)
                    stamp = read_stamp(time, self._realtime.options.time_zone, arrival.now, point.label)
                    point.put(self._realtime, raw, _trust(entry, point), stamp, arrival)
                except Refused as refusal:
                    arrival.receipt.reject(refusal.reason, f"{arrival.topic}: {refusal}")
                    point.spoil(self._realtime, stamp, arrival)

    def _json(self, payload: bytes) -> Any:
        check_nesting(payload, self._realtime.options.max_nesting)
        try:
            return from_json(payload)
        except ValueError as error:
            raise Refused("malformed", f"Invalid JSON: {error}") from None


def _bare(payload: bytes) -> str | None:
    try:
        text = payload.decode().strip().strip('"')
    except UnicodeDecodeError:
        raise Refused("malformed", "a bare value is UTF-8 text") from None
    return None if text == "null" else text


def _entries(
    document: Any, layout: PayloadLayout, by_tag: dict[str, list[MappedPoint]]
) -> Iterator[tuple[Any, list[MappedPoint]]]:
    """Each part of a payload that the map has rows for. A gateway sends many tags that are not our business."""
    if layout.tag is None:
        yield document, by_tag[""]
        return
    entries = [document] if layout.entries is None else follow(document, layout.entries)
    if not isinstance(entries, list):
        raise Refused("invalid", f"there is no list at {'.'.join(layout.entries or '$')}")
    for entry in entries:
        tag = follow(entry, layout.tag)
        if points := by_tag.get(tag if type(tag) is str else str(tag) if type(tag) is int else ""):
            yield entry, points


def _value(entry: Any, point: MappedPoint) -> Any:
    """A heartbeat needs no value, unless it shares its topic with other things and names its own."""
    raw = follow(entry, point.layout.value)
    return None if raw is MISSING and point.quantity == "heartbeat" and point.layout.value == ("value",) else raw


def _trust(entry: Any, point: MappedPoint) -> Trust:
    path = point.layout.quality
    if path is not None and (quality := follow(entry, path)) is not MISSING:
        return Trust.BAD if quality is None else point.trust(quality)
    if point.layout.quality_required:
        raise Refused("invalid", f"{point.label}: there is no quality at {'.'.join(path or '')}")
    return Trust.GOOD


def _time(entry: Any, point: MappedPoint, batch_time: Any) -> Any:
    path = point.layout.time
    time = MISSING if path is None else follow(entry, path)
    if time is MISSING and point.layout.time_required:
        raise Refused("invalid", f"{point.label}: there is no time at {'.'.join(path or '')}")
    time = batch_time if time is MISSING else time
    return None if time is MISSING else time


def _filters(topics: Collection[str], native_root: str) -> list[str]:
    """The topics themselves or, where they are many, the narrowest trees that hold them and none of our own."""

    def widened(topic: str, depth: int) -> str:
        levels = topic.split("/")
        while depth < len(levels):
            tree = "/".join(levels[:depth]) + "/"
            if not native_root.startswith(tree):
                return tree + "#"
            depth += 1
        return topic

    filters = sorted(topics)
    for depth in range(max((topic.count("/") for topic in topics), default=0), 0, -1):
        if len(filters) > MAX_FILTERS:
            filters = sorted({widened(topic, depth) for topic in topics})
    # Brokers differ on whether a/# matches a. Where a is wanted too, the tree is asked for level by level.
    wanted = {*topics, *(native_root + name for name, _ in FILTERS)}
    for tree in [name[:-1] for name in filters if name.endswith("/#") and name[:-2] in wanted]:
        depths = {topic.count("/", len(tree)) for topic in topics if topic.startswith(tree)}
        filters.remove(tree + "#")
        filters += [tree + "+" + "/+" * depth for depth in depths]
    return sorted(filters)
