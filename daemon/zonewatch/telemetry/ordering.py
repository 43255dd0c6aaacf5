"""Which of two reports on a point is the newer, when clocks cannot be relied on.

A report is late if its time is before the point's `floor`, the time of the last report taken. Equal times keep their
order of arrival. Three rules keep a wrong clock from locking a point:

- A report with no time is always taken. It raises the floor only to the earliest time that "now" could be there.
- A time ahead of our clock never becomes the floor. It is compared only with other such times shortly before it.
- Late reports whose times keep pace with our clock, with no timely one between them, show a clock that was set back.
  A backlog runs faster than our clock, and a repeated message stands still.
"""

from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Ints

SAME_WRONG_CLOCK_S = 60.0


class Timestamps:
    def __init__(self, size: int, tolerance_s: float) -> None:
        self.floor = np.full(size, -np.inf)
        self._tolerance_s = tolerance_s
        self._ahead = np.full(size, -np.inf)
        self._late_since = np.full(size, np.nan)
        self._late_lag_s = np.zeros(size)

    def admit(self, row: int, stamp: float | None, now: float, earliest_now: float) -> bool:
        """Whether to take a report. The usual cases are spelt out for speed; `admit_many` is the whole rule."""
        floor, latest = self.floor.item(row), now + self._tolerance_s
        if stamp is None and floor <= latest:
            self.floor[row] = max(floor, earliest_now)
        elif stamp is not None and floor <= stamp <= latest:
            self.floor[row] = stamp
        else:
            return bool(self.admit_many(np.array([row]), stamp, now, earliest_now)[0])
        self._late_since[row] = np.nan
        return True

    def admit_many(self, rows: Ints, stamp: float | None, now: float, earliest_now: float) -> Bools:
        floor, latest = self.floor[rows], now + self._tolerance_s
        floor[floor > latest] = -np.inf  # Our own clock was set back.
        if stamp is None:
            taken = np.ones(len(rows), dtype=bool)
        else:
            ahead = self._ahead[rows] if stamp > latest else None
            taken = floor <= stamp if ahead is None else (ahead <= stamp) | (ahead > stamp + SAME_WRONG_CLOCK_S)
            if not taken.all():
                taken[~taken] = self._set_back(rows[~taken], now - stamp, now)
                rows, floor = rows[taken], floor[taken]
            if ahead is not None:
                self._ahead[rows] = stamp
        self.floor[rows] = np.maximum(floor, earliest_now) if stamp is None or stamp > latest else stamp
        self._late_since[rows] = np.nan
        return taken

    def lower(self, rows: Bools, stamp: float) -> None:
        self.floor[rows] = np.minimum(self.floor[rows], stamp)
        self._ahead[rows] = -np.inf

    def _set_back(self, rows: Ints, lag_s: float, now: float) -> Any:
        in_pace = (np.abs(self._late_lag_s[rows] - lag_s) <= self._tolerance_s) & ~np.isnan(self._late_since[rows])
        self._late_since[rows[~in_pace]] = now
        self._late_lag_s[rows[~in_pace]] = lag_s
        return now - self._late_since[rows] >= 2 * self._tolerance_s
