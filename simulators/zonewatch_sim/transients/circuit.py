"""What the simulator works on: lines, the sources around them, and a fault. All in ohms, henries, farads and volts.

Three-phase circuits are balanced, so each quantity is given per mode: zero, then the two equal aerial modes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Complexes, Floats, Ints

FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
BOLTED_OHM = 1e-5

# Clarke's transformation, scaled to be orthonormal: phases = CLARKE @ (zero, alpha, beta).
CLARKE = np.array([[1, 2, 0], [1, -1, 1], [1, -1, -1]]) / np.sqrt([3, 6, 2])
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))


@dataclass(frozen=True, eq=False)
class WaveLine:
    """A distortionless line (G = RC/L), by its totals per mode."""

    from_bus: int
    to_bus: int
    r_ohm: Floats
    l_h: Floats
    c_f: Floats

    @property
    def surge_ohm(self) -> Floats:
        return np.sqrt(self.l_h / self.c_f)

    @property
    def travel_s(self) -> Floats:
        return np.sqrt(self.l_h * self.c_f)

    @property
    def damping(self) -> Floats:
        return np.exp(-self.r_ohm / self.surge_ohm)

    def cells(self, step_s: float) -> Ints:
        """The length of each mode's wave store."""
        return np.round(self.travel_s / step_s).astype(np.intp) + 1

    def section(self, from_bus: int, to_bus: int, share: float) -> WaveLine:
        share = max(share, 1e-9)
        return WaveLine(from_bus, to_bus, share * self.r_ohm, share * self.l_h, share * self.c_f)


@dataclass(frozen=True, eq=False)
class Circuit:
    """Lines between buses, and everything else as its Thevenin equivalent: v = e - R i - L di/dt at the buses.

    The from end of the first line is recorded, and the to ends of the `recorded_lines`.
    """

    frequency_hz: float
    lines: tuple[WaveLine, ...]
    r_ohm: Floats
    l_h: Floats
    """By mode, bus and bus."""
    emf_v: Complexes
    """Per bus, phase A's peak phasor."""
    recorded_lines: tuple[int, ...] = (0,)

    @property
    def phases(self) -> int:
        return len(self.r_ohm)

    @property
    def to_phases(self) -> Floats:
        return CLARKE if self.phases == 3 else np.ones((1, 1))


@dataclass(frozen=True)
class Fault:
    type: str
    position: float
    """Along the line, from its from bus."""
    resistance_ohm: float = 0.0
    """To earth where the type ends in G, and else from phase to phase."""
    angle_deg: float = 90.0
    """Of phase A's voltage at the fault when it strikes: 0 is the rising zero, 90 the peak."""
    line: int = 0
    on_bus: bool = False
    """On the busbar at the nearer end, outside the line's current transformer."""

    def conductance_s(self, phases: int) -> Floats:
        """Between the phases: each faulted one leads to a common point, which is earthed or floats."""
        earthed = self.type.endswith("G")
        leg_ohm = BOLTED_OHM + (0.0 if earthed else self.resistance_ohm / 2)
        leg_s = np.array([phase in self.type for phase in "ABC"[:phases]]) / leg_ohm
        earth_s = 1 / (BOLTED_OHM + self.resistance_ohm) if earthed else 0.0
        return np.asarray(np.diag(leg_s) - np.outer(leg_s, leg_s) / (leg_s.sum() + earth_s))


@dataclass(frozen=True)
class TransientCase:
    """A fault in the steady state; or, with no fault, switching on from rest at the first bus's voltage zero."""

    circuit: Circuit
    fault: Fault | None = None


def by_mode(positive: float | Floats, zero: float | Floats) -> Floats:
    return np.array([zero, positive, positive], dtype=float)
