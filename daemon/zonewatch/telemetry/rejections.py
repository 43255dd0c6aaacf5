"""When a source's messages count as being rejected again and again, and when that is over."""

import math
from collections import deque
from typing import NamedTuple

from zonewatch.grid.arrays import Ints
from zonewatch.telemetry.receipts import Rejection

IN_A_ROW = 3
RELAPSES = 5
"""So many unreadable batches within REMEMBERED_S count, even with good ones between them."""
REMEMBERED_S = 60.0
MAX_TOPICS = 100


class BatchRows(NamedTuple):
    """The points that the messages of one topic carry."""

    breakers: Ints
    measurements: Ints


class RejectionRuns:
    """The messages of one source from which nothing could be taken, and that no good one has made up for."""

    def __init__(self) -> None:
        self.last = Rejection("invalid", "")
        self.last_at = -math.inf
        self._singles: dict[str, int] = {}
        self._batches: dict[str, int] = {}
        self._relapses: deque[float] = deque(maxlen=RELAPSES)

    def __bool__(self) -> bool:
        return bool(self._singles or self._batches or self._relapses)

    def add_single(self, topic: str, rejection: Rejection, now: float, *, once: bool) -> None:
        """Count a message of one point. With `once` its topic counts once, however often it is rejected."""
        self.last, self.last_at = rejection, now
        if topic in self._singles or len(self._singles) < MAX_TOPICS:
            self._singles[topic] = 1 if once else self._singles.get(topic, 0) + 1

    def add_batch(self, topic: str, rejection: Rejection, now: float, *, unreadable: bool) -> bool:
        """Count a message of many points. True if its topic has now been rejected IN_A_ROW times."""
        self.last, self.last_at = rejection, now
        if unreadable and topic not in self._batches:
            self._relapses.append(now)
        self._batches[topic] = self._batches.get(topic, 0) + 1
        return self._batches[topic] >= IN_A_ROW

    def accept(self, topic: str, *, has_points: bool) -> None:
        """Note a good message. A heartbeat makes up for no point, and only a batch makes up for its like."""
        self._batches.pop(topic, None)
        self._singles.pop(topic, None)
        if has_points:
            self._singles.clear()

    def are_persistent(self, now: float) -> bool:
        relapsing = len(self._relapses) == RELAPSES and abs(now - self._relapses[0]) < REMEMBERED_S
        in_a_row = max([sum(self._singles.values()), *self._batches.values()])
        return relapsing or in_a_row >= IN_A_ROW
