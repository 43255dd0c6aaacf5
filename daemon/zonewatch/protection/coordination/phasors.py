"""Symmetrical components: the currents in a fault, and what a relay measures of them. Phase A is the reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.coordination.faults import ABC, AG, BC, BCG
from zonewatch.protection.distance.compensation import earth_loop_ohm
from zonewatch.protection.rows import ArrayRows

UNEARTHED_PU = 1e12
"""The zero-sequence impedance of a network with no path to earth."""

_A = np.exp(2j * np.pi / 3)
_PHASES = np.array([[1, 1, 1], [1, _A**2, _A], [1, _A, _A**2]])
_ARC_STEPS = 20
_MEMORY_PU = 1e-6
# A phase loop measures (V1 - u V2)/(I1 - u I2). These are u for the loops that the fault involves most, by the fault's
# type, on its own side of a star-delta transformer and on the other. Where two loops are alike, both are released.
_TURN = np.exp(1j * np.pi / 3)
_LOOPS = np.ones((4, 2, 2), dtype=np.complex128)
_LOOPS[AG] = [_A, _A**2], [-1, -1]
_LOOPS[[BC, BCG], 1] = _TURN, 1 / _TURN


def fault_currents(
    kind: Ints, voltage: Complexes, z1: Complexes, z0: Complexes, resistance: Floats, arc: Floats
) -> Complexes:
    """[sequence 0 1 2, fault], in per unit. The arc is to earth for AG, and otherwise from phase to phase."""
    leg = z1 + np.where(kind == BCG, arc, arc + resistance) / 2
    earth = z0 + arc / 2 + 3 * resistance
    to_earth = leg / (leg + earth)
    loop = np.choose(kind, [2 * z1 + z0 + 3 * (resistance + arc), 2 * leg, leg + earth * to_earth, leg])
    i1 = voltage / loop
    i0 = np.where(kind == AG, i1, np.where(kind == BCG, -i1 * to_earth, 0))
    i2 = np.where(kind == AG, i1, np.where(kind == ABC, 0, -i1 - i0))
    return np.array([i0, i1, i2])


def arc_pu(kind: Ints, voltage: Complexes, z1: Complexes, z0: Complexes, resistance: Floats, at_1_pu: Floats) -> Floats:
    """Warrington's arc resistance, `at_1_pu` / I^1.4, at the greatest phase current that it lets flow.

    Behind a weak source the arc would go out. It is then held at the size of the rest of its loop.
    """
    longest = np.abs(np.where(kind == AG, (2 * z1 + z0) / 3 + resistance, 2 * z1))
    arc = np.zeros(len(kind))
    for _ in range(_ARC_STEPS):
        current = phase_currents(fault_currents(kind, voltage, z1, z0, resistance, arc)).max(axis=0)
        arc, before = np.minimum(at_1_pu / current**1.4, longest), arc
        if np.all(arc - before <= 1e-5 * arc):
            break
    return arc


def phase_currents(sequences: Complexes) -> Floats:
    """The sizes [phase, case] from [sequence, case]."""
    return np.asarray(np.abs(_PHASES @ sequences))


@dataclass(frozen=True, eq=False)
class RelayPhasors(ArrayRows):
    """What the instrument transformers of a relay give for one fault, in per unit. Currents flow into the branch."""

    kind: Ints
    shifted: Bools
    """A star-delta transformer lies between the relay and the fault. Its turn of 30 degrees is not yet applied."""
    memory: Complexes
    """The voltage before the fault."""
    v0: Complexes
    v1: Complexes
    v2: Complexes
    i0: Complexes
    i1: Complexes
    i2: Complexes
    forward: Bools
    earth_forward: Bools
    """Whether the change of positive-sequence current, and the residual current, flow towards the fault."""

    def phase_current(self) -> Floats:
        """The greatest of the three."""
        turn = np.where(self.shifted, np.exp(1j * np.pi / 6), 1)
        return np.asarray(phase_currents(np.array([self.i0, self.i1 * turn, self.i2 / turn])).max(axis=0))

    def on_earth_loop(self, release_share: float) -> Bools:
        """One faulted phase with residual current is measured to earth. With two, an earth loop would overreach."""
        phase = np.abs(self.i0 + self.i1 + self.i2)
        return np.asarray((self.kind == AG) & ~self.shifted & (np.abs(3 * self.i0) > release_share * phase))

    def earth_loop(self, k0: Complexes) -> tuple[Complexes, Complexes]:
        """Its impedance, and the current in its phase."""
        current = self.i0 + self.i1 + self.i2
        voltage = self._remembered(self.v0 + self.v1 + self.v2)
        return earth_loop_ohm(voltage, current, 3 * self.i0, k0), current

    def has_second_loop(self) -> Bools:
        return np.asarray(np.not_equal(_LOOPS[..., 0], _LOOPS[..., 1]).take(2 * self.kind + self.shifted))

    def phase_loop(self, which: int) -> tuple[Complexes, Complexes]:
        """The impedance of the first or second faulted loop, and the difference of its currents over sqrt(3)."""
        u = _LOOPS[..., which].take(2 * self.kind + self.shifted)
        current = self.i1 - u * self.i2
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._remembered(self.v1 - u * self.v2) / current, current

    def _remembered(self, voltage: Complexes) -> Complexes:
        """A fault at the relay leaves no voltage, so the direction comes from the voltage before it."""
        return np.where(np.abs(voltage) < _MEMORY_PU, _MEMORY_PU * self.memory, voltage)
