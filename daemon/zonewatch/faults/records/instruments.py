"""Checks for failed CTs, VTs and recorder channels. Each finding is a clause, or ""."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from zonewatch.faults.records.detection import FaultEvent
from zonewatch.faults.records.signals import Signals, between_phases
from zonewatch.grid.arrays import Bools

_PER_CYCLE = 48
# Shares of the phase voltage before the fault.
_NIL_VOLTAGE = 0.005
_LIVE_VOLTAGE = 0.03


def dead_current(signals: Signals) -> str:
    """A phase that carries next to nothing at the start, while both others carry a steady load."""
    first = signals.between(signals.time_s[0], signals.time_s[0] + signals.cycle_s)
    size = np.abs(first.phasors(signals.time_s[0], signals.time_s[0] + signals.cycle_s)[1])
    swing = np.ptp(first.current_a, axis=1) / 2
    least, *others = np.argsort(size)
    loaded = size[others].min() > max(0.7 * swing[others].max(), 0.002 * np.abs(signals.current_a).max())
    # A record that starts within a fault between two phases looks the same, but those currents cancel.
    cancel = np.ptp(first.current_a.sum(axis=0)) < swing.max()
    if loaded and not cancel and swing[least] < 0.05 * size[others].min():
        return f"phase {'ABC'[least]} shows no load current, while the others do"
    return ""


def clipped_current(signals: Signals) -> str:
    """A flat top of an eighth of a cycle. A sinusoid falls by 7% within that."""
    span = max(3, math.ceil(signals.cycle_s / 8 / signals.sample_s))
    size = np.abs(signals.current_a)
    top = size.max(axis=1, keepdims=True)
    at_top = np.cumsum((size >= 0.998 * top) & (top > 0.5 * top.max()), axis=1)
    flat = (at_top[:, span:] - at_top[:, :-span] == span).any(axis=1)
    return f"the current of phase {'ABC'[flat.argmax()]} is clipped by the recorder's range" if flat.any() else ""


def distortion(event: FaultEvent) -> float:
    """The faulted phases' second and third harmonics over their fundamental, by which a CT shows that it saturates.

    It is that of the worst phase in the window of the phasors, after the same polynomial for the offset.
    """
    window = event.signals.between(*event.window_s)
    cycles = (window.time_s - window.time_s[0]) * window.frequency_hz
    turns = 2 * math.pi * np.outer(cycles, [1, 2, 3])
    basis = np.hstack([np.cos(turns), np.sin(turns), np.vander(cycles, min(int(cycles[-1] + 0.2), 2) + 1)])
    fit = np.linalg.lstsq(basis, window.current_a[event.phases].T, rcond=None)[0]
    sizes = np.hypot(fit[:3], fit[3:6])
    return float(np.hypot(*sizes[1:]).max() / sizes[0].max())


def voltage_lost(event: FaultEvent) -> tuple[str, float] | None:
    """A phase whose voltage fails while the fault's current goes on, and the time up to which it was sound."""
    cycle_s, load_v = event.signals.cycle_s, float(np.abs(event.load_v).max())
    during = event.signals.between(event.inception_s + cycle_s / 8, min(event.window_s[1] + cycle_s / 2, event.end_s))
    even = during.resampled(_PER_CYCLE)
    return _turns_flat(even, load_v) or _sags(even.between(*event.window_s), load_v)


def _turns_flat(even: Signals, load_v: float) -> tuple[str, float] | None:
    span = _PER_CYCLE // 3
    if len(even.time_s) <= span + 4:
        return None
    swing = np.ptp(sliding_window_view(even.voltage_v, span, axis=1), axis=2)
    # What it swung by in the third of a cycle before, or in as much of that as the fault has lasted.
    before = np.pad(swing, ((0, 0), (span, 0)), mode="edge")[:, :-span]
    lost = (before > _LIVE_VOLTAGE * load_v) & (swing < np.minimum(0.1 * before, 2 * _NIL_VOLTAGE * load_v))
    lost &= np.maximum.accumulate(swing[:, ::-1], axis=1)[:, ::-1] < 0.1 * before
    if not lost.any():
        return None
    sample = int(lost.any(axis=0).argmax())
    return "ABC"[lost[:, sample].argmax()], float(even.time_s[sample]) - 2 * even.sample_s


