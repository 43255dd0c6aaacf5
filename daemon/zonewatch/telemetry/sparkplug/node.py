"""The session of one edge node: births, sequence numbers and deaths."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from zonewatch.telemetry.mapping.point import MappedPoint
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import RebirthRequest, Receipt, Refused
from zonewatch.telemetry.sources import Source
from zonewatch.telemetry.sparkplug.births import Birth
from zonewatch.telemetry.sparkplug.payload import rebirth_request, unpack, value_of
from zonewatch.telemetry.sparkplug.topics import NAMESPACE

SEQUENCE = 256
MAX_WAITING = 64
"""Messages held behind a gap. With more, the numbers could wrap and be mistaken for each other."""


class _Waiting(NamedTuple):
    kind: str
    device: str
    payload: Any
    topic: str


@dataclass
class _Session:
    next_seq: int
    births: dict[str, Birth]
    """For each device that is born; "" is the node itself."""
    waiting: dict[int, _Waiting] = field(default_factory=dict)
    gap_since: float = 0.0
    seen: dict[int, int] = field(default_factory=dict)
    """The hash of the last payload with each sequence number."""
    given_up: set[int] = field(default_factory=set)
    has_lost_messages: bool = False
    presumed_dead_at: float | None = None
    """When a death that may be an older session's will count, unless the node is heard before."""


