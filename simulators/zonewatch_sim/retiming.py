"""Move a recording into the present, at another speed, without changing what the daemon makes of it."""

import math
import re
from bisect import bisect_left

from zonewatch.telemetry.journal import JournalEntry
from zonewatch.telemetry.messages import (
    BELIEVED,
    FIRST_MILLISECONDS,
    BreakerMessage,
    ChannelMessage,
    Message,
    ScanMessage,
    epoch_s,
    parse,
)
from zonewatch.telemetry.receipts import Refused
from zonewatch.telemetry.topics import decode_id

SETTLE_MARGIN_S = 0.5
STEP_S = 1e-5
"""The least distance between two different times: ten times what a `ts` resolves."""
MAX_KNOTS = 200_000
_NATIVE = re.compile(r"/(?:scan|heartbeat|(breaker|channel|relay|measurement)/(.+))$")
_TS = re.compile(rb'"ts"\s*:\s*("[^"]*"|[-+.\deE]+)')


class Pace:
    """When each message is due. The settle time after a switching always passes in real time.

    So what stood long enough for advice in the recording does so at any speed, and a reclose stays a reclose.
    """

    def __init__(self, speed: float, settle_s: float, tolerance_s: float) -> None:
        self._speed, self._tolerance_s = speed, tolerance_s
        self._hold_s = settle_s + SETTLE_MARGIN_S if settle_s and speed != 1 else 0.0
        self._anchor: tuple[float, float, float] | None = None
        """A time of the recording, when it was played, and how long real time goes on from there."""
        self._positions: dict[str, str | None] = {}
        self._newest = -math.inf

    def due(self, time: float, now: float) -> float:
        if self._anchor is None:
            self._anchor = (time, now, 0.0)
        recorded, played, hold_s = self._anchor
        return played + min(time - recorded, hold_s) + max(time - recorded - hold_s, 0.0) / self._speed

    def sent(self, entry: JournalEntry, now: float) -> None:
        if self._hold_s and self._switches(entry):
            self._anchor = (entry.time, now, self._hold_s)

    def _switches(self, entry: JournalEntry) -> bool:
        """Whether it may change a position. Where the daemon may not believe a report, the position is unknown here."""
        found = _NATIVE.search(entry.topic)
        is_single = found is not None and found[1] in ("breaker", "channel")
        if not found or not (is_single or b'"breakers"' in entry.payload or b'"channels"' in entry.payload):
            return False
        try:
            message = _parse_states(found[1], entry.payload)
        except Refused:
            return False
        stamp = epoch_s(message.ts)
        timely = stamp is None or self._newest <= stamp <= entry.time + self._tolerance_s
        if timely:
            self._newest = max(self._newest, entry.time - self._tolerance_s) if stamp is None else stamp
        reported: dict[str, str | None] = (
            {**message.breakers, **message.channels}
            if isinstance(message, ScanMessage)
            else {decode_id(found[2]): message.state}
        )
        news = dict(reported.items() - self._positions.items())
        self._positions |= news if timely and message.quality in BELIEVED else dict.fromkeys(news, "unknown")
        return bool(news)


def _parse_states(kind: str | None, payload: bytes) -> BreakerMessage | ChannelMessage | ScanMessage:
    if kind == "breaker":
        return parse(BreakerMessage, payload)
    return parse(ChannelMessage, payload) if kind == "channel" else parse(ScanMessage, payload)


class Restamper:
    """Rewrites `ts` on the native topics. Times keep their order, and the newest keeps its distance from the clock."""

    def __init__(self, tolerance_s: float) -> None:
        self._tolerance_s = tolerance_s
        self._recorded: list[float] = []
        self._played: list[float] = []

    def payload(self, entry: JournalEntry, now: float) -> bytes:
        found = _NATIVE.search(entry.topic) and _TS.search(entry.payload)
        if not found:
            return entry.payload
        try:
            stamp = epoch_s(parse(Message, b"{%s}" % found[0]).ts)
        except Refused:
            return entry.payload
        moved = max(self._move(stamp or 0.0, entry.time, now), 0.0)
        return b"%s%.6f%s" % (entry.payload[: found.start(1)], moved, entry.payload[found.end(1) :])

    def _move(self, stamp: float, arrival: float, now: float) -> float:
        recorded, played = self._recorded, self._played
        if stamp > arrival + self._tolerance_s:
            return min(now + stamp - arrival, FIRST_MILLISECONDS - 1)
        place = bisect_left(recorded, stamp)
        if place == len(recorded):
            if place > MAX_KNOTS:
                del recorded[: place // 2], played[: place // 2]
            played.append(max(now + stamp - arrival, played[-1] + STEP_S if played else -math.inf))
            recorded.append(stamp)
            return played[-1]
        if recorded[place] == stamp or place == 0:
            return played[place] - (recorded[place] - stamp)
        share = (recorded[place] - stamp) / (recorded[place] - recorded[place - 1])
        return played[place] - max(share * (played[place] - played[place - 1]), STEP_S / 5)
