"""From samples to what a distance relay decides on: the six loops' impedances, their release, and the direction.

A loop obeys v = Rf j + X u at every instant. Here j is the current that the fault's resistance Rf is counted against,
and u is the drop along one ohm of the line's reactance: (1/w) di/dt + (R1/X1) i, with the residual current added for an
earth loop. Two instants give two equations, and with D = j1 u2 - j2 u1:

    Rf = (v1 u2 - v2 u1)/D        X = (j1 v2 - j2 v1)/D

That holds for a decaying offset too, and any filter leaves it true as long as every signal passes the same one.
Arrays run by case, loop (AG, BG, CG, AB, BC, CA) and sample.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from zonewatch.faults.records.classification import ONE_PHASE_BELOW, PAIRS, THREE_PHASES_ABOVE
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import Signals, between_phases
from zonewatch.grid.arrays import Bools, Complexes, Floats

LOOPS = ("AG", "BG", "CG", *PAIRS)
PER_CYCLE = 24
_QUARTER = PER_CYCLE // 4
_TURN = 2 * math.pi / PER_CYCLE


def _band_pass() -> Floats:
    """One cycle of a sine, which stops every harmonic, after a quarter-cycle mean against the line's oscillations."""
    taps = np.convolve(np.sin(_TURN * (np.arange(PER_CYCLE) + 0.5)), np.ones(_QUARTER))
    return np.asarray(taps / abs(taps @ np.exp(1j * _TURN * np.arange(len(taps)))))


_TAPS = _band_pass()
SETTLING_SAMPLES = len(_TAPS) + _QUARTER + 2
"""For so long after inception the load state is still a part of what is measured."""
LOAD_CYCLES = 2
"""How much of the load state the relay must be shown before a fault."""


@dataclass(frozen=True, eq=False)
class Measured:
    time_s: Floats
    """From inception."""
    x_ohm: Floats
    fault_ohm: Floats
    """Per loop, beside the line's own resistance."""
    released: Bools
    """The loop is a faulted one, and carries enough current."""
    forward: Bools
    load_tilt: Floats
    """The angle by which load current turns the fault's resistance downwards."""
    voltage_v: Complexes
    current_a: Complexes
    """With earth compensation, and through a replica of the line, which takes out the decaying offset."""
    memory_v: Complexes
    """The voltage before the fault, carried on at the system's frequency."""
    change_a: Complexes
    """Of the loop's own current, from the load state. These four are turning peak phasors."""


def measure(cases: Sequence[Signals], z1: complex, k0: complex, options: RecordOptions) -> Measured:
    """Each case has PER_CYCLE samples per cycle, the same times, and inception at zero. z1 is the line's."""
    time_s = cases[0].time_s
    voltage = _filtered(np.array([case.voltage_v for case in cases]))
    current = _filtered(np.array([case.current_a for case in cases]))
    rate = (_earlier(current, 0) - _earlier(current, 2)) / (2 * math.sin(_TURN))
    voltage, current = _earlier(voltage, 1), _earlier(current, 1)
    mutual = k0 * z1
    drop = z1.real * current + z1.imag * rate
    drop += (mutual.real * current + mutual.imag * rate).sum(axis=1, keepdims=True)
    # A sample and the one a quarter cycle before it, as one complex number: a phasor, once the signal is a sinusoid.
    v, i, u = (_loops(values + 1j * _earlier(values, _QUARTER)) for values in (voltage, current, drop / z1.imag))
    j = i * np.array([1, 1, 1, 0.5, 0.5, 0.5])[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        determinant = _cross(j, u)
        x_ohm, fault_ohm = _cross(j, v) / determinant, _cross(v, u) / determinant

    load = int(np.searchsorted(time_s, 0.0)) - 2
    turning = np.exp(1j * _TURN * (np.arange(len(time_s)) - load))
    load_v, load_a = (values[:, :, load, None] * turning for values in (v, i))
    change_a = i - load_a
    min_a = np.abs(load_a[:, 3:]).max(axis=1, keepdims=True) * options.min_change_pct / 100
    released = _faulted_loops(change_a, v - load_v, options) & (np.abs(change_a).max(axis=1, keepdims=True) > min_a)
    released &= np.abs(j) > math.sqrt(2) * options.min_relay_current_a
    after = np.s_[..., load + 2 :]
    return Measured(
        time_s=time_s[after],
        x_ohm=x_ohm[after],
        fault_ohm=fault_ohm[after],
        released=released[after],
        forward=_is_forward(change_a * z1, v - load_v, load_v)[after],
        load_tilt=np.angle(i * change_a.conj())[after],
        voltage_v=v[after],
        current_a=u[after] * z1.imag / z1,
        memory_v=load_v[after],
        change_a=change_a[after],
    )


def _filtered(values: Floats) -> Floats:
    padded = np.pad(values, [(0, 0), (0, 0), (len(_TAPS) - 1, 0)])
    return np.asarray(sliding_window_view(padded, len(_TAPS), axis=-1) @ _TAPS[::-1])


def _earlier(values: Floats, samples: int) -> Floats:
    return np.roll(values, samples, axis=-1)


def _loops(phases: Complexes) -> Complexes:
    return np.concatenate([phases, between_phases(phases, axis=1)], axis=1)


def _cross(a: Complexes, b: Complexes) -> Floats:
    return np.asarray((a.conj() * b).imag)


def _is_forward(change_drop: Complexes, change_v: Complexes, load_v: Complexes) -> Bools:
    """By memory, so that a fault at the relay, which leaves no voltage, has a direction too.

    In front, the drop that the change of current makes along the line follows the remembered voltage, and opposes the
    change of voltage. The first test is wide, for resistive faults; the second lets a stiff source's voltage stand.
    """
    size = np.abs(change_drop * load_v)
    follows, opposes = (change_drop * load_v.conj()).real, -(change_drop * change_v.conj()).real
    return np.asarray((follows > -0.3 * size) & (opposes > -0.01 * size))


def _faulted_loops(change_a: Complexes, change_v: Complexes, options: RecordOptions) -> Bools:
    """One earth loop for one faulted phase; otherwise phase loops only, since an earth loop would overreach."""
    residual_a = np.abs(change_a[:, :3].sum(axis=1, keepdims=True))
    aerial = np.abs(change_a[:, 3:])
    aerial = np.where(aerial.max(axis=1, keepdims=True) < 0.5 * residual_a, np.abs(change_v[:, 3:]), aerial)
    largest = aerial.max(axis=1, keepdims=True)
    earth = residual_a > np.abs(change_a[:, :3]).max(axis=1, keepdims=True) * options.earth_current_pct / 100
    single = earth & (np.roll(aerial, -1, axis=1) < ONE_PHASE_BELOW * largest)
    several = ~single.any(axis=1, keepdims=True) & (aerial > (1 + THREE_PHASES_ABOVE) / 2 * largest)
    return np.concatenate([single, several], axis=1)
