"""From raw MQTT messages to the present state. It has no clock and no connection: times are epoch seconds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.telemetry import carry, health
from zonewatch.telemetry.limits import RateLimit
from zonewatch.telemetry.native import FILTERS, NativeTopics
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.present import Arrival, Present
from zonewatch.telemetry.receipts import Concern, Observation, Receipt, Refused, Request
from zonewatch.telemetry.sources import NATIVE
from zonewatch.telemetry.topics import topic_root


class Intake:
    def __init__(self, grid: Grid, options: TelemetryOptions, prefix: str, now: float) -> None:
        self.present = Present(grid, options)
        self._options = options
        self._root = topic_root(prefix, grid.name)
        self._rate = RateLimit(options.max_messages_per_s)
        self._native = NativeTopics(self.present, self.present.source(NATIVE, now), self._rate)
        self._expected = np.ones(len(grid.breakers), dtype=bool)
        self._listening_since: float | None = now
        self.subscriptions = [(self._root + path, qos) for path, qos in FILTERS]

    @property
    def revision(self) -> int:
        """Rises with every change that a study can see."""
        return self.present.revision

    @revision.setter
    def revision(self, start: int) -> None:
        self.present.revision = self.present.topology_revision = start

    @property
    def topology_revision(self) -> int:
        """The revision of the last change in a breaker's state or doubt, or in an active group."""
        return self.present.topology_revision

    @property
    def chattering(self) -> frozenset[int]:
        return frozenset(self.present.breakers.chattering)

    def receive(self, topic: str, payload: bytes, now: float, retained: bool = False) -> Receipt:
        arrival = Arrival(topic, now, retained, Receipt())
        self._rate.count(now)
        try:
            if len(payload) > self._options.max_payload_bytes:
                raise Refused("too_large", f"{len(payload)} bytes are more than telemetry.max_payload_bytes")
            self._route(topic, payload, arrival)
        except Refused as refusal:
            arrival.receipt.reject(refusal.reason, f"{topic[:120]}: {refusal}")
        return arrival.receipt

    def _route(self, topic: str, payload: bytes, arrival: Arrival) -> None:
        if not payload:
            return  # This is how a retained message is deleted. It says nothing about the point.
        if topic.startswith(self._root):
            self._native.receive(topic[len(self._root) :], payload, arrival)
        else:
            raise Refused("unknown_topic", "it is neither one of ours nor in the point map")

    def tick(self, now: float) -> Receipt:
        """Let time pass: call it a few times a second."""
        self.present.tick(now, listening=self._listening_since is not None)
        return Receipt()

    def connected(self, now: float) -> list[Request]:
        """Call it after subscribing."""
        self._listening_since = now
        for source in self.present.sources.values():
            source.quiet_since = now
        return []

    def disconnected(self, now: float) -> None:
        """Changes will be missed, so every point is stale until it is reported again."""
        self._listening_since = None
        self.present.in_snapshot.fill(False)
        self.present.make_stale(self.present.breakers.source >= 0, self.present.measurements.source >= 0)

    def observe(self, now: float) -> Observation:
        self.present.tick(now, listening=self._listening_since is not None)
        return self.present.observe()

    def health(self, now: float) -> dict[str, Any]:
        self.present.tick(now, listening=self._listening_since is not None)
        return health.summary(self.present)

    def concerns(self, now: float) -> list[Concern]:
        found = list(health.breaker_concerns(self.present, now))
        for source in self.present.sources.values():
            found += health.source_concerns(source, self._options.clock_tolerance_s, now)
        if self._listening_since is not None and now - self._listening_since >= self._options.snapshot_wait_s:
            found += health.snapshot_concerns(self.present, self._expected)
        if now - self._rate.last_drop < health.REMEMBERED_S:
            text = (
                f"SCADA sends more than {self._rate.most_per_s} messages a second, so measurements are being dropped: "
                "batch them into scans or widen their deadbands."
            )
            found.append(Concern("rate_limit", "", text))
        return found

    def export(self, measurements: bool = False) -> dict[str, Any]:
        return carry.export(self.present, measurements)

    def restore(self, exported: Mapping[str, Any], now: float, *, stale: bool = True) -> None:
        """Take over what `export` gave, for the ids that this grid has and that have not been heard since."""
        carry.restore(self.present, exported, now, stale)

    def checkpoint(self, now: float) -> list[tuple[str, bytes]]:
        """Native messages that recreate the present state."""
        self.present.tick(now, listening=self._listening_since is not None)
        return [(self._root + path, payload) for path, payload in carry.describe(self.present)]
