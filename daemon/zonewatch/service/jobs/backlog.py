"""The backlog of a study: the changes of its inputs that no finished run covers, and whether they are overdue."""

import math

STEADY_S = 60.0


class Backlog:
    """Times are monotonic seconds.

    A study that is late once is back as soon as it has caught up. One that is late again within `STEADY_S` stays
    overdue until it has kept up for that long, so that a grid too large for its limit does not flicker.
    """

    def __init__(self) -> None:
        self._deadlines: dict[int, float] = {}
        self._was_late = False
        self._relapsed = False
        self._last_late = -math.inf

    def owe(self, revision: int, deadline: float) -> None:
        """Note that a run must have covered this revision by then."""
        self._deadlines[revision] = min(deadline, self._deadlines.get(revision, math.inf))

    def cover(self, revision: int) -> None:
        """Note a finished run of this revision."""
        self._deadlines = {owed: deadline for owed, deadline in self._deadlines.items() if owed > revision}

    def late_s(self, now: float) -> float:
        return max(0.0, now - min(self._deadlines.values(), default=now))

    def is_overdue(self, now: float) -> bool:
        is_late = self.late_s(now) > 0
        is_recent = now - self._last_late < STEADY_S
        if is_late and not self._was_late:
            self._relapsed = is_recent
        if is_late:
            self._last_late = now
        self._was_late = is_late
        return is_late or (self._relapsed and is_recent)
