"""From raw MQTT messages to the real-time state. It has no clock and no connection: times are epoch seconds."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.messages.status import InputHealth
from zonewatch.telemetry import checkpoint, health
from zonewatch.telemetry.acceptance import Acceptance
from zonewatch.telemetry.limits import RateLimit
from zonewatch.telemetry.mapping.gateways import Gateways
from zonewatch.telemetry.mapping.table import read_point_map
from zonewatch.telemetry.native import FILTERS, NativeTopics
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import InputAlarm, RealTimeSnapshot, RebirthRequest, Receipt, Refused
from zonewatch.telemetry.rejections import BatchRows
from zonewatch.telemetry.sources import NATIVE, Source
from zonewatch.telemetry.sparkplug.host import Host
from zonewatch.telemetry.sparkplug.topics import NAMESPACE
from zonewatch.telemetry.topics import topic_root


class Intake:
    def __init__(self, grid: Grid, options: TelemetryOptions, prefix: str, now: float) -> None:
        self.realtime = RealTimeState(grid, options)
        self._options = options
        self._root = topic_root(prefix, grid.name)
        self._rate = RateLimit(options.max_messages_per_s)
        self._listening_since: float | None = now
        native = self.realtime.source(NATIVE, now)
        native.has_rhythm = options.expect_heartbeat and options.point_map is None
        self._native = NativeTopics(self.realtime, native, self._rate)
        mapped = read_point_map(options.point_map, self.realtime, now) if options.point_map else []
        self._gateways = Gateways(self.realtime, [p for p in mapped if p.format != "sparkplug"], self._rate, self._root)
        self._sparkplug = Host(self.realtime, [p for p in mapped if p.format == "sparkplug"], now)
        self._expected = np.full(len(grid.breakers), not mapped)
        self._expected[[point.row for point in mapped if point.quantity == "state"]] = True
        self._expected &= grid.breakers.is_switchgear
        self._acceptance = Acceptance(self.realtime)
        states: dict[Source, list[int]] = {}
        for point in mapped:
            if point.quantity == "state" and self._expected[point.row]:
                states.setdefault(point.source, []).append(point.row)
        for source, rows in (states or {native: np.flatnonzero(grid.breakers.is_switchgear).tolist()}).items():
            source.expected = np.array(rows, dtype=np.intp)
        self.subscriptions = [(self._root + path, qos) for path, qos in FILTERS]
        self.subscriptions += [(topic, 1) for topic in (*self._gateways.filters, *self._sparkplug.filters)]

    @property
    def revision(self) -> int:
        """Rises with every change that a study can see."""
        return self.realtime.revision

    @revision.setter
    def revision(self, start: int) -> None:
        self.realtime.revision = self.realtime.topology_revision = start

    @property
    def topology_revision(self) -> int:
        """The revision of the last change in a breaker's state or doubt, or in an active group."""
        return self.realtime.topology_revision

    @property
    def chattering(self) -> frozenset[int]:
        return frozenset(self.realtime.breakers.chattering)

    @property
    def distrust(self) -> str:
        """Why the inputs can earn no all-clear, whatever the qualities say; empty if they can."""
        return self.realtime.distrust

    def receive(self, topic: str, payload: bytes, now: float, retained: bool = False) -> Receipt:
        arrival = Arrival(topic, now, retained, Receipt())
        self._rate.count(now)
        try:
            if len(payload) > self._options.max_payload_bytes:
                raise Refused("too_large", f"{len(payload)} bytes are more than telemetry.max_payload_bytes")
            self._route(topic, payload, arrival)
        except Refused as refusal:
            arrival.receipt.reject(refusal.reason, f"{topic[:120]}: {refusal}")
        if payload and (arrival.receipt.rejections or self._acceptance.watched):
            self._account(arrival)
        return arrival.receipt

    def _account(self, arrival: Arrival) -> None:
        """Count a message for or against its source."""
        receipt = arrival.receipt
        has_points = receipt.points > receipt.spoiled and not receipt.no_known_breaker
        if has_points and not self._acceptance.watched:
            return
        sources, batch = self._senders(arrival.topic)
        if has_points or not receipt.rejections:
            self._acceptance.accepted(sources, arrival)
            return
        excused = ["late", "rate_limit"]
        if self._listening_since is None or arrival.now - self._listening_since < self._options.snapshot_wait_s:
            excused.append("no_birth")
        if faults := [rejection for rejection in receipt.rejections if rejection.reason not in excused]:
            for source in sources:
                self._acceptance.rejected(source, faults[0], batch, arrival)

    def _senders(self, topic: str) -> tuple[list[Source], BatchRows | None]:
        if topic.startswith(NAMESPACE):
            return self._sparkplug.senders(topic), None
        if topic in self._gateways.topics:
            return self._gateways.senders(topic)
        if topic.startswith(self._root):
            return [self.realtime.sources[NATIVE]], self._native.batch_rows(topic[len(self._root) :])
        return [], None

    def _route(self, topic: str, payload: bytes, arrival: Arrival) -> None:
        if topic.startswith(NAMESPACE):
            self._sparkplug.receive(payload, arrival)
        elif not payload:
            return  # This is how a retained message is deleted. It says nothing about the point.
        elif topic in self._gateways.topics:
            self._gateways.receive(payload, arrival)
        elif topic.startswith(self._root):
            self._native.receive(topic[len(self._root) :], payload, arrival)
        elif not topic.startswith(self._gateways.trees):
            raise Refused("unknown_topic", "it is neither one of ours nor in the point map")

    def tick(self, now: float) -> Receipt:
        """Let time pass: call it a few times a second."""
        self._age(now)
        receipt = Receipt()
        if self._listening_since is not None:
            self._sparkplug.tick(now, receipt)
        return receipt

    def connected(self, now: float) -> list[RebirthRequest]:
        """Start listening, and return the rebirth requests to send. Call it after subscribing."""
        self._listening_since = now
        for source in self.realtime.sources.values():
            source.quiet_since = now
        return self._sparkplug.connected(now)

    def disconnected(self, now: float) -> None:
        """Mark every point stale until it is reported again, since changes will be missed."""
        self._listening_since = None
        self._sparkplug.disconnected()
        self.realtime.in_snapshot.fill(False)
        self.realtime.make_stale(self.realtime.breakers.source >= 0, self.realtime.measurements.source >= 0)

    def observe(self, now: float) -> RealTimeSnapshot:
        self._age(now)
        return self.realtime.observe()

    def health(self, now: float) -> InputHealth:
        self._age(now)
        return health.summary(self.realtime)

    def input_alarms(self, now: float) -> list[InputAlarm]:
        self._age(now)
        found = [*health.breaker_alarms(self.realtime, now), *health.unmatched_alarms(self.realtime)]
        for source in self.realtime.sources.values():
            found += health.source_alarms(source, self._options.clock_tolerance_s, now)
        if self._listening_since is not None and now - self._listening_since >= self._options.snapshot_wait_s:
            found += health.snapshot_alarms(self.realtime, self._expected)
        if now - self._rate.last_drop < health.REMEMBERED_S:
            text = (
                f"SCADA sends more than {self._rate.max_per_s} messages a second, so measurements are being dropped: "
                "batch them into scans or widen their deadbands."
            )
            found.append(InputAlarm("rate_limit", "", text))
        return found

    def export_states(self) -> str:
        return checkpoint.export_states(self.realtime)

    def export_measurements(self) -> Iterator[str]:
        return checkpoint.export_measurements(self.realtime)

    def restore(self, exported: Mapping[str, Any], now: float, *, stale: bool = True) -> None:
        """Take over what an export gave, for the ids that this grid has and that have not been heard since."""
        checkpoint.restore(self.realtime, exported, now, stale)

    def take_over(self, old: Intake, now: float) -> None:
        """Continue from the intake of another model, after a reload."""
        self.revision = old.revision + 1
        for exported in (old.export_states(), "".join(old.export_measurements())):
            self.restore(json.loads(exported), now, stale=False)
        self._acceptance.take_over(old._acceptance, now)
        channels = self.realtime.grid.breakers.channel_index
        for row, changed_at in old.realtime.breakers.flapping.changed_at.items():
            if (name := old.realtime.grid.breakers.id[row]) in channels:
                self.realtime.breakers.flapping.changed_at[channels[name]] = changed_at

    def checkpoint(self, now: float) -> list[tuple[str, bytes]]:
        """Native messages that recreate the real-time state."""
        self._age(now)
        return [(self._root + path, payload) for path, payload in checkpoint.describe(self.realtime)]

    def _age(self, now: float) -> None:
        """Let time pass. While the daemon is not connected, no source is taken to be silent."""
        self.realtime.tick(now, listening=self._listening_since is not None)
        self._acceptance.tick(now)
