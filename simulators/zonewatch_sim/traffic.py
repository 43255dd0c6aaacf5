"""Messages on the native topics, as a SCADA gateway would write them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pydantic_core import to_json

from zonewatch.caching import cached_property
from zonewatch.telemetry.checkpoint import SCAN_POINTS
from zonewatch.telemetry.journal import JournalEntry
from zonewatch.telemetry.topics import encode_id, encode_point, topic_root


@dataclass(frozen=True)
class Traffic:
    """A writer of native messages. Each has its own time as `ts`, which the player moves to the time of sending."""

    name: str
    prefix: str = "scada"

    @cached_property
    def root(self) -> str:
        return topic_root(self.prefix, self.name)

    def report(self, time: float, kind: str, element: str = "", **fields: Any) -> JournalEntry:
        level = encode_point(element) if kind == "measurement" else encode_id(element)
        topic = f"{self.root}{kind}/{level}" if element else self.root + kind
        return JournalEntry(time, topic, to_json({"ts": round(time, 6), **fields}, inf_nan_mode="null"))

    def breaker(self, time: float, breaker: str, closed: bool) -> JournalEntry:
        return self.report(time, "breaker", breaker, state=position(closed))

    def relay(self, time: float, relay: str, group: int) -> JournalEntry:
        return self.report(time, "relay", relay, active_group=group)

    def record(self, time: float, relay: str, cff: bytes) -> JournalEntry:
        return JournalEntry(time, f"{self.root}record/{encode_id(relay)}", cff)

    def scans(
        self,
        time: float,
        breakers: Mapping[str, str] | None = None,
        measurements: Mapping[str, float] | None = None,
        channels: Mapping[str, str] | None = None,
    ) -> list[JournalEntry]:
        """One message where everything fits into it, and else batches: breakers first. NaN is bad quality."""
        given = ("breakers", breakers), ("channels", channels), ("measurements", measurements)
        parts = {key: points for key, points in given if points}
        if sum(map(len, parts.values())) <= SCAN_POINTS:
            return [self.report(time, "scan", "", **parts)] if parts else []
        return [self.report(time, "scan", "", **{key: batch}) for key in parts for batch in _batches(parts[key])]


def position(closed: bool) -> str:
    return "closed" if closed else "open"


def _batches(points: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    remaining = iter(points.items())
    while batch := dict(islice(remaining, SCAN_POINTS)):
        yield batch
