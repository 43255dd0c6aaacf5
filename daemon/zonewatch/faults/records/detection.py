"""Fault detection: inception and clearing in a record, by the change from one cycle to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from zonewatch.faults.records.classification import DIP, classify, faulted_phases, is_short_circuit
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import Signals
from zonewatch.grid.arrays import Complexes, Floats

_PER_CYCLE = 48
_SETTLING_CYCLES = 0.3
_MAX_WINDOW_CYCLES = 3.0
_MIN_WINDOW_CYCLES = 0.8
_MIN_CYCLES = 2.1
_MAX_DISTURBANCES = 8
_MIN_FUNDAMENTAL = 0.3
"""Of a current's peak. A fault current with its full offset still has 0.5."""
_SURGE = 2.0
_SWITCHING = "The record shows no fault: its currents change, but as in switching."
_STARTS_LATE = "The record is cut short at its start: it lacks a steady cycle before the disturbance."


class NoFaultError(Exception):
    """The record shows no fault that can be measured. `status` is "no_fault" or "too_short"."""

    def __init__(self, status: str, text: str) -> None:
        super().__init__(status, text)
        self.status, self.text = status, text


@dataclass(frozen=True, eq=False)
class FaultEvent:
    """A fault as one line end saw it. Phasors are peak values by phase."""

    signals: Signals
    fault_type: str
    inception_s: float
    end_s: float
    """When its current stopped or changed again, or else the record's end."""
    cleared_s: float | None
    load_v: Complexes
    load_a: Complexes
    fault_v: Complexes
    fault_a: Complexes

    @property
    def phases(self) -> list[int]:
        return faulted_phases(self.fault_type)

    @property
    def current_ka(self) -> float:
        return float(np.abs(self.fault_a[self.phases]).max()) / math.sqrt(2) / 1e3

    @property
    def window_s(self) -> tuple[float, float]:
        return _window(self.signals, self.inception_s, self.end_s)

    def cut_at(self, end_s: float, options: RecordOptions) -> FaultEvent | None:
        """As if nothing were known of the fault after that. None where too little of it is left."""
        start_s = self.window_s[0]
        if (end_s - start_s) * self.signals.frequency_hz < _MIN_WINDOW_CYCLES:
            return None
        cut = replace(self.measured_until(end_s), end_s=min(end_s, self.end_s))
        fault_type = classify(cut.load_v, cut.fault_v - cut.load_v, cut.fault_a - cut.load_a, options)
        return replace(cut, fault_type=fault_type)

    def by_currents(self, options: RecordOptions) -> FaultEvent:
        """Typed without the voltages, where those cannot be trusted."""
        nothing = np.zeros(3, dtype=complex)
        return replace(self, fault_type=classify(nothing, nothing, self.fault_a - self.load_a, options))

    def measured_until(self, end_s: float) -> FaultEvent:
        """With the fault's phasors from a window that ends no later."""
        voltage, current = self.signals.phasors(*_window(self.signals, self.inception_s, min(end_s, self.end_s)))
        return replace(self, fault_v=voltage, fault_a=current)


def find_event(signals: Signals, options: RecordOptions) -> FaultEvent:
    """The record's first fault. Switching and spikes before it are passed over."""
    cycles = (signals.time_s[-1] - signals.time_s[0]) * signals.frequency_hz
    if cycles < _MIN_CYCLES:
        rule = "a cycle of load and more than one of fault are needed"
        raise NoFaultError("too_short", f"The record is too short: it holds {cycles:.1f} cycles, and {rule}.")
    whole = even = signals.resampled(_PER_CYCLE)
    errors: list[NoFaultError] = []
    while len(errors) < _MAX_DISTURBANCES and len(even.time_s) >= int(_MIN_CYCLES * _PER_CYCLE):
        start = len(even.time_s) - 1
        try:
            start = _inception(even, options)
            return _measure(signals.between(even.time_s[0] - even.sample_s, math.inf), even, start, options)
        except NoFaultError as error:
            errors.append(error)
            even = even.between(even.time_s[start] + even.cycle_s, math.inf)
    raise _doubted(errors[0], whole)


