"""A numerical distance relay's decisions: the weighted counter and the timer of each zone."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import Signals
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.numerical.comparators import OUTSIDE, depth_in
from zonewatch.protection.numerical.measuring import LOOPS, PER_CYCLE, Measured, measure

USUAL_MEMORY_S = CoordinationOptions().memory_s
_FULL_WEIGHT_DEPTH = 0.25
_EDGE_WEIGHT = 0.2


@dataclass(frozen=True)
class Trip:
    zone: int
    time_s: float
    """From inception to the relay's command; the breaker's own time comes on top."""
    loop: str
    element: int
    """The row of the relay's elements that held the fault."""


class NumericalRelay:
    """One relay with these elements, shown a batch of cases. The cases are as `measure` needs them."""

    def __init__(self, cases: Sequence[Signals], elements: Elements, options: RecordOptions, memory_s: float) -> None:
        self.elements, self.options = elements, options
        self._cases, self._memory_s = cases, memory_s
        self._by_k0: dict[complex, Measured] = {}

    def measured(self, row: int = 0) -> Measured:
        """The loops, with the earth compensation of one element."""
        k0 = complex(self.elements.k0[row])
        if k0 not in self._by_k0:
            self._by_k0[k0] = measure(self._cases, complex(self.elements.line_ohm[row]), k0, self.options)
        return self._by_k0[k0]

    def trips(self) -> list[Trip | None]:
        """Per case, the first zone to trip by its timer. A timer that runs when the samples end is let run out."""
        first: list[Trip | None] = [None] * len(self._cases)
        time_s = self.measured().time_s
        for (zone, _, delay_s), rows in self._timers().items():
            depth, element = self._deepest(rows, self._memory_s if delay_s == 0 else 0.0)
            started_s = _timer_start_s(counted(depth.max(axis=1), self.options), time_s, delay_s)
            for case in np.flatnonzero(np.isfinite(started_s)):
                trip_s = float(started_s[case] + delay_s)
                if (known := first[case]) is None or trip_s < known.time_s:
                    sample = np.searchsorted(time_s, started_s[case])
                    loop = depth[case, :, sample].argmax()
                    first[case] = Trip(zone, trip_s, LOOPS[loop], int(element[case, loop, sample]))
        return first

    def picked_up(self, chosen: Bools) -> Bools:
        """[case, sample]: whether any of the chosen elements has picked up, as a scheme asks: with no delay."""
        depth, _ = self._deepest(np.flatnonzero(chosen).tolist(), self._memory_s)
        return counted(depth.max(axis=1), self.options)

    def _timers(self) -> dict[tuple[int, bool, float], list[int]]:
        """The elements that share a counter and a timer, by zone, direction and delay."""
        elements, timers = self.elements, defaultdict(list)
        for row, delay_s in enumerate(elements.t_s.tolist()):
            if math.isfinite(delay_s):
                timers[int(elements.zone[row]), bool(elements.reverse[row]), delay_s].append(row)
        return dict(sorted(timers.items()))

    def _deepest(self, rows: list[int], memory_s: float) -> tuple[Floats, Ints]:
        """[case, loop, sample]: the greatest depth in any of these elements, and which one has it."""
        deepest = np.full(self.measured().released.shape, OUTSIDE)
        element = np.zeros(deepest.shape, dtype=np.intp)
        for row in rows:
            depth = depth_in(self.elements, row, self.measured(row), self.options, memory_s)
            element[depth > deepest] = row
            deepest = np.maximum(deepest, depth)
        return deepest, element


def counted(depth: Floats, options: RecordOptions) -> Bools:
    """[case, sample]: whether a zone has picked up.

    A sample inside adds a weight that grows with its depth, and one outside takes 1 away. The zone picks up when the
    counter is full, and drops off when it is empty.
    """
    full = options.relay_count_cycles * PER_CYCLE
    weights = np.where(depth > 0, np.clip(depth / _FULL_WEIGHT_DEPTH, _EDGE_WEIGHT, 1.0), -1.0)
    count, state = np.zeros(len(depth)), np.zeros(len(depth), dtype=bool)
    picked = np.zeros(depth.shape, dtype=bool)
    for sample, weight in enumerate(weights.T):
        count = (count + weight).clip(0, full)
        picked[:, sample] = state = (count == full) | (state & (count > 0))
    return picked


def _timer_start_s(picked: Bools, time_s: Floats, delay_s: float) -> Floats:
    """Per case, when the timer started that ran out or is still running; else NaN."""
    since_s = np.full(len(picked), np.nan)
    for now_s, state in zip(time_s, picked.T, strict=True):
        since_s[state & np.isnan(since_s)] = now_s
        since_s[~state & (now_s < since_s + delay_s)] = np.nan
    return since_s
