"""Our own topics, under PREFIX/NAME/."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from itertools import repeat
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError
from pydantic_core import from_json, to_json

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.telemetry.limits import RateLimit, check_nesting
from zonewatch.telemetry.messages import (
    BELIEVED,
    LARGEST_VALUE,
    BreakerMessage,
    ChannelMessage,
    HeartbeatMessage,
    MeasurementMessage,
    Message,
    RelayMessage,
    ScanMessage,
    epoch_s,
    parse,
    refusal_of,
)
from zonewatch.telemetry.points import CHANNEL_READINGS, READINGS, PointTable, Reading, is_at_tap
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import Refused
from zonewatch.telemetry.rejections import BatchRows
from zonewatch.telemetry.sources import Source
from zonewatch.telemetry.stamps import read_stamp
from zonewatch.telemetry.topics import decode_id

FILTERS = (("scan", 1), ("heartbeat", 0), ("breaker/#", 1), ("channel/#", 1), ("relay/#", 1), ("measurement/#", 0))
"""Scans come first, so that a retained change lands on top of a retained scan."""

_NONE = np.zeros(0, dtype=np.intp)
M = TypeVar("M", bound=Message)
_SCAN_READINGS: dict[str, Mapping[Any, int]] = {"breaker": READINGS, "channel": {None: Reading.BAD} | CHANNEL_READINGS}


def is_native(topic: str, root: str) -> bool:
    """Whether FILTERS covers the topic."""
    path = topic.removeprefix(root)
    return topic.startswith(root) and any(name in (path, path.partition("/")[0] + "/#") for name, _ in FILTERS)


class NativeTopics:
    def __init__(self, realtime: RealTimeState, source: Source, rate: RateLimit) -> None:
        self._realtime, self._source, self._rate = realtime, source, rate
        self._breaker_rows, self._point_rows = realtime.grid.breakers.switchgear_index, realtime.points.index
        self._channel_rows = realtime.grid.breakers.channel_index
        self._scanned = np.zeros(len(realtime.grid.breakers), dtype=bool)
        self._most_unknown = Counter[str]()
        """By part of a scan, the most unknown ids that one has held."""

    def batch_rows(self, path: str) -> BatchRows | None:
        """The points that a rejected scan may have changed; None for any other topic."""
        if path != "scan":
            return None
        return BatchRows(np.flatnonzero(self._scanned), np.flatnonzero(self._metered()))

    def _metered(self) -> Bools:
        """Per measuring point: it was last reported on these topics."""
        return np.asarray(self._realtime.measurements.source == self._source.number)

    def receive(self, path: str, payload: bytes, arrival: Arrival) -> None:
        """`path` is the topic after PREFIX/NAME/."""
        kind, _, name = path.partition("/")
        if kind == "measurement":
            self._measurement(_row(self._point_rows, name, "measuring point"), payload, arrival)
        elif kind == "breaker":
            self._breaker(_row(self._breaker_rows, name, "breaker"), payload, arrival)
        elif kind == "channel":
            self._channel(_row(self._channel_rows, name, "channel"), payload, arrival)
        elif kind == "relay":
            if not is_at_tap(self._realtime.grid, decode_id(name)):
                self._relay(_row(self._realtime.groups.index, name, "relay"), payload, arrival)
        elif path == "scan":
            self._scan(self._parse(ScanMessage, payload, arrival), arrival)
        elif path == "heartbeat":
            stamp = epoch_s(self._parse(HeartbeatMessage, payload, arrival).ts)
            self._realtime.beat(self._source, stamp, arrival, promised=True)
        else:
            raise Refused("unknown_topic", "the topics are breaker, channel, measurement, relay, scan and heartbeat")
        self._realtime.hear(self._source, arrival)

    def _parse(self, model: type[M], payload: bytes, arrival: Arrival) -> M:
        """Parse strictly. Failing that, read a local time, and let each bad value of a scan spoil only its point."""
        options = self._realtime.options
        check_nesting(payload, options.max_nesting)
        try:
            return model.__pydantic_validator__.validate_json(payload)  # type: ignore[no-any-return]
        except ValidationError as error:
            refusal = refusal_of(error)
            places = [problem["loc"] for problem in error.errors(include_url=False, include_input=False)]
        if () in places:
            raise refusal
        document = from_json(payload)
        if any(place[0] == "ts" for place in places) and isinstance(time := document["ts"], str) and ":" in time:
            document["ts"] = read_stamp(time, options.time_zone, arrival.now, "ts")
        bad = list(dict.fromkeys(place[:2] for place in places if place[0] != "ts" and len(place) > 1))
        for part, name in bad:
            document[part][name] = None
        message = parse(model, to_json(document))
        if bad:
            more = f" and {len(bad) - 1} more" if len(bad) > 1 else ""
            detail = f"{bad[0][0]}: the value of {str(bad[0][1])[:80]!r}{more} cannot be read"
            arrival.receipt.reject("invalid", f"{arrival.topic}: {detail}")
            arrival.receipt.spoiled += len(bad)
            arrival.receipt.spoiled_measurements += sum(part == "measurements" for part, _ in bad)
        return message

    def _report(self, model: type[M], table: PointTable, row: int, payload: bytes, arrival: Arrival) -> M:
        """Parse the message of one point, which is of bad quality if that fails."""
        try:
            return self._parse(model, payload, arrival)
        except Refused:
            stamp = None
            with suppress(Refused):
                stamp = epoch_s(self._parse(Message, payload, arrival).ts)
            self._realtime.spoil(table, row, stamp, self._source, arrival)
            raise

    def _measurement(self, row: int, payload: bytes, arrival: Arrival) -> None:
        if self._rate.exceeded and not arrival.retained:
            self._realtime.miss_value(row)
            raise self._rate.drop(arrival.now)
        message = self._report(MeasurementMessage, self._realtime.measurements, row, payload, arrival)
        value = message.value if message.quality in BELIEVED else None
        self._realtime.put_value(row, value, epoch_s(message.ts), self._source, arrival)

    def _breaker(self, row: int, payload: bytes, arrival: Arrival) -> None:
        message = self._report(BreakerMessage, self._realtime.breakers, row, payload, arrival)
        reading = READINGS[message.state] if message.quality in BELIEVED else _unbelieved(message.quality)
        self._realtime.put_breaker(row, reading, epoch_s(message.ts), self._source, arrival)

    def _channel(self, row: int, payload: bytes, arrival: Arrival) -> None:
        message = self._report(ChannelMessage, self._realtime.breakers, row, payload, arrival)
        reading = CHANNEL_READINGS[message.state] if message.quality in BELIEVED else _unbelieved(message.quality)
        self._realtime.put_breaker(row, reading, epoch_s(message.ts), self._source, arrival)

    def _relay(self, row: int, payload: bytes, arrival: Arrival) -> None:
        message = self._report(RelayMessage, self._realtime.groups, row, payload, arrival)
        group = message.active_group if message.quality in BELIEVED else 0
        self._realtime.put_group(row, group, epoch_s(message.ts), self._source, arrival)

    def _scan(self, scan: ScanMessage, arrival: Arrival) -> None:
        if not scan.model_fields_set & {"breakers", "channels", "measurements"}:
            raise Refused("invalid", "a scan holds breakers, channels or measurements")
        realtime, stamp, believed = self._realtime, epoch_s(scan.ts), scan.quality in BELIEVED
        known = False
        for what, index, states in (
            ("breaker", self._breaker_rows, scan.breakers),
            ("channel", self._channel_rows, scan.channels),
        ):
            if not states:
                continue
            rows = _rows(index, states, what, arrival)
            readings = np.fromiter(map(_SCAN_READINGS[what].__getitem__, states.values()), np.intp, len(rows))
            if not believed:
                readings[:] = _unbelieved(scan.quality)
            known = known or bool((rows >= 0).any())
            arrival.receipt.no_known_breaker |= what == "breaker" and not known
            if what == "breaker" and self._seems_renamed(what, rows, self._scanned):
                realtime.make_stale(self._scanned, _NONE)
            self._scanned[rows[rows >= 0]] = True
            realtime.put_breakers(rows[rows >= 0], readings[rows >= 0], stamp, self._source, arrival)
        if scan.measurements:
            rows = _rows(self._point_rows, scan.measurements, "measuring point", arrival)
            values = np.array(list(scan.measurements.values()), dtype=float)
            if (absurd := np.abs(values) > LARGEST_VALUE).any():
                name = list(scan.measurements)[int(absurd.argmax())]
                arrival.receipt.reject("invalid", f"{arrival.topic}: {name!r} is beyond ±{LARGEST_VALUE:g}")
                arrival.receipt.spoiled += int(absurd.sum())
                arrival.receipt.spoiled_measurements += int(absurd.sum())
            values[absurd | (not believed)] = np.nan
            known = known or bool((rows >= 0).any())
            if (rows < 0).any():
                metered = self._metered()
                if self._seems_renamed("measurement", rows, metered):
                    realtime.make_stale(_NONE, metered)
            realtime.beat(self._source, stamp, arrival, promised=False)
            realtime.put_values(rows[rows >= 0], values[rows >= 0], stamp, self._source, arrival)
        if known and not arrival.receipt.points:
            raise Refused("late", "newer reports have been taken already")

    def _seems_renamed(self, part: str, rows: Ints, reported: Bools) -> bool:
        """Whether unknown ids have newly come for half the points reported so far, which may never be heard again."""
        unknown, before = int(np.count_nonzero(rows < 0)), self._most_unknown[part]
        self._most_unknown[part] = max(before, unknown)
        return unknown > before and 2 * (unknown - before) >= int(np.count_nonzero(reported))


def _unbelieved(quality: str) -> int:
    return Reading.STALE if quality == "stale" else Reading.BAD


def _row(index: Mapping[str, int], level: str, what: str) -> int:
    name = decode_id(level) if "%" in level else level
    if (row := index.get(name)) is None:
        raise Refused("unknown_id", f"the grid has no {what} {name!r}")
    return row


def _rows(index: Mapping[str, int], names: Mapping[str, object], what: str, arrival: Arrival) -> Ints:
    """Row numbers, with -1 for unknown ids: a model that lags the SCADA by one bay must not blind us to the rest."""
    rows = np.fromiter(map(index.get, names, repeat(-1)), np.intp, len(names))
    if unknown := np.count_nonzero(rows < 0):
        first = next(name for name in names if name not in index)
        more = f" and {unknown - 1} more" if unknown > 1 else ""
        arrival.receipt.reject("unknown_id", f"{arrival.topic}: the grid has no {what} {first[:80]!r}{more}")
    return rows
