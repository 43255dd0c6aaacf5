"""PRC-026: a fast phase zone must lie inside the unstable-swing region of its line's two sources.

With Zt = ZS + ZL + ZR, the relay sees Z when the sources' voltages stand in the ratio k = (Z + ZS)/(Z + ZS - Zt). The
region has three parts: the circles |k| <= 0.7 and |k| >= 1/0.7, and the lens |arg k| >= 120 degrees, which is what two
more circles have in common.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.characteristic import quadrilateral_corners
from zonewatch.protection.distance.elements import QUADRILATERAL, Elements
from zonewatch.protection.rows import ArrayRows

FAST_CYCLES = 15
VOLTAGE_RATIO = 0.7
SEPARATION_RAD = np.radians(120)
_STEP_RAD = np.radians(2)
_AROUND = np.arange(0, 2 * np.pi, _STEP_RAD)
_FINER = np.linspace(-1, 1, 21)
_HAIR_RAD = 1e-7
_AT_ONCE = 200
"""Elements for each pass, so that the arrays stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class SwingRegions(ArrayRows):
    """One unstable-swing region a row, in the relay's impedance plane."""

    near_ohm: Complexes
    """ZS."""
    total_ohm: Complexes
    """Zt."""

    def impedance_at(self, k: Complexes) -> Complexes:
        """[row, ratio]: what the relay sees at each ratio of the sources' voltages."""
        return np.asarray(self.total_ohm[:, None] * k / (k - 1) - self.near_ohm[:, None])

    def circles(self) -> tuple[Complexes, Floats]:
        """Centres and radii as [row, circle]: the lower, the upper, and the two of the lens."""
        share, aside = 1 / (1 - VOLTAGE_RATIO**2), 0.5j / np.tan(SEPARATION_RAD)
        centres = np.array([1 - share, share, 0.5 + aside, 0.5 - aside])
        radii = np.repeat([VOLTAGE_RATIO * share, 0.5 / np.sin(SEPARATION_RAD)], 2)
        return self.total_ohm[:, None] * centres - self.near_ohm[:, None], np.abs(self.total_ohm)[:, None] * radii

    def notches(self) -> Complexes:
        """[row, 4]: where the lens meets the circles."""
        ratios = np.outer([VOLTAGE_RATIO, 1 / VOLTAGE_RATIO], np.exp([1j * SEPARATION_RAD, -1j * SEPARATION_RAD]))
        return self.impedance_at(ratios.ravel())

    def extent_ohm(self, unit: Complexes) -> Floats:
        """How far from the origin each ray of [row, direction] first leaves the region; 0 if it starts outside."""
        centres, radii = (each.T[:, :, None] for each in self.circles())
        turned = centres * unit.conj()
        with np.errstate(invalid="ignore"):
            half_chord = np.sqrt(radii**2 - turned.imag**2)
        enters, leaves = turned.real - half_chord, turned.real + half_chord
        enters[2], leaves[2] = enters[2:].max(axis=0), leaves[2:].min(axis=0)
        extent = np.zeros(unit.shape)
        for part in (0, 1, 2, 0, 1):  # The two circles never meet, so a ray passes between them only by the lens.
            extent = np.where((enters[part] <= extent) & (leaves[part] > extent), leaves[part], extent)
        return extent


def room_to_grow(regions: SwingRegions, elements: Elements, rows: Ints) -> Floats:
    """The factor by which each of these elements could grow about the origin and stay in its row of `regions`."""
    factor = np.empty(len(rows))
    for start in range(0, len(rows), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        factor[part] = _least_room(regions.take(part), elements.take(rows[part]))
    return factor


def is_fast(t_s: Floats, frequency_hz: float) -> Bools:
    """A delay of 15 cycles is not, even where it was rounded to the microsecond."""
    return t_s < FAST_CYCLES / frequency_hz - 1e-6


def _least_room(regions: SwingRegions, elements: Elements) -> Floats:
    """Tries every corner of both shapes and a fan of directions, and then ever finer fans about the worst."""
    rows = np.arange(len(elements))
    corners = np.hstack([np.angle(regions.notches()), _corner_angles(elements)])
    angles = np.hstack([np.tile(_AROUND, (len(rows), 1)), corners - _HAIR_RAD, corners + _HAIR_RAD])
    for step in _STEP_RAD * 0.1 ** np.arange(4):
        unit = np.exp(1j * angles)
        reach = elements.extent_ohm(rows[:, None], unit)
        room = np.divide(regions.extent_ohm(unit), reach, out=np.full(unit.shape, np.inf), where=reach > 0)
        angles = angles[rows, room.argmin(axis=1), None] + step * _FINER
    return np.asarray(room.min(axis=1))


def _corner_angles(elements: Elements) -> Floats:
    """Those of the corners and of the load blinders' edges. Some are of no corner, which does no harm."""
    side_ohm = np.where(elements.shape == QUADRILATERAL, elements.side_ohm, 1.0)
    corners = np.hstack([elements.corners, quadrilateral_corners(elements.line_ohm, elements.x_ohm, side_ohm)])
    turn = np.array([0, np.pi])
    own = np.angle(corners) + np.pi * elements.reverse[:, None]
    return np.hstack([own, turn + elements.load_lag, turn - elements.load_lead])
