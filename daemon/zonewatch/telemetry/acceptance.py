"""The watch on rejected messages: it withdraws the trust in a source that keeps sending them, and gives it back."""

from collections.abc import Sequence

import numpy as np

from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import PointQuality, Rejection
from zonewatch.telemetry.rejections import REMEMBERED_S, BatchRows, RejectionRuns
from zonewatch.telemetry.sources import Source

_FORGOTTEN_S = 3600.0
"""Rejections that have led to nothing are forgotten after this long without another."""


class Acceptance:
    def __init__(self, realtime: RealTimeState) -> None:
        self._realtime = realtime
        self.watched: set[Source] = set()
        """The sources with rejections to their name. While there are none, a good message needs no look."""

    def accepted(self, sources: Sequence[Source], arrival: Arrival) -> None:
        for source in self.watched.intersection(sources):
            source.rejections.accept(arrival.topic, has_points=arrival.receipt.points > 0)
            self._judge(source, arrival.now)

    def rejected(self, source: Source, rejection: Rejection, batch: BatchRows | None, arrival: Arrival) -> None:
        """Count a message from which nothing could be taken. `batch` is given where its topic has many points."""
        receipt, runs = arrival.receipt, source.rejections
        if not source.has_delivered and not source.rejected:
            source.has_delivered = self._has_values(source)
        is_unknown = rejection.reason in ("unknown_id", "unknown_topic")
        if source.has_delivered and (arrival.retained or (is_unknown and batch is None)):
            return  # A leftover on the broker, or a bay that the model lacks, says nothing of the other points.
        if batch is None or receipt.spoiled == 1:
            is_minor = receipt.spoiled == receipt.spoiled_measurements == 1 or arrival.topic.endswith("/heartbeat")
            runs.add_single(arrival.topic, rejection, arrival.now, once=is_minor and source.has_delivered)
        else:
            unreadable = not (is_unknown or receipt.spoiled)
            if runs.add_batch(arrival.topic, rejection, arrival.now, unreadable=unreadable) and not receipt.spoiled:
                self._realtime.make_stale(*batch)
        self.watched.add(source)
        self._judge(source, arrival.now)

    def tick(self, now: float) -> None:
        for source in tuple(self.watched):
            last_at = source.rejections.last_at
            if source.rejected:
                heard_since = source.last_message is not None and source.last_message > last_at
                has_points = source.has_delivered or len(source.expected) > 0
                is_over = abs(now - last_at) >= max(REMEMBERED_S, source.limit_s) and (heard_since or not has_points)
            else:
                is_over = abs(now - last_at) >= _FORGOTTEN_S
            if is_over:
                source.rejections = RejectionRuns()
            self._judge(source, now)

    def take_over(self, old: "Acceptance", now: float) -> None:
        for earlier in old.watched:
            if source := self._realtime.sources.get(earlier.name):
                source.rejections = earlier.rejections
                source.has_delivered = earlier.has_delivered
                self.watched.add(source)
                self._judge(source, now)

    def _judge(self, source: Source, now: float) -> None:
        if source.rejections.are_persistent(now) != source.rejected:
            source.rejected = not source.rejected
            source.rejected_for = source.rejections.last.detail
            self._realtime.changed(topology=True)
        if not source.rejections:
            self.watched.discard(source)

    def _has_values(self, source: Source) -> bool:
        realtime = self._realtime
        tables = (
            (realtime.breakers, realtime.breakers.flaw != PointQuality.BAD_QUALITY),
            (realtime.measurements, ~np.isnan(realtime.measurements.last_good)),
            (realtime.groups, realtime.groups.active > 0),
        )
        return any((has_value & (table.source == source.number)).any() for table, has_value in tables)
