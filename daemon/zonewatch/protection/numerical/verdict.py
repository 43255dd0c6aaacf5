"""What a relay should have done about a recorded fault: by its zones' timers, and by its line's scheme."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.records.detection import FaultEvent
from zonewatch.faults.records.report import FaultReport
from zonewatch.faults.records.signals import Signals
from zonewatch.protection.numerical.measuring import LOAD_CYCLES, PER_CYCLE
from zonewatch.protection.numerical.signalling import LineScheme, first_s
from zonewatch.protection.numerical.tripping import NumericalRelay

_LONGEST_REPLAY_S = 5.0
_SURE_CYCLES = 1.8
"""The filter and the counter need about two cycles to be sure."""


@dataclass(frozen=True)
class TripVerdict:
    should_trip: bool | None = None
    """None where the record cannot tell."""
    zone: int | None = None
    trip_s: float | None = None
    """These two hold if the fault lasts."""
    clause: str = ""


def by_timers(relay: NumericalRelay, event: FaultEvent) -> TripVerdict:
    (trip,), lasted_s = relay.trips(), relay.measured().time_s[-1]
    if trip is None:
        if lasted_s <= _SURE_CYCLES * event.signals.cycle_s:
            return TripVerdict()
        only_picks_up = relay.picked_up(np.isinf(relay.elements.t_s)).any()
        return TripVerdict(False, clause=f"it lay in none of the relay's zones{' that trip' if only_picks_up else ''}")
    reverse = "reverse " if relay.elements.reverse[trip.element] else ""
    when = f"in {reverse}zone {trip.zone} after {1e3 * trip.time_s:.0f} ms"
    if trip.time_s <= lasted_s:
        return TripVerdict(True, trip.zone, trip.time_s, f"the relay should have tripped {when}")
    if event.cleared_s:
        return TripVerdict(False, trip.zone, trip.time_s, f"it was cleared before the relay would have tripped {when}")
    return TripVerdict(None, trip.zone, trip.time_s, f"the relay would trip {when}, but the record ends sooner")


def with_scheme(timed: TripVerdict, scheme: LineScheme, relay: NumericalRelay, finding: FaultReport) -> TripVerdict:
    """The other ends' signals are not in the record. They are taken to be right for where the fault was."""
    if (unhindered := _unhindered(scheme, relay, finding)) is None:
        return timed
    zone, trip_s = unhindered
    if timed.trip_s is not None and timed.trip_s <= (trip_s or 0.0):
        return timed
    how = f"at once by its {scheme.name}" + (f", in zone {zone} after about {1e3 * trip_s:.0f} ms" if trip_s else "")
    if not scheme.in_service:
        return TripVerdict(True, zone, trip_s, f"with its channel lost, the relay should have tripped {how}")
    if finding.status in ("reverse", "beyond"):
        return timed
    if _surely_on_the_line(finding) and (zone or _above_pickup(scheme, finding)):
        if zone is None and timed.should_trip:
            return replace(timed, clause=f"{timed.clause}, or {how}")
        given = "" if scheme.kind in ("blocking", "differential") else ", given the signal"
        return TripVerdict(True, zone, trip_s, f"the relay should have tripped {how}{given}")
    condition = "the fault was on the line" + ("" if zone else f" and drew over {scheme.pickup_a:g} A")
    clause = f"a trip {how}{',' if trip_s else ''} was right if {condition}"
    otherwise = f"; by its timers, {timed.clause}" if timed.clause else ""
    return replace(timed, should_trip=timed.should_trip or None, clause=clause + otherwise)


def _unhindered(
    scheme: LineScheme, relay: NumericalRelay, finding: FaultReport
) -> tuple[int | None, float | None] | None:
    """The zone and the time at which the scheme trips if the other ends let it; a differential has neither."""
    if not scheme.can_trip or finding.event is None:
        return None
    if scheme.kind == "differential":
        return None, None
    waits_s = scheme.wait_s if scheme.kind == "blocking" else scheme.delay_s
    trip_s = float(first_s(relay, scheme.overreaching(relay))[0]) + waits_s
    cleared_sooner = finding.event.cleared_s and trip_s > relay.measured().time_s[-1]
    return None if math.isinf(trip_s) or cleared_sooner else (scheme.forward_zone, trip_s)


def _surely_on_the_line(finding: FaultReport) -> bool:
    if finding.status != "located" or finding.caveat:
        return False
    best = finding.estimates[0]
    return best.method != "one_ended" or best.fraction + best.uncertainty < 1


def _above_pickup(scheme: LineScheme, finding: FaultReport) -> bool:
    event = finding.event
    return event is not None and np.abs(event.fault_a - event.load_a).max() > math.sqrt(2) * scheme.pickup_a


def as_the_relay_saw_it(event: FaultEvent) -> Signals:
    """From inception until the current stops, after as much of the load state as the relay's filter needs."""
    signals = event.signals
    end_s = event.cleared_s or event.inception_s + _LONGEST_REPLAY_S
    fault = signals.between(event.inception_s - signals.cycle_s / 4, end_s).resampled(PER_CYCLE)
    load_s = fault.time_s[0] + np.arange(-LOAD_CYCLES * PER_CYCLE, 0) * signals.cycle_s / PER_CYCLE
    turning = np.exp(2j * np.pi * signals.frequency_hz * load_s)
    return Signals(
        np.concatenate([load_s, fault.time_s]) - event.inception_s,
        np.hstack([np.outer(event.load_v, turning).real, fault.voltage_v]),
        np.hstack([np.outer(event.load_a, turning).real, fault.current_a]),
        signals.frequency_hz,
    )
