"""One row of the point map: how a raw value and its quality become a point. Nothing is guessed from a number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, get_args

from zonewatch.telemetry.mapping.paths import JsonPath
from zonewatch.telemetry.messages import BELIEVED, LARGEST_VALUE, MAX_GROUPS, Quality
from zonewatch.telemetry.points import Reading
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import Refused
from zonewatch.telemetry.sources import Source

# The quality descriptor of IEC 60870-5-101 and -104. A substituted value (0x20) is an operator's, and is believed.
INVALID, NOT_TOPICAL, BLOCKED, OVERFLOW = 0x80, 0x40, 0x10, 0x01
OPC_GOOD = 0xC0

_ON, _OFF = ("1", "true", "on"), ("0", "false", "off")
CODINGS: dict[str, dict[str, int]] = {
    "words": {word: Reading[word.upper()] for word in ("open", "closed", "intermediate", "faulty")},
    "single": dict.fromkeys(_ON, Reading.CLOSED) | dict.fromkeys(_OFF, Reading.OPEN),
    "double": {str(number): Reading(number) for number in range(4)},
}
_ONLINE = dict.fromkeys((*_ON, "online", "connected"), True) | dict.fromkeys((*_OFF, "offline", "disconnected"), False)


class Trust(Enum):
    GOOD = "good"
    STALE = "stale"
    BAD = "bad"


_QUALITY_WORDS = {word: Trust.GOOD if word in BELIEVED else Trust.BAD for word in get_args(Quality)}
_QUALITY_WORDS |= {"stale": Trust.STALE, "true": Trust.GOOD, "false": Trust.BAD}


@dataclass(frozen=True, slots=True)
class PayloadLayout:
    """Where a value, its time and its quality stand in a JSON payload, or in each entry of a batch."""

    value: JsonPath = ()
    time: JsonPath | None = None
    quality: JsonPath | None = None
    entries: JsonPath | None = None
    tag: JsonPath | None = None
    batch_time: JsonPath | None = None
    time_required: bool = False
    quality_required: bool = False
    """What the map names itself must be there: a misspelt path must not pass as good quality."""


@dataclass(frozen=True, slots=True)
class MappedPoint:
    topic: str
    tag: str
    format: str
    layout: PayloadLayout
    quantity: str
    label: str
    row: int
    """In the table of its kind: breakers, measurements or groups. It is -1 for a source, or a relay at a tap."""
    source: Source
    readings: Mapping[str, int]
    """For a state: what each raw value means."""
    quality_bits: str
    gain: float
    offset: float
    """The value in our unit and sign is gain * raw + offset."""

    @property
    def is_measurement(self) -> bool:
        return self.quantity not in ("state", "active_group", "heartbeat", "online")

    def trust(self, quality: Any) -> Trust:
        if type(quality) is bool:
            return Trust.GOOD if quality else Trust.BAD
        word = raw_word(quality)
        if word in _QUALITY_WORDS:
            return _QUALITY_WORDS[word]
        if not (self.quality_bits and word.isdecimal() and len(word) < 12):
            raise Refused("invalid", f"{self.label}: what the quality {word[:40]!r} means is not in the point map")
        bits = int(word)
        if self.quality_bits == "opc":
            return Trust.GOOD if bits & OPC_GOOD == OPC_GOOD else Trust.BAD
        if bits > 0xFF or bits & INVALID or (bits & OVERFLOW and self.is_measurement):
            return Trust.BAD
        return Trust.STALE if bits & (NOT_TOPICAL | BLOCKED) else Trust.GOOD

    def put(self, realtime: RealTimeState, raw: Any, trust: Trust, stamp: float | None, arrival: Arrival) -> None:
        """Raises Refused, with nothing changed, for a value that the row cannot read. None is bad quality."""
        source, good = self.source, trust is Trust.GOOD and raw is not None
        if self.quantity == "state":
            realtime.put_breaker(self.row, self._reading(raw, trust), stamp, source, arrival)
        elif self.quantity == "active_group":
            if self.row >= 0:
                realtime.put_group(self.row, self._group(raw) if good else 0, stamp, source, arrival)
        elif self.quantity == "heartbeat":
            if trust is not Trust.GOOD:
                return
            realtime.beat(source, stamp, arrival, promised=True)
        elif self.quantity == "online":
            source.offline = "" if good and self._word(raw, _ONLINE) else "is offline"
            if source.offline:
                realtime.lose(source)
                return
        else:
            value = self._number(raw) if good else math.nan
            realtime.put_value(self.row, value if abs(value) <= LARGEST_VALUE else None, stamp, source, arrival)
        realtime.hear(source, arrival)

    def spoil(self, realtime: RealTimeState, stamp: float | None, arrival: Arrival) -> None:
        """Give the point bad quality, since its report cannot be read or is missing."""
        if self.row >= 0:
            tables = {"state": realtime.breakers, "active_group": realtime.groups}
            realtime.spoil(tables.get(self.quantity, realtime.measurements), self.row, stamp, self.source, arrival)

    def _reading(self, raw: Any, trust: Trust) -> int:
        is_octet = self.quality_bits == "iec104" and self.layout.quality is None
        if is_octet and trust is Trust.GOOD and (word := raw_word(raw)).isdecimal():
            # The whole SIQ or DIQ octet: quality in the high bits, position in the low ones.
            trust, raw = self.trust(word), int(word) & 0x0F
        if trust is not Trust.GOOD or raw is None:
            return Reading.STALE if trust is Trust.STALE else Reading.BAD
        return int(self._word(raw, self.readings))

    def _word(self, raw: Any, meanings: Mapping[str, Any]) -> Any:
        if (word := raw_word(raw)) not in meanings:
            raise Refused("invalid", f"{self.label}: {word[:40]!r} is none of {', '.join(meanings)}")
        return meanings[word]

    def _number(self, raw: Any) -> float:
        try:
            if type(raw) is not bool and not (type(raw) is str and "_" in raw):
                return self.gain * float(raw) + self.offset
        except (ValueError, TypeError, OverflowError):
            pass
        raise Refused("invalid", f"{self.label}: {raw_word(raw)[:40]!r} is not a number")

    def _group(self, raw: Any) -> int:
        group = self._number(raw)
        if not (1 <= group <= MAX_GROUPS and group.is_integer()):
            raise Refused("invalid", f"{self.label}: a group is a whole number from 1 to {MAX_GROUPS}, not {group:g}")
        return int(group)


def raw_word(raw: Any) -> str:
    """A raw value as the map spells it, so that 1, 1.0 and "1" are alike, and so are true and "TRUE"."""
    if isinstance(raw, dict | list):
        return "{...}" if isinstance(raw, dict) else "[...]"
    if isinstance(raw, int) and abs(raw) > 1e30:
        return "a huge number"
    word = str(raw).strip().lower()
    return word[:-2] if word.endswith(".0") and word[:-2].isdecimal() else word
