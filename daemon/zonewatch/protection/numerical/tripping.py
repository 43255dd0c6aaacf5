"""A numerical distance relay's trip decision: its quadrilateral zones, the weighted counter and the timers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import Signals
from zonewatch.grid.arrays import Floats
from zonewatch.protection.distance.characteristic import Zones, depth_inside
from zonewatch.protection.numerical.measuring import LOOPS, PER_CYCLE, measure

_FULL_WEIGHT_DEPTH = 0.25
_EDGE_WEIGHT = 0.2


@dataclass(frozen=True)
class Trip:
    zone: int
    time_s: float
    """From inception to the relay's command; the breaker's own time comes on top."""
    loop: str


def trips(cases: Sequence[Signals], zones: Zones, row: int, options: RecordOptions) -> list[Trip | None]:
    """Per case, the first zone of one relay to trip. A timer that runs when the samples end is let run out.

    The cases are as `measure` needs them.
    """
    line_ohm = complex(zones.line_ohm[row])
    measured = measure(cases, line_ohm, complex(zones.k0[row]), options)
    first: list[Trip | None] = [None] * len(cases)
    for zone in np.flatnonzero(zones.x_ohm[row] > 0).tolist():
        side_ohm = np.repeat([zones.rpe_ohm[row, zone], zones.rpp_ohm[row, zone]], 3)
        tilt = math.radians(options.relay_tilt_deg) + measured.load_tilt.clip(min=0) if zone == 0 else None
        depth = depth_inside(measured.x_ohm, measured.fault_ohm, zones.x_ohm[row, zone], side_ohm[:, None], tilt)
        depth = np.where(measured.released & np.isfinite(depth), depth, -1.0)
        picked_s = _pick_up(depth.max(axis=1), measured.time_s, zones.t_s[row, zone], options)
        trip_s = picked_s + zones.t_s[row, zone]
        for case in np.flatnonzero(np.isfinite(trip_s)):
            if (known := first[case]) is None or trip_s[case] < known.time_s:
                loop = depth[case, :, np.searchsorted(measured.time_s, picked_s[case])].argmax()
                first[case] = Trip(zone + 1, float(trip_s[case]), LOOPS[loop])
    return first


def _pick_up(depth: Floats, time_s: Floats, delay_s: float, options: RecordOptions) -> Floats:
    """Per case, when the timer started that ran out or is still running; else NaN.

    A sample inside adds a weight that grows with its depth, and one outside takes 1 away. The zone picks up when the
    counter is full, and drops off when it is empty.
    """
    full = options.relay_count_cycles * PER_CYCLE
    weights = np.where(depth > 0, np.clip(depth / _FULL_WEIGHT_DEPTH, _EDGE_WEIGHT, 1.0), -1.0)
    count, since_s = np.zeros(len(depth)), np.full(len(depth), np.nan)
    for now_s, weight in zip(time_s, weights.T, strict=True):
        count = (count + weight).clip(0, full)
        since_s[(count == full) & np.isnan(since_s)] = now_s
        since_s[(count == 0) & (now_s < since_s + delay_s)] = np.nan
    return since_s
