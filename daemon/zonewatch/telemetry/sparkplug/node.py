"""The session of one edge node: births, sequence numbers and deaths."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from zonewatch.telemetry.mapping.point import MappedPoint
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import RebirthRequest, Receipt, Refused
from zonewatch.telemetry.sources import Source
from zonewatch.telemetry.sparkplug.payload import decode, rebirth_request, trust_of, value_of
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
    bd_seq: int | None
    next_seq: int
    datatypes: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each device that is born ("" is the node itself), the datatypes by metric name."""
    aliases: dict[int, tuple[str, str]] = field(default_factory=dict)
    waiting: dict[int, _Waiting] = field(default_factory=dict)
    gap_since: float = 0.0
    seen: dict[int, int] = field(default_factory=dict)
    """The hash of the last payload with each sequence number."""
    given_up: set[int] = field(default_factory=set)
    has_lost_messages: bool = False


class EdgeNode:
    def __init__(self, realtime: RealTimeState, group: str, name: str, now: float) -> None:
        self._realtime, self._options = realtime, realtime.options
        self._command_topic = f"{NAMESPACE}{group}/NCMD/{name}"
        self._sources: dict[str, Source] = {"": realtime.source(f"{group}/{name}", now)}
        self._points: dict[str, dict[str, list[MappedPoint]]] = {}
        self._session: _Session | None = None
        self._wants_rebirth = False
        self._last_request = -math.inf
        self._births_due: float | None = now + self._options.snapshot_wait_s

    def add(self, device: str, point: MappedPoint) -> None:
        self._sources[device] = point.source
        self._points.setdefault(device, {}).setdefault(point.tag, []).append(point)

    def receive(self, kind: str, device: str, data: bytes, arrival: Arrival) -> None:
        payload = decode(data)
        if kind == "NDEATH":
            return self._die(payload)
        if not payload.HasField("seq") or payload.seq >= SEQUENCE:
            raise Refused("invalid", "a Sparkplug message needs a seq from 0 to 255")
        if kind == "NBIRTH":
            return self._begin(payload, hash(data), arrival)
        if (session := self._session) is None:
            raise self._unborn("the edge node's birth has not been heard")
        is_past = session.seen.get(payload.seq) == hash(data) or payload.seq in session.given_up
        if is_past and payload.seq != session.next_seq:
            raise Refused("late", f"message {payload.seq} has been taken or given up already")
        if payload.seq in session.waiting:
            self._give_up(session, arrival.now, arrival.receipt)
        session.seen[payload.seq] = hash(data)
        session.gap_since = session.gap_since if session.waiting else arrival.now
        session.waiting[payload.seq] = _Waiting(kind, device, payload, arrival.topic)
        self._drain(session, arrival.now, arrival.receipt)
        if len(session.waiting) > MAX_WAITING:
            self._give_up(session, arrival.now, arrival.receipt)
        self._wants_rebirth |= session.has_lost_messages
        return self._realtime.hear(self._sources[""], arrival)

    def tick(self, now: float, receipt: Receipt) -> None:
        session = self._session
        if session and session.waiting and abs(now - session.gap_since) >= self._options.sparkplug_reorder_s:
            self._give_up(session, now, receipt)
        if self._births_due is not None and now >= self._births_due:
            self._births_due = None
            for device in self._sources.keys() - session.datatypes.keys() if session else [""]:
                self._sources[device].offline = self._sources[device].offline or "has not announced itself"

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
        session = _Session(_bd_seq(payload), (payload.seq + 1) % SEQUENCE, seen={payload.seq: digest})
        _declare(session, "", payload)
        self.end_session()
        self._session, self._births_due = session, arrival.now + self._options.snapshot_wait_s
        self._read(session, "", payload, arrival, is_birth=True)

    def _die(self, payload: Any) -> None:
        if (bd_seq := _bd_seq(payload)) is None:
            raise Refused("invalid", "an NDEATH needs a bdSeq")
        if self._session and self._session.bd_seq not in (None, bd_seq):
            raise Refused("late", f"this is the death of session {bd_seq}, and the node is in {self._session.bd_seq}")
        self.end_session()
        for device, source in self._sources.items():
            source.offline = "" if device else "is offline"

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
        if device and device not in self._sources:
            return
        if kind == "DDEATH":
            session.datatypes.pop(device, None)
            self._sources[device].offline = "is offline"
            self._realtime.lose(self._sources[device])
            return
        if kind == "DBIRTH":
            _declare(session, device, payload)
            self._realtime.lose(self._sources[device])
        elif device not in session.datatypes:
            raise self._unborn("the device's birth has not been heard")
        self._read(session, device, payload, arrival, is_birth=kind == "DBIRTH")

    def _read(self, session: _Session, device: str, payload: Any, arrival: Arrival, *, is_birth: bool) -> None:
        realtime, source = self._realtime, self._sources[device]
        points, datatypes = self._points.get(device, {}), session.datatypes[device]
        source.offline = ""
        realtime.hear(source, arrival)
        if is_birth:
            realtime.forget_times(source)
        for metric in payload.metrics:
            owner, name = device, metric.name
            if not name and metric.HasField("alias"):
                owner, name = session.aliases.get(metric.alias, ("", ""))
            if owner != device or name not in datatypes:
                refusal = self._unborn(f"the metric {name or metric.alias!r} was not in the birth")
                arrival.receipt.reject(refusal.reason, f"{arrival.topic}: {refusal}")
            elif name in points and not metric.is_historical:
                stamp = (metric.timestamp or payload.timestamp) / 1000 or None
                for point in points[name]:
                    try:
                        point.put(realtime, value_of(metric, datatypes[name]), trust_of(metric), stamp, arrival)
                    except Refused as refusal:
                        arrival.receipt.reject(refusal.reason, f"{arrival.topic}: {refusal}")
                    if is_birth and point.quantity == "state":
                        realtime.in_snapshot[point.row] = True

    def _lose_all(self) -> None:
        self._realtime.lose(*self._sources.values())

    def _unborn(self, detail: str) -> Refused:
        self._wants_rebirth = True
        return Refused("no_birth", detail)


def _bd_seq(payload: Any) -> int | None:
    values = (value_of(metric, 0) for metric in payload.metrics if metric.name == "bdSeq")
    return next((value for value in values if type(value) is int), None)


def _declare(session: _Session, device: str, birth: Any) -> None:
    """Note a birth's names, datatypes and aliases, or refuse it whole."""
    aliases = {alias: named for alias, named in session.aliases.items() if named[0] != device}
    for metric in birth.metrics:
        if not metric.name:
            raise Refused("invalid", "every metric of a birth needs a name")
        named = (device, metric.name)
        if metric.HasField("alias") and metric.name != "bdSeq" and aliases.setdefault(metric.alias, named) != named:
            raise Refused("invalid", f"the alias {metric.alias} is given to two metrics of one edge node")
    session.aliases = aliases
    session.datatypes[device] = {metric.name: metric.datatype for metric in birth.metrics}
