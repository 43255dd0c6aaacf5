"""Limits on nesting and rate."""

import math
import re

import numpy as np

from zonewatch.telemetry.receipts import Refused

_ESCAPED = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def check_nesting(payload: bytes, max_depth: int) -> None:
    """Refuse JSON that nests deeper than `max_depth`, without parsing it."""
    if payload.count(b"{") + payload.count(b"[") <= max_depth:
        return
    marks = np.frombuffer(_ESCAPED.sub(b"", payload).translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    quote = marks == ord('"')
    brackets = marks[~(quote | np.logical_xor.accumulate(quote))]
    opens = (brackets == ord("{")) | (brackets == ord("["))
    if np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0) > max_depth:
        raise Refused("too_deep", f"the JSON nests deeper than {max_depth} levels (telemetry.max_nesting)")


class RateLimit:
    """Counts the messages of each second."""

    def __init__(self, max_per_s: int) -> None:
        self.max_per_s = max_per_s
        self.exceeded = False
        self.last_drop = -math.inf
        self._start = -math.inf
        self._count = 0

    def count(self, now: float) -> None:
        if not 0 <= now - self._start < 1:
            self._start, self._count = now, 0
        self._count += 1
        self.exceeded = self._count > self.max_per_s

    def drop(self, now: float) -> Refused:
        self.last_drop = now
        return Refused("rate_limit", f"more than {self.max_per_s} messages a second (telemetry.max_messages_per_s)")