def _doubted(error: NoFaultError, even: Signals) -> NoFaultError:
    """The error, reworded where the voltages show a disturbance that the currents do not."""
    sizes = _sizes_by_cycle(even.voltage_v)
    if error.status != "no_fault" or sizes.max() <= 0.5 * np.abs(even.voltage_v).max():
        return error
    if sizes[:, 0].min() < (1 - 2 * DIP) * sizes[:, 0].max():
        return NoFaultError("too_short", _STARTS_LATE)
    dips = sizes.min() < (1 - 2 * DIP) * sizes[:, 0].min()
    if dips and np.abs(even.current_a).max() > _SURGE * np.abs(even.current_a[:, :_PER_CYCLE]).max() > 0:
        text = "The voltages dip and the currents surge, but no fault can be measured in them: a CT may have saturated."
        return NoFaultError("no_fault", text)
    if error.text != _SWITCHING and dips:
        return NoFaultError("no_fault", "The record shows no fault current, though its voltages dip.")
    return error


def _sizes_by_cycle(values: Floats) -> Floats:
    cycles = values[:, : values.shape[1] // _PER_CYCLE * _PER_CYCLE].reshape(3, -1, _PER_CYCLE)
    return np.asarray(np.abs(np.fft.rfft(cycles)[..., 1]) * 2 / _PER_CYCLE)


def _measure(signals: Signals, even: Signals, start: int, options: RecordOptions) -> FaultEvent:
    inception_s = float(even.time_s[start])
    signals = _at_true_frequency(signals, inception_s)
    load_v, load_a = _load(signals, inception_s)
    end_s, cleared_s = _end(even, start)
    window = _window(signals, inception_s, end_s)
    if (window[1] - window[0]) * signals.frequency_hz < _MIN_WINDOW_CYCLES:
        lasted = f"{1e3 * (end_s - inception_s):.0f} ms"
        peak_a = np.abs(even.between(inception_s, inception_s + even.cycle_s).current_a).max()
        if end_s < even.time_s[-1] and peak_a < np.abs(load_a).max() * (1 + options.min_change_pct / 100):
            raise NoFaultError("no_fault", _SWITCHING)
        if end_s < even.time_s[-1]:
            text = f"The disturbance in the record is too short to measure: {lasted}."
            later_a = np.abs(even.between(end_s, end_s + even.cycle_s).current_a).max(initial=0.0)
            if later_a > max(0.5 * peak_a, _SURGE * np.abs(load_a).max()):
                cause = "as from a saturated CT or an arc"
                text = f"The fault's current breaks off after {lasted} and comes back, {cause}."
            raise NoFaultError("too_short", text)
        raise NoFaultError("too_short", f"The record is cut short: it ends {lasted} into a disturbance.")
    fault_v, fault_a = signals.phasors(*window)
    fault_type = classify(load_v, fault_v - load_v, fault_a - load_a, options)
    if np.abs(fault_a).max() < _MIN_FUNDAMENTAL * np.abs(even.between(*window).current_a).max():
        raise NoFaultError("no_fault", "The record shows no fault: its currents are not at the system's frequency.")
    if not is_short_circuit(fault_type, (load_v, load_a), (fault_v, fault_a), options):
        raise NoFaultError("no_fault", _SWITCHING)
    return FaultEvent(signals, fault_type, inception_s, end_s, cleared_s, load_v, load_a, fault_v, fault_a)


def unfed_event(signals: Signals, other_end: FaultEvent) -> FaultEvent | None:
    """The same fault at an end that feeds it no current: timed by its voltage dip. None where there is no such dip."""
    even = signals.resampled(_PER_CYCLE)
    change = _cycle_change(even.voltage_v)
    first = int(np.argmax(change > DIP * np.abs(even.voltage_v).max()))
    inception_s = float(even.time_s[_PER_CYCLE + first])
    end_s = min(inception_s + other_end.end_s - other_end.inception_s, float(even.time_s[-1]))
    window = _window(signals, inception_s, end_s)
    if first < 2 or (window[1] - window[0]) * signals.frequency_hz < _MIN_WINDOW_CYCLES:
        return None
    signals = _at_true_frequency(signals, inception_s)
    phasors = *_load(signals, inception_s), *signals.phasors(*window)
    return FaultEvent(signals, other_end.fault_type, inception_s, end_s, None, *phasors)


def _load(signals: Signals, inception_s: float) -> tuple[Complexes, Complexes]:
    end_s = max(inception_s - signals.cycle_s / 8, signals.time_s[0] + 0.9 * signals.cycle_s)
    return signals.phasors(max(end_s - 2 * signals.cycle_s, signals.time_s[0]), end_s)


def _window(signals: Signals, inception_s: float, end_s: float) -> tuple[float, float]:
    start_s = inception_s + _SETTLING_CYCLES * signals.cycle_s
    return start_s, min(end_s, start_s + _MAX_WINDOW_CYCLES * signals.cycle_s)


def _cycle_change(values: Floats) -> Floats:
    """The largest difference, among the phases, from one cycle before. It starts at the second cycle."""
    return np.asarray(np.abs(values[:, _PER_CYCLE:] - values[:, :-_PER_CYCLE]).max(axis=0))


def _inception(even: Signals, options: RecordOptions) -> int:
    change = _cycle_change(even.current_a)
    load_a = np.abs(even.current_a[:, :_PER_CYCLE]).max()
    if change.max() <= load_a * options.min_change_pct / 100:
        steady = f"its currents change by less than {options.min_change_pct:g}%"
        raise NoFaultError("no_fault", f"The record shows no fault: {steady}.")
    quiet = np.median(change[: _PER_CYCLE // 4])
    first = int(np.argmax(change > max(0.1 * change.max(), load_a * options.min_change_pct / 100, 6 * quiet)))
    if first < 2 or quiet > 0.05 * change.max():
        if _sizes_by_cycle(even.current_a).max() < _MIN_FUNDAMENTAL * np.abs(even.current_a).max():
            raise NoFaultError("no_fault", "The record shows no fault: its currents are only noise.")
        raise NoFaultError("too_short", _STARTS_LATE)
    # Back to where the change rose out of the noise.
    recent = change[max(first - _PER_CYCLE // 2, 0) : first]
    calm = np.flatnonzero(recent <= max(3 * quiet, 0.004 * change.max()))
    return _PER_CYCLE + first - (len(recent) - 1 - int(calm[-1]) if len(calm) else 0)


def _at_true_frequency(signals: Signals, inception_s: float) -> Signals:
    """The signals with their measured frequency. At a wrong one, load and fault phasors would turn apart."""
    late_s = inception_s - 1.2 * signals.cycle_s
    early_s = max(signals.time_s[0], late_s - 3 * signals.cycle_s)
    if late_s - early_s < 0.5 * signals.cycle_s:
        return signals
    early, late = (signals.phasors(start_s, start_s + signals.cycle_s)[0] for start_s in (early_s, late_s))
    if np.linalg.norm(late - early) >= 0.5 * np.linalg.norm(early):
        return signals
    shift_hz = float(np.angle(np.vdot(early, late))) / (2 * math.pi * (late_s - early_s))
    return replace(signals, frequency_hz=signals.frequency_hz + shift_hz)


def _end(even: Signals, start: int) -> tuple[float, float | None]:
    """When the first state of the fault ends, and when its current stops: None where it outlasts the record."""
    current = even.current_a[:, start:]
    end = current.shape[1] - 1
    if end < _PER_CYCLE:
        return float(even.time_s[-1]), None
    first_change = np.abs(current[:, :_PER_CYCLE] - even.current_a[:, start - _PER_CYCLE : start]).max(axis=1)
    swing = np.ptp(sliding_window_view(current[first_change.argmax()], _PER_CYCLE // 2), axis=1)
    stopped = np.flatnonzero(swing < 0.08 * swing[:_PER_CYCLE].max())
    cleared = int(stopped[0]) if len(stopped) else None
    # A second change, as when the far end opens. From cycle to cycle only the decaying offset should differ, and that
    # difference should itself fade smoothly. Its first half cycle is given more room.
    smooth = sliding_window_view(current, _PER_CYCLE // 4, axis=1).mean(axis=2)
    half = _PER_CYCLE // 2
    change = smooth[:, _PER_CYCLE:] - smooth[:, :-_PER_CYCLE]
    unrest = np.abs(change[:, half:] - change[:, :-half]).max(axis=0)
    room = np.interp(np.arange(len(unrest)), [0, half], [0.7, 0.25]) * swing[:_PER_CYCLE].max()
    again = np.flatnonzero(unrest > room)
    if len(again):
        end = int(again[0]) + _PER_CYCLE + half
    if cleared is not None:
        end = min(end, cleared)
    return float(even.time_s[start + end]), None if cleared is None else float(even.time_s[start + cleared])
