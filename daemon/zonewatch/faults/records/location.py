"""Impedance-based fault location, as a fraction of the line from the recording end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.records.detection import FaultEvent
from zonewatch.faults.records.signals import between_phases
from zonewatch.grid.arrays import Complexes

# What the figures of uncertainty allow for: instrument transformers and line data, and the unknown angle between
# the fault's current and this end's share of it.
_ONE_ENDED_ERROR = 0.03
_TWO_ENDED_ERROR = 0.01
_DOUBTFUL_Z0_ERROR = 0.15
_SHARE_ANGLE = math.radians(6)
_MAX_MISMATCH = 0.1
_ITERATIONS = 8


@dataclass(frozen=True)
class LineData:
    """The whole line's impedances and charging susceptances, at the system's frequency."""

    z1_ohm: complex
    z0_ohm: complex | None = None
    b1_s: float = 0.0
    b0_s: float = 0.0
    length_km: float | None = None
    z0_doubtful: bool = False
    """It is assumed, or a parallel circuit is coupled to it."""
    sections: tuple[LineData, ...] = ()
    """In order, where there are several. Fractions are then shares of the reactance."""

    @classmethod
    def in_series(cls, sections: Sequence[LineData]) -> LineData:
        if len(sections) == 1:
            return sections[0]
        lengths_km = [each.length_km or 0.0 for each in sections]
        return cls(
            z1_ohm=sum(each.z1_ohm for each in sections),
            z0_ohm=sum(each.z0_ohm or 0j for each in sections),
            b1_s=sum(each.b1_s for each in sections),
            b0_s=sum(each.b0_s for each in sections),
            length_km=sum(lengths_km) if all(lengths_km) else None,
            z0_doubtful=any(each.z0_doubtful for each in sections),
            sections=tuple(sections),
        )

    def from_far_end(self) -> LineData:
        return replace(self, sections=self.sections[::-1])

    def share_of_length(self, fraction: float) -> float:
        """Where a fraction lies by length, or by reactance where a length is unknown."""
        if not (self.sections and self.length_km):
            return fraction
        return sum(part * (each.length_km or 0.0) for each, part in self._up_to(fraction)) / self.length_km

    def drop_at(self, fraction: float, current: Complexes) -> Complexes:
        """The phase voltages that these currents would lose along the line, were it all as it is there."""
        here = self._up_to(fraction)[-1][0] if self.sections else self
        drop = here.z1_ohm * current + ((here.z0_ohm or 0) - here.z1_ohm) * current.mean()
        return np.asarray(drop * (self.z1_ohm.imag / here.z1_ohm.imag) if self.sections else drop)

    def _up_to(self, fraction: float) -> list[tuple[LineData, float]]:
        """The sections as far as there, each with how much of it. The first and the last run on past the ends."""
        passed, left_ohm = [], fraction * self.z1_ohm.imag
        for each in self.sections[:-1]:
            if left_ohm <= each.z1_ohm.imag:
                break
            passed.append((each, 1.0))
            left_ohm -= each.z1_ohm.imag
        here = self.sections[len(passed)]
        return [*passed, (here, left_ohm / here.z1_ohm.imag)]

    def propagate(self, voltage: Complexes, current: Complexes, fraction: float) -> tuple[Complexes, Complexes]:
        """Phase voltages and currents further along a healthy, transposed line, by the long-line equations."""
        if self.sections:
            for section, part in self._up_to(fraction):
                voltage, current = section.propagate(voltage, current, part)
            return voltage, current
        z = fraction * np.array([[self.z0_ohm or 0], [self.z1_ohm]])
        y = fraction * 1j * np.array([[self.b0_s], [self.b1_s]])
        gamma = np.sqrt(z * y)
        cosh, sinh_over_gamma = np.cosh(gamma), np.sinc(1j * gamma / np.pi)
        v, i = (np.array([np.full(3, values.mean()), values - values.mean()]) for values in (voltage, current))
        return (cosh * v - sinh_over_gamma * z * i).sum(axis=0), (cosh * i - sinh_over_gamma * y * v).sum(axis=0)


@dataclass(frozen=True)
class FaultLocation:
    method: str
    fraction: float
    uncertainty: float
    """A guide to the error, as a fraction of the line. It is no bound."""


def is_forward(event: FaultEvent) -> bool:
    """Whether the fault is in front: its change of current then obeys dV = -Zs dI, with Zs inductive."""
    change_v, change_a = event.fault_v - event.load_v, event.fault_a - event.load_a
    if np.abs(change_v).max() < 0.01 * np.abs(event.load_v).max():
        # Too stiff a source for the voltage to change. The load voltage drives the current instead.
        change_v = np.where([phase in event.phases for phase in range(3)], -event.load_v, 0)
    return bool((np.vdot(change_a, change_v) * np.exp(-1j * math.radians(70))).real < 0)


def one_ended(event: FaultEvent, line: LineData) -> FaultLocation | None:
    """Takagi's method: at the fault, the loop's voltage is in phase with the change of its current.

    Im(V(m) conj(dI(m))) = 0 is solved for m by Newton's method. None where it has no solution.
    """
    weights = _loop(event)
    fraction = 0.0
    for _ in range(_ITERATIONS):
        voltage, current = line.propagate(event.fault_v, event.fault_a, fraction)
        change = line.propagate(event.fault_v - event.load_v, event.fault_a - event.load_a, fraction)[1]
        # The aerial part's share of the fault current is the surer one, where this end feeds any.
        aerial = change - change.mean()
        reference = weights @ (aerial if np.abs(aerial).max() > abs(change.mean()) / 2 else change)
        drop = weights @ line.drop_at(fraction, current)
        slope = (drop * reference.conjugate()).imag
        if slope <= 0:
            return None
        step = float((weights @ voltage * reference.conjugate()).imag / slope)
        fraction += step
        if abs(fraction) > 20:
            return None
    doubt = abs(weights @ voltage * reference) / slope * math.sin(_SHARE_ANGLE)
    if line.z0_doubtful and len(event.phases) == 1:
        doubt += _DOUBTFUL_Z0_ERROR * abs(fraction)
    return FaultLocation("one_ended", float(fraction), float(_ONE_ENDED_ERROR * max(fraction, 0.3) + doubt))


def _loop(event: FaultEvent) -> Complexes:
    """Weights of the phases that make the faulted loop. For three phases it is the sequence that the system runs in."""
    if event.fault_type == "ABC":
        return np.asarray((event.fault_a - event.fault_a.mean()).conj() / np.abs(event.fault_a).sum())
    weights = np.zeros(3, dtype=complex)
    weights[event.phases] = (1, -1)[: len(event.phases)]
    return weights


def two_ended(near: FaultEvent, far: FaultEvent, line: LineData) -> FaultLocation | None:
    """The point where the voltages carried in from both ends agree. None where they agree nowhere.

    Only phase-to-phase values are used, so neither fault resistance nor zero sequence matters. The clocks need
    not agree: the far record is turned until its load voltage is the one that the near record predicts.
    """
    if (aligned := _aligned(near, far, line)) is None:
        return None
    near, far = aligned
    fraction = 0.5
    for _ in range(_ITERATIONS):
        near_v, near_a = line.propagate(near.fault_v, near.fault_a, fraction)
        far_v, far_a = line.from_far_end().propagate(far.fault_v, far.fault_a, 1 - fraction)
        gap, slope = between_phases(near_v - far_v), between_phases(line.drop_at(fraction, near_a + far_a))
        if not slope.any():
            return None
        fraction = float(np.clip(fraction + np.vdot(slope, gap).real / np.vdot(slope, slope).real, -1, 2))
    mismatch = float(np.linalg.norm(gap) / np.linalg.norm(slope))
    return FaultLocation("two_ended", fraction, _TWO_ENDED_ERROR + mismatch) if mismatch < _MAX_MISMATCH else None


def passes_through(near: FaultEvent, far: FaultEvent, line: LineData) -> bool:
    """Whether the far end saw what a healthy line would bring it. Reversed CTs alone cannot fake that."""
    if (aligned := _aligned(near, far, line)) is None:
        return False
    near, far = aligned
    voltage, current = line.propagate(near.fault_v, near.fault_a, 1.0)
    gaps = between_phases(voltage - far.fault_v) / line.z1_ohm, between_phases(current + far.fault_a)
    return bool(np.linalg.norm(gaps) < 2 * _MAX_MISMATCH * np.linalg.norm(between_phases(current)))


def _aligned(near: FaultEvent, far: FaultEvent, line: LineData) -> tuple[FaultEvent, FaultEvent] | None:
    """Both over the same span of the fault, and on the near end's clock. None where their load voltages do not fit."""
    lasted_s = min(near.end_s - near.inception_s, far.end_s - far.inception_s)
    near, far = (event.measured_until(event.inception_s + lasted_s) for event in (near, far))
    predicted = line.propagate(near.load_v, near.load_a, 1.0)[0]
    turn = np.exp(1j * np.angle(np.vdot(far.load_v, predicted)))
    if np.linalg.norm(turn * far.load_v - predicted) >= _MAX_MISMATCH * np.linalg.norm(predicted):
        return None
    return near, replace(far, fault_v=turn * far.fault_v, fault_a=turn * far.fault_a)
