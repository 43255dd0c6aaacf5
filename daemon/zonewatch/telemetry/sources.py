"""A source is whatever falls silent as one: a gateway, a substation's RTU, a Sparkplug edge node."""

import math
from collections import deque
from statistics import median

import numpy as np

from zonewatch.grid.arrays import Ints
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.ordering import Timestamps
from zonewatch.telemetry.rejections import RejectionRuns

NATIVE = "scada"
SAME_SCAN_S = 0.25
"""Batches that follow each other this closely are parts of one scan."""
MISSED_BEATS = 3


class Source:
    def __init__(self, name: str, number: int, options: TelemetryOptions, now: float) -> None:
        self.name, self.number, self._options = name, number, options
        self.has_rhythm = False
        self.had_rhythm = False
        """Before a restart, and it has not been heard since."""
        self.silent = False
        self.offline = ""
        """Why it is known to be gone, as in "is offline"."""
        self.rejections = RejectionRuns()
        self.rejected = False
        """Its messages keep being rejected, so none of its points is trusted."""
        self.rejected_for = ""
        self.has_delivered = False
        """It is known to have sent a value that could be read."""
        self.expected: Ints = np.zeros(0, dtype=np.intp)
        """The breakers that it is there to report."""
        self.missing_tags: list[str] = []
        """Those of the point map that its last birth lacked."""
        self.last_message: float | None = None
        self.quiet_since = now
        self.limit_s = options.silent_after_s
        self.offset_s: float | None = None
        """Its clock less ours, by its heartbeats and scans. Delay on the way counts as a slow clock."""
        self.lag_s = options.clock_tolerance_s
        """How far behind ours its clock may be at present."""
        self.ahead = (-math.inf, 0.0)
        """When a report last came from the future, and from how far."""
        self._last_beat = self._last_reading = self._run_start = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=5)
        self._offsets_s: deque[float] = deque(maxlen=3)
        self._stamps = Timestamps(1, options.clock_tolerance_s)

    @property
    def state(self) -> str:
        if self.offline:
            return "offline"
        if self.rejected:
            return "rejected"
        return "silent" if self.silent else "waiting" if self.last_message is None else "alive"

    @property
    def watched(self) -> bool:
        """Whether its silence means anything."""
        return self.has_rhythm or self.had_rhythm

    def overdue(self, now: float) -> bool:
        return self.watched and now - self.quiet_since > self.limit_s

    def beat(self, stamp: float | None, now: float) -> bool:
        """Learn the rhythm and the clock from a message that is sent regularly. True if the clock was set back."""
        if abs(now - self._last_beat) >= SAME_SCAN_S:
            if now > self._last_beat > -math.inf:
                self._gaps_s.append(now - self._last_beat)
            self._run_start = now
        self._last_beat = now
        if len(self._gaps_s) >= 2:
            self.limit_s = max(self._options.silent_after_s, MISSED_BEATS * median(self._gaps_s))
        self.has_rhythm |= len(self._gaps_s) >= 2 or now - self._run_start > self._options.silent_after_s
        return stamp is not None and abs(now - self._last_reading) >= SAME_SCAN_S and self._read_clock(stamp, now)

    def _read_clock(self, stamp: float, now: float) -> bool:
        self._last_reading = now
        self._offsets_s.append(stamp - now)
        if len(self._offsets_s) == self._offsets_s.maxlen:
            self.offset_s = median(self._offsets_s)
            self.lag_s = self._options.clock_tolerance_s + max(0.0, -self.offset_s)
        before = self._stamps.floor.item(0)
        return self._stamps.admit(0, stamp, now, -math.inf) and stamp < before