class EdgeNode:
    def __init__(self, realtime: RealTimeState, group: str, name: str, now: float) -> None:
        self._realtime, self._options = realtime, realtime.options
        self._command_topic = f"{NAMESPACE}{group}/NCMD/{name}"
        self.sources: dict[str, Source] = {"": realtime.source(f"{group}/{name}", now)}
        self._points: dict[str, dict[str, list[MappedPoint]]] = {}
        self._session: _Session | None = None
        self._wants_rebirth = False
        self._last_request = -math.inf
        self._births_due: float | None = now + self._options.snapshot_wait_s

    def add(self, device: str, point: MappedPoint) -> None:
        self.sources[device] = point.source
        self._points.setdefault(device, {}).setdefault(point.tag, []).append(point)

    def receive(self, kind: str, device: str, data: bytes, arrival: Arrival) -> None:
        if kind == "NDEATH":
            return self._hear_death(data, arrival.now)
        payload = unpack(data, self._options.max_payload_bytes)
        if kind == "DDEATH" and not payload.HasField("seq"):
            return self._lose_device(device)
        if not payload.HasField("seq") or payload.seq >= SEQUENCE:
            raise Refused("invalid", "a Sparkplug message needs a seq from 0 to 255")
        if kind == "NBIRTH":
            return self._begin(payload, hash(data), arrival)
        if (session := self._session) is None:
            raise self._unborn("the edge node's birth has not been heard")
        is_past = session.seen.get(payload.seq) == hash(data) or payload.seq in session.given_up
        if is_past and payload.seq != session.next_seq:
            raise Refused("late", f"message {payload.seq} has been taken or given up already")
        session.presumed_dead_at = None
        self.sources[""].offline = ""
        if payload.seq in session.waiting:
            self._give_up(session, arrival.now, arrival.receipt)
        session.seen[payload.seq] = hash(data)
        session.gap_since = session.gap_since if session.waiting else arrival.now
        session.waiting[payload.seq] = _Waiting(kind, device, payload, arrival.topic)
        self._drain(session, arrival.now, arrival.receipt)
        if len(session.waiting) > MAX_WAITING:
            self._give_up(session, arrival.now, arrival.receipt)
        self._wants_rebirth |= session.has_lost_messages
        return self._realtime.hear(self.sources[""], arrival)

    def tick(self, now: float, receipt: Receipt) -> None:
        session = self._session
        if session and session.waiting and abs(now - session.gap_since) >= self._options.sparkplug_reorder_s:
            self._give_up(session, now, receipt)
        if session and session.presumed_dead_at is not None and now >= session.presumed_dead_at:
            # The session is kept: if the node was only quiet, its next data can still be read.
            session.presumed_dead_at = None
            session.has_lost_messages = True
            self._go_offline()
        if self._births_due is not None and now >= self._births_due:
            self._births_due = None
            for device in self.sources.keys() - session.births.keys() if session else [""]:
                self.sources[device].offline = self.sources[device].offline or "has not announced itself"

    def requests(self, now: float) -> list[RebirthRequest]:
        rested = abs(now - self._last_request) >= self._options.sparkplug_rebirth_every_s
        if not (self._wants_rebirth and rested and self._options.sparkplug_rebirth):
            return []
        self._wants_rebirth, self._last_request = False, now
        return [RebirthRequest(self._command_topic, rebirth_request(now), 0, False)]

    def await_birth(self, now: float) -> None:
        self._wants_rebirth, self._last_request = self._session is None, -math.inf
        self._births_due = now + self._options.snapshot_wait_s

    def end_session(self) -> None:
        self._session, self._wants_rebirth = None, False
        self._lose_all()

    def _begin(self, payload: Any, digest: int, arrival: Arrival) -> None:
        self.end_session()
        session = _Session((payload.seq + 1) % SEQUENCE, {"": Birth(payload)}, seen={payload.seq: digest})
        self._session, self._births_due = session, arrival.now + self._options.snapshot_wait_s
        self._read(session, "", payload, arrival, is_birth=True)

    def _hear_death(self, data: bytes, now: float) -> None:
        """End the session, or ask the node whether it lives where the death may be that of an older one.

        Some libraries send a bdSeq that is off by one, which looks just like the late will of the session before.
        """
        if session := self._session:
            birth = session.births[""]
            try:
                bd_seq = birth.bd_seq_in(unpack(data, self._options.max_payload_bytes))
                is_certain = bool(data) and (bd_seq is None or birth.bd_seq in (None, bd_seq))
            except Refused:
                is_certain = False
            if not is_certain:
                self._wants_rebirth = True
                session.presumed_dead_at = session.presumed_dead_at or now + self._options.sparkplug_reorder_s
                return
        self.end_session()
        self._go_offline()

    def _go_offline(self) -> None:
        self._lose_all()
        for device, source in self.sources.items():
            source.offline = "" if device else "is offline"

    def _lose_device(self, device: str) -> None:
        if self._session:
            self._session.births.pop(device, None)
        if source := self.sources.get(device):
            source.offline = "is offline"
            self._realtime.lose(source)

    def _drain(self, session: _Session, now: float, receipt: Receipt) -> None:
        while (message := session.waiting.pop(session.next_seq, None)) is not None:
            session.given_up.discard(session.next_seq)
            session.next_seq = (session.next_seq + 1) % SEQUENCE
            try:
                self._apply(session, message, Arrival(message.topic, now, False, receipt))
            except Refused as refusal:
                receipt.reject(refusal.reason, f"{message.topic}: {refusal}")

    def _give_up(self, session: _Session, now: float, receipt: Receipt) -> None:
        """Stop waiting for missing messages. They may have changed any point, so only what came after is current."""
        while session.waiting:
            self._lose_all()
            while session.next_seq not in session.waiting:
                session.given_up.add(session.next_seq)
                session.next_seq = (session.next_seq + 1) % SEQUENCE
            self._drain(session, now, receipt)
        session.has_lost_messages = self._wants_rebirth = True

    def _apply(self, session: _Session, message: _Waiting, arrival: Arrival) -> None:
        kind, device, payload, _ = message
        if device and device not in self.sources:
            return
        if kind == "DDEATH":
            self._lose_device(device)
            return
        if kind == "DBIRTH":
            # Its older birth ends here, even if this one is refused: the aliases may have changed.
            session.births.pop(device, None)
            self._realtime.lose(self.sources[device])
            session.births[device] = Birth(payload)
        elif device not in session.births:
            raise self._unborn("the device's birth has not been heard")
        self._read(session, device, payload, arrival, is_birth=kind == "DBIRTH")

    def _read(self, session: _Session, device: str, payload: Any, arrival: Arrival, *, is_birth: bool) -> None:
        realtime, source = self._realtime, self.sources[device]
        points, birth = self._points.get(device, {}), session.births[device]
        source.offline = ""
        realtime.hear(source, arrival)
        if is_birth:
            realtime.forget_times(source)
            source.missing_tags = [tag for tag in points if tag not in birth.datatypes]
            for tag in source.missing_tags:
                for point in points[tag]:
                    point.spoil(realtime, None, Arrival(arrival.topic, arrival.now, False, Receipt()))
        for name, metric, trust, timestamp_ms, is_historical in birth.named(payload):
            if name not in birth.datatypes:
                refusal = self._unborn(f"the metric {name!r} was not in the birth")
                arrival.receipt.reject(refusal.reason, f"{arrival.topic}: {refusal}")
            elif name in points and not is_historical:
                stamp = timestamp_ms / 1000 or None
                for point in points[name]:
                    try:
                        point.put(realtime, value_of(metric, birth.datatypes[name]), trust, stamp, arrival)
                    except Refused as refusal:
                        arrival.receipt.reject(refusal.reason, f"{arrival.topic}: {refusal}")
                        point.spoil(realtime, stamp, arrival)
                    if is_birth and point.quantity == "state":
                        realtime.in_snapshot[point.row] = True

    def _lose_all(self) -> None:
        self._realtime.lose(*self.sources.values())

    def _unborn(self, detail: str) -> Refused:
        self._wants_rebirth = True
        return Refused("no_birth", detail)