def _sags(even: Signals, load_v: float) -> tuple[str, float] | None:
    """Behind a blown fuse the other phases keep a part of the voltage up. A real change would show in the currents."""
    if len(even.time_s) <= _PER_CYCLE:
        return None
    turns = np.exp(2j * np.pi * np.arange(_PER_CYCLE) / _PER_CYCLE) * 2 / _PER_CYCLE
    voltage_v, current_a = (
        np.abs(sliding_window_view(values, _PER_CYCLE, axis=1) @ turns) for values in (even.voltage_v, even.current_a)
    )
    fall = voltage_v[:, :1] - voltage_v
    sagged = fall[:, -1] > np.maximum(0.1 * voltage_v[:, 0], _LIVE_VOLTAGE * load_v)
    if not sagged.any() or np.abs(current_a[:, -1] - current_a[:, 0]).max() > 0.1 * current_a.max():
        return None
    phase = int(sagged.argmax())
    first = int(np.argmax(fall[phase] > 0.2 * fall[phase, -1]))
    return "ABC"[phase], float(even.time_s[first]) + even.cycle_s / 2


def nil_voltages(event: FaultEvent) -> Bools:
    return np.asarray(np.abs(event.fault_v) < _NIL_VOLTAGE * np.abs(event.load_v))


def impossible_voltage(event: FaultEvent) -> str:
    """Only a solid fault at the recorder leaves no voltage, and that takes it from all the faulted phases alone."""
    nil, faulted = nil_voltages(event), np.isin(range(3), event.phases)
    live = np.abs(event.fault_v) > _LIVE_VOLTAGE * np.abs(event.load_v)
    if (nil & ~faulted).any() or (nil.any() and (live & faulted).any()):
        return f"the voltage of phase {'ABC'[nil.argmax()]} vanishes, which this fault does not explain"
    return ""


def unexplained_v(event: FaultEvent) -> float:
    """The voltage error in one phase that would account for a change that the currents do not explain, or else 0.

    Behind the recorder dV = -Zs dI, with one Zs between any two phases. A VT's error breaks that, and so does a source
    whose two sequences differ much. A fault of one phase has a single such equation, and so no check.
    """
    change_v, change_a = between_phases(event.fault_v - event.load_v), between_phases(event.fault_a - event.load_a)
    if len(event.phases) == 1 or not change_a.any():
        return 0.0
    rest_v = float(np.linalg.norm(change_v - change_a * np.vdot(change_a, change_v) / np.vdot(change_a, change_a)))
    min_v = max(0.1 * float(np.linalg.norm(change_v)), _LIVE_VOLTAGE * float(np.abs(event.load_v).max()))
    return math.sqrt(2) * rest_v if rest_v > min_v else 0.0


def unusable(event: FaultEvent) -> str:
    """Why no distance can be measured from these channels."""
    if not event.signals.has_voltages:
        return "the record lacks the three phase-to-earth voltages"
    load_v = np.abs(event.load_v)
    if load_v.min() < 0.5 * load_v.max() or abs(event.load_v.sum()) > 1.5 * load_v.max():
        return "the voltages before it are not those of three healthy phases"
    if load_v.max() < 0.5 * np.abs(event.fault_v).max():
        return "the line had no voltage before it"
    return impossible_voltage(event) or clipped_current(event.signals.between(*event.window_s))


def reversed_current(event: FaultEvent) -> str:
    load_a = np.abs(event.load_a).max()
    if abs(event.load_a.sum()) > 1.5 * load_a > 0.03 * np.abs(event.fault_a).max():
        return "the load currents look as if one phase were reversed"
    return ""
