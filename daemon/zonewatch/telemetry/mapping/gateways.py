"""Bare values, JSON documents and JSON batches on the topics that the point map names."""

from collections.abc import Collection, Iterator
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from zonewatch.telemetry.limits import RateLimit, check_nesting
from zonewatch.telemetry.mapping.paths import MISSING, follow
from zonewatch.telemetry.mapping.point import MappedPoint, PayloadLayout, Trust
from zonewatch.telemetry.messages import TIME_RULE, Time, epoch_s
from zonewatch.telemetry.native import is_native
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import Refused

MAX_FILTERS = 200
_TIME: TypeAdapter[Time] = TypeAdapter(Time, config={"allow_inf_nan": False})


class Gateways:
    def __init__(self, realtime: RealTimeState, points: list[MappedPoint], rate: RateLimit, native_root: str) -> None:
        self._realtime, self._rate = realtime, rate
        self.topics: dict[str, dict[str, list[MappedPoint]]] = {}
        """Rows by topic and tag."""
        for point in points:
            self.topics.setdefault(point.topic, {}).setdefault(point.tag, []).append(point)
        self.filters = _filters([topic for topic in self.topics if not is_native(topic, native_root)], native_root)
        self.trees = tuple(name[:-1] for name in self.filters if name.endswith("#"))
        """Where we hear more than the map names, and that is nobody's mistake."""

    def receive(self, payload: bytes, arrival: Arrival) -> None:
        by_tag = self.topics[arrival.topic]
        if self._rate.exceeded and not arrival.retained and "" in by_tag and all(p.is_measurement for p in by_tag[""]):
            for point in by_tag[""]:
                self._realtime.miss_value(point.row)
            raise self._rate.drop(arrival.now)
        first = next(iter(by_tag.values()))[0]
        document = _bare(payload) if first.format == "bare" else self._json(payload)
        batch_time = MISSING if first.layout.batch_time is None else follow(document, first.layout.batch_time)
        for entry, points in _entries(document, first.layout, by_tag):
            values = [(point, raw) for point in points if (raw := _value(entry, point)) is not MISSING]
            if not values:
                path = ".".join(points[0].layout.value)
                arrival.receipt.reject("invalid", f"{arrival.topic}: {points[0].label}: there is no value at {path}")
            for point, raw in values:
                try:
                    point.put(self._realtime, raw, _trust(entry, point), _stamp(entry, point, batch_time), arrival)
                except Refused as refusal:
                    arrival.receipt.reject(refusal.reason, f"{arrival.topic}: {refusal}")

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


def _stamp(entry: Any, point: MappedPoint, batch_time: Any) -> float | None:
    path = point.layout.time
    time = MISSING if path is None else follow(entry, path)
    if time is MISSING and point.layout.time_required:
        raise Refused("invalid", f"{point.label}: there is no time at {'.'.join(path or '')}")
    time = batch_time if time is MISSING else time
    if time is MISSING or time is None:
        return None
    if type(time) is int and 0 <= time < 1e18:
        return epoch_s(float(time))
    try:
        if type(time) is not bool:
            return epoch_s(_TIME.validate_python(time))
    except (ValidationError, OverflowError):
        pass
    raise Refused("invalid", f"{point.label}: {TIME_RULE}")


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
    return sorted(set(filters) - {name[:-2] for name in filters if name.endswith("/#")})
