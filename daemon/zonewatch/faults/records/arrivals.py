"""Location by the times at which the fault's first wave reaches the two ends: m = (1 + (t_near - t_far)/T)/2."""

import math

import numpy as np

from zonewatch.faults.records.detection import FaultEvent
from zonewatch.faults.records.location import FaultLocation, LineData
from zonewatch.faults.records.signals import between_phases

_COARSEST_SAMPLE = 0.04
"""Of the travel time: one sample is then 2% of the line."""
_USUAL_SURGE_OHM = 350.0
_MIN_FRONT = 0.02
"""Of the load voltage."""


def travel_time_s(line: LineData, frequency_hz: float, speed_km_s: float) -> float | None:
    """None where it is unknown, or the waves change speed from section to section."""
    if line.sections:
        return None
    if line.b1_s > 0:
        return math.sqrt(line.z1_ohm.imag * line.b1_s) / (2 * math.pi * frequency_hz)
    return line.length_km / speed_km_s if line.length_km else None


def by_arrivals(near: FaultEvent, far: FaultEvent, travel_s: float) -> FaultLocation | None:
    """None where the sampling is too slow, a record has no time, or the fault sent out no sharp front."""
    sample_s = max(near.signals.sample_s, far.signals.sample_s)
    near_origin, far_origin = near.signals.origin, far.signals.origin
    if sample_s > _COARSEST_SAMPLE * travel_s or near_origin is None or far_origin is None:
        return None
    near_s, far_s = _arrival_s(near), _arrival_s(far)
    if near_s is None or far_s is None or (near_origin.tzinfo is None) != (far_origin.tzinfo is None):
        return None
    lead_s = (near_origin - far_origin).total_seconds() + near_s - far_s
    # A record's start is known to a microsecond.
    return FaultLocation("travelling_wave", (1 + lead_s / travel_s) / 2, (sample_s + 1e-6) / travel_s / 2)


def _arrival_s(event: FaultEvent) -> float | None:
    """The middle of the first front in the incoming aerial wave, v - Z i."""
    cycle_s = event.signals.cycle_s
    around = event.signals.between(event.inception_s - cycle_s / 2, event.inception_s + cycle_s / 8)
    load = np.outer(event.load_v - _USUAL_SURGE_OHM * event.load_a, np.exp(2j * np.pi * around.time_s / cycle_s)).real
    wave = between_phases(around.voltage_v - _USUAL_SURGE_OHM * around.current_a - load)
    rise = np.linalg.norm(np.diff(wave), axis=0)
    steep = np.flatnonzero(rise > max(8 * np.median(rise[: len(rise) // 2]), _MIN_FRONT * np.abs(event.load_v).max()))
    if not len(steep) or not 0 < steep[0] < len(rise) - 2:
        return None
    front = slice(steep[0] - 1, steep[0] + 2)
    return float(np.average((around.time_s[:-1] + around.time_s[1:])[front] / 2, weights=rise[front]))
