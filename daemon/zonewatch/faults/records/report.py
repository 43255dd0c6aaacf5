"""The analysis of a record: the fault's type, time and place, with their uncertainty."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.faults.records import instruments
from zonewatch.faults.records.arrivals import by_arrivals, travel_time_s
from zonewatch.faults.records.detection import FaultEvent, NoFaultError, find_event, unfed_event
from zonewatch.faults.records.location import FaultLocation, LineData, is_forward, one_ended, passes_through, two_ended
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import Signals, between_phases

_EARLY_CYCLES = 1.8
_CUT_SHORT_ERROR = 0.03
_USUAL_DISTORTION = 0.06
_MAX_DISTORTION = 0.2


@dataclass(frozen=True, eq=False)
class FaultReport:
    status: str
    """located, unlocated, reverse, beyond, no_fault, too_short or missing_channels."""
    reason: str = ""
    """Why there is no fault, as a sentence; or why it has no place, as a clause."""
    event: FaultEvent | None = None
    estimates: tuple[FaultLocation, ...] = ()
    """The best first."""
    length_km: float | None = None
    assumed: tuple[str, ...] = ()
    cut_short: bool = False
    caveat: str = ""
    """A clause that belongs with the distance wherever that is told."""

    @property
    def fraction(self) -> float | None:
        return float(np.clip(self.estimates[0].fraction, 0, 1)) if self.status == "located" else None

    @property
    def distance_km(self) -> float | None:
        return self._km(self.fraction)

    def _km(self, fraction: float | None) -> float | None:
        return None if fraction is None or self.length_km is None else fraction * self.length_km

    def summary(self, end: str = "the recorder") -> str:
        """One sentence, without its full stop."""
        if self.event is None:
            return self.reason.removesuffix(".")
        fault = describe(self.event.fault_type)
        if self.status != "located":
            return f"{fault}{self.reason}"
        doubt = self.estimates[0].uncertainty
        share = f"{self.fraction:.0%} of the line"
        if self.length_km is None:
            return f"{fault} at {share} (±{max(doubt, 0.01):.0%}) from {end}{self.caveat}"
        place = f"{self.distance_km:.1f} km (±{max(doubt * self.length_km, 0.1):.1f}) from {end}"
        return f"{fault} {place}, at {share}{self.caveat}"

    def record(self) -> dict[str, Any]:
        event, best = self.event, self.estimates[0] if self.status == "located" else None
        inception = event.signals.clock(event.inception_s) if event else None
        return {
            "status": self.status,
            "fault_type": event.fault_type if event else None,
            "distance_km": self.distance_km,
            "fraction": self.fraction,
            "uncertainty_fraction": best.uncertainty if best else None,
            "method": best.method if best else None,
            "estimates": [
                {"method": each.method, "fraction": each.fraction, "distance_km": self._km(each.fraction)}
                for each in self.estimates
            ],
            "inception": inception.isoformat(timespec="microseconds") if inception else None,
            "inception_s": event.inception_s if event else None,
            "duration_s": event.cleared_s - event.inception_s if event and event.cleared_s else None,
            "current_ka": event.current_ka if event else None,
            "assumed": list(self.assumed),
            "text": f"{self.summary()}.",
        }


def describe(fault_type: str) -> str:
    if fault_type == "ABC":
        return "Three-phase fault"
    phases = "-".join(fault_type.removesuffix("G"))
    return f"Phase {phases}{' to earth' if fault_type.endswith('G') else ''} fault"


def find_fault(near: Signals, line: LineData | None, options: RecordOptions, far: Signals | None = None) -> FaultReport:
    """Detect, classify and locate the fault, from one end's signals or both ends'."""
    found = replace(_as_recorded(near, options), length_km=line.length_km if line else None)
    if (event := found.event) is None or found.status == "missing_channels":
        return found
    if not is_forward(event):
        return replace(found, status="reverse", reason=" behind the recorder, not on the line")
    if line is None:
        return replace(found, reason=", with no distance: the line's impedances are not given")
    if any(section.z1_ohm.imag <= 0 for section in line.sections):
        return replace(found, reason=", with no distance: a section of the line has no positive reactance")
    alone = _from_one_end(found, event, line)
    both = alone if far is None else _from_both_ends(alone, event, far, line, options)
    assumed = *found.assumed, *(note for note in both.assumed if note not in found.assumed)
    return replace(both, estimates=tuple(_by_length(each, line) for each in both.estimates), assumed=assumed)


def _by_length(estimate: FaultLocation, line: LineData) -> FaultLocation:
    """An ohm of cable is longer than one of overhead line, and the uncertainty grows with it."""
    if not line.sections:
        return estimate
    low, best, high = (line.share_of_length(estimate.fraction + side * estimate.uncertainty) for side in (-1, 0, 1))
    return replace(estimate, fraction=best, uncertainty=max(best - low, high - best))


def _as_recorded(signals: Signals, options: RecordOptions) -> FaultReport:
    """The fault at one end, as far as its channels can be trusted."""
    if not signals.current_a.any():
        return FaultReport("missing_channels", "The record lacks the currents of one or more phases.")
    try:
        event = find_event(signals, options)
    except NoFaultError as error:
        if error.status == "too_short" and (flaw := instruments.clipped_current(signals)):
            return _wrong_currents(flaw)
        if error.status == "no_fault" and (flaw := instruments.dead_current(signals)):
            return _wrong_currents(flaw)
        return FaultReport(error.status, error.text)
    if flaw := instruments.dead_current(event.signals) or instruments.reversed_current(event):
        return _wrong_currents(flaw)
    found, lack = FaultReport("unlocated", event=event), ""
    if lost := instruments.voltage_lost(event):
        lack = f"the voltage of phase {lost[0]} drops out {1e3 * (lost[1] - event.inception_s):.0f} ms into the fault"
        if cut := event.cut_at(lost[1], options):
            note = f"Only the fault's start was measured: {lack}."
            found, event, lack = _noted(replace(found, event=cut, cut_short=True), note), cut, ""
    if lack := lack or instruments.unusable(event):
        typed = event.by_currents(options)
        return replace(found, status="missing_channels", event=typed, reason=f", with no distance: {lack}")
    if (distortion := instruments.distortion(event)) > _MAX_DISTORTION:
        reason = f", by currents that are {distortion:.0%} distorted, as from a saturated CT; so there is no distance"
        return replace(found, status="missing_channels", reason=reason)
    if distortion > _USUAL_DISTORTION:
        return _noted(found, f"The currents are {distortion:.0%} distorted, as from a saturated CT.")
    return found


def _wrong_currents(flaw: str) -> FaultReport:
    return FaultReport("missing_channels", f"The record's currents cannot tell a fault's type or place: {flaw}.")


def _saturation_error(*events: FaultEvent) -> float:
    """As a share of the distance: a CT that saturates loses more of its fundamental than it gains in harmonics."""
    worst = max(map(instruments.distortion, events))
    return 3 * worst if worst > _USUAL_DISTORTION else 0.0


def _from_one_end(found: FaultReport, event: FaultEvent, line: LineData) -> FaultReport:
    if line.z0_ohm is None and len(event.phases) == 1:
        return replace(found, reason=", with no distance: the line's zero-sequence impedance is not given")
    estimate = one_ended(event, line)
    if estimate is not None:
        # A fault that changes, or an instrument transformer that fails it, gives another answer early on.
        early = one_ended(event.measured_until(event.inception_s + _EARLY_CYCLES * event.signals.cycle_s), line)
        drift = abs(early.fraction - estimate.fraction) if early else 0.0
        # A window that a failed voltage has cut short lets more of the offset through.
        short = _CUT_SHORT_ERROR if found.cut_short else 0.0
        extra = (_saturation_error(event) + short) * abs(estimate.fraction)
        estimate = replace(estimate, uncertainty=max(estimate.uncertainty, drift) + extra)
    if estimate is None or estimate.uncertainty > 0.5 * max(estimate.fraction, 1):
        return replace(found, reason=", with no distance: from this end alone, its resistance hides that")
    if error_v := instruments.unexplained_v(event):
        shift = error_v / float(np.abs(line.z1_ohm * between_phases(event.fault_a)).max())
        estimate = replace(estimate, uncertainty=estimate.uncertainty + shift)
        found = _noted(found, "The voltages do not follow the currents: a VT may have failed, or converters feed it.")
    found = replace(found, estimates=(estimate,))
    if estimate.fraction > 1 + estimate.uncertainty:
        reason = f" beyond the line, seen at {line.share_of_length(estimate.fraction):.0%} of its length"
        return replace(found, status="beyond", reason=reason)
    if estimate.fraction < -estimate.uncertainty:
        return replace(found, reason=", with no distance: the reactance to it is negative")
    if estimate.fraction > 1 - estimate.uncertainty:
        found = _noted(found, "From one end, a fault so near the far bus cannot be told from one just beyond it.")
    caveat = ", unless a VT failed: no voltage is left" if instruments.nil_voltages(event).any() else ""
    return replace(found, status="located", caveat=caveat)


def _from_both_ends(
    found: FaultReport, near: FaultEvent, signals: Signals, line: LineData, options: RecordOptions
) -> FaultReport:
    there = _as_recorded(signals, options)
    # Currents that are exactly zero were not recorded; those of an end that feeds nothing still hold noise or load.
    far = unfed_event(signals, near) if there.status == "no_fault" else there.event
    if far is None or there.status == "missing_channels":
        return _noted(found, f"The far end's record was left out. {there.summary()}.")
    feeds = there.event is not None
    outwards = feeds and not is_forward(far)
    lost = "" if feeds or not instruments.voltage_lost(far) else "a voltage drops out"
    if unlike := lost or instruments.unusable(far) or _other_event(near, far, options):
        return _noted(found, f"The far end's record was left out: {unlike}.")
    if outwards:
        if not passes_through(near, far, line):
            return _noted(found, "The far end's record was left out: its currents seem to be reversed.")
        return replace(found, status="beyond", reason=" beyond the far end: its current passed through", assumed=())
    estimate = two_ended(near, far, line)
    gap = _disagreement(estimate, found.estimates) if estimate else 0.0
    # With no infeed the near end alone is right, so a gap means that the far currents were lost.
    if estimate is None or abs(estimate.fraction - 0.5) > 0.5 + 2 * estimate.uncertainty or (gap and not feeds):
        return _noted(found, "The far end's record was left out: it does not fit this one and the line's data.")
    # With no voltage left at one end, the other end must put the fault there too. If not, that VT has failed.
    if instruments.nil_voltages(far).any() and _short_of_the_end(near, line):
        return _noted(found, "The far end's record was left out: its voltage vanishes, though the fault is not there.")
    if instruments.nil_voltages(near).any() and feeds and _short_of_the_end(far, line.from_far_end()):
        reason = ", with no distance: the voltage vanishes, though by the far end's record the fault is not here"
        return replace(found, status="missing_channels", reason=reason, estimates=())
    saturation = _saturation_error(*((near, far) if feeds else (near,))) / 2
    estimate = replace(estimate, uncertainty=estimate.uncertainty + gap + saturation)
    notes = tuple(f"At the far end: {note[0].lower()}{note[1:]}" for note in there.assumed)
    caveat = "" if feeds and not gap else found.caveat
    estimates = estimate, *found.estimates
    found = replace(found, status="located", reason="", estimates=estimates, assumed=notes, caveat=caveat)
    if gap:
        return _noted(found, "One end and both ends give different distances: check the line's data and both records.")
    return _with_arrivals(found, near, far, line, options)


def _short_of_the_end(event: FaultEvent, line: LineData) -> bool:
    """Whether this end, by itself, puts the fault clearly before the other one."""
    estimate = one_ended(event, line) if line.z0_ohm is not None or len(event.phases) > 1 else None
    return estimate is not None and estimate.fraction < 1 - estimate.uncertainty


def _disagreement(estimate: FaultLocation, others: tuple[FaultLocation, ...]) -> float:
    """How much further apart it lies from the best of the others than both uncertainties allow."""
    if not others:
        return 0.0
    return max(abs(estimate.fraction - others[0].fraction) - estimate.uncertainty - others[0].uncertainty, 0.0)


def _with_arrivals(
    found: FaultReport, near: FaultEvent, far: FaultEvent, line: LineData, options: RecordOptions
) -> FaultReport:
    travel_s = travel_time_s(line, near.signals.frequency_hz, options.wave_speed_km_s)
    if travel_s is None or (waves := by_arrivals(near, far, travel_s)) is None:
        return found
    if _disagreement(waves, found.estimates):
        return _noted(found, "The waves' arrival times were left out: the two clocks do not seem to agree.")
    return replace(found, estimates=tuple(sorted((waves, *found.estimates), key=lambda each: each.uncertainty)))


def _other_event(near: FaultEvent, far: FaultEvent, options: RecordOptions) -> str:
    if set(near.phases) != set(far.phases):
        return f"it shows another fault, {far.fault_type}"
    here, there = near.signals.clock(near.inception_s), far.signals.clock(far.inception_s)
    if here is None or there is None:
        return ""
    # Recorders may keep different time zones without saying so. Those differ by whole quarters of an hour.
    zoned = here.tzinfo is not None and there.tzinfo is not None
    apart_s = abs((here - there if zoned else here.replace(tzinfo=None) - there.replace(tzinfo=None)).total_seconds())
    rest_s = apart_s if zoned or apart_s > 86400 else abs((apart_s + 450) % 900 - 450)
    return f"by its clock it is {apart_s:.0f} s away from this one" if rest_s > options.clock_tolerance_s else ""


def _noted(found: FaultReport, note: str) -> FaultReport:
    return replace(found, assumed=(*found.assumed, note))
