"""The quadrilateral characteristic in the R-X plane, in primary ohms. `elements` has the other shapes.

A zone lies forward of the directional element, below its reactance X, and between two sides that run parallel to the
line. Resistive reaches are per loop, so the sides stand Rpp/2 from the line, or Rpe/|1 + k0| for earth faults.

        X   ___________/___________
            \\         /           /
             \\  line /<- side -> /
    115 deg   \\     /           /
               \\   /           /
                \\ /           /       R
                 o--.___     /
                        `---'  -15 deg
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.compensation import kn_of
from zonewatch.protection.rows import ArrayRows

FORWARD_DEG = (-15.0, 115.0)
"""The angles between which the directional element calls an impedance forward."""
REACH_NAMES = tuple(name.format(zone) for zone in (1, 2, 3) for name in ("x{}_ohm", "r{}pp_ohm", "r{}pe_ohm"))

_LOW, _HIGH = np.exp(1j * np.radians(FORWARD_DEG))
_LEFTMOST = 1 / np.tan(np.radians(FORWARD_DEG[1] + 5))
_STEEPEST_TILT = math.radians(60)


@dataclass(frozen=True, eq=False)
class Zones(ArrayRows):
    """The three quadrilateral zones of each relay, with their delays. What a relay does not have is NaN."""

    x_ohm: Floats
    rpp_ohm: Floats
    rpe_ohm: Floats
    t_s: Floats
    """These four are [relay, zone]."""
    k0: Complexes
    line_ohm: Complexes

    @classmethod
    def empty(cls, line_ohm: Complexes) -> Zones:
        x, rpp, rpe, t = np.full((4, len(line_ohm), 3), np.nan)
        return cls(x, rpp, rpe, t, np.full(len(line_ohm), np.nan, dtype=np.complex128), line_ohm)

    def reaches(self) -> Floats:
        """[relay, setting], in the order of REACH_NAMES."""
        return np.stack([self.x_ohm, self.rpp_ohm, self.rpe_ohm], axis=-1).reshape(len(self), len(REACH_NAMES))

    def traits(self) -> Floats:
        """[trait, relay]: the settings by which groups are compared. They are X2, |1 + k0|, R2pp, R2pe and t2."""
        return np.array([self.x_ohm[:, 1], np.abs(1 + self.k0), self.rpp_ohm[:, 1], self.rpe_ohm[:, 1], self.t_s[:, 1]])

    def side_ohm(self, earth: bool) -> Floats:
        """[relay, zone]: how far the sides stand from the line, for the earth loops or the phase loops."""
        return self.rpe_ohm / np.hypot(1 + self.k0.real, self.k0.imag)[:, None] if earth else self.rpp_ohm / 2

    def resistive_reach_to(self, rows: Ints, seen: Complexes, earth: Bools) -> Floats:
        """The Rpe or Rpp of these relays at which a side would pass through each impedance."""
        return np.abs(aside_ohm(seen, self.line_ohm[rows])) * np.where(earth, np.abs(1 + self.k0[rows]), 2)

    def entered(self, rows: Ints, ohms: Complexes) -> Ints:
        """The first phase zone of each of these relays that holds its impedance: 1, 2 or 3, or 0 for none."""
        zones = self.take(rows)
        ohms = np.where(np.isfinite(ohms), ohms, np.nan)[:, None]
        within = inside(ohms, zones.line_ohm[:, None], zones.x_ohm, zones.side_ohm(earth=False))
        return np.where(within.any(axis=1), within.argmax(axis=1) + 1, 0)

    def radius_ohm(self, earth: bool = False) -> Floats:
        """Per relay, the radius of a circle about the origin that holds its phase or earth zones; 0 with none."""
        x, side = np.nan_to_num(self.x_ohm), np.nan_to_num(self.side_ohm(earth))
        slant = np.abs(self.line_ohm.real / self.line_ohm.imag)[:, None]
        corner = np.maximum(np.hypot(x * slant + side, x), side / _LOW.real)
        return np.asarray(np.nan_to_num(corner).max(axis=1, initial=0))

    def record(self, row: int) -> dict[str, Any]:
        reaches = zip(self.x_ohm[row].tolist(), self.rpp_ohm[row].tolist(), self.rpe_ohm[row].tolist(), strict=True)
        _, t2_s, t3_s = self.t_s[row].tolist()
        k0 = complex(self.k0[row])
        others = {"t2_s": t2_s, "t3_s": t3_s, "k0": k0, "kn": kn_of(complex(self.line_ohm[row]), k0)}
        return dict(zip(REACH_NAMES, chain.from_iterable(reaches), strict=True)) | others


def quadrilateral_corners(line: Complexes, x_ohm: Floats, side_ohm: Floats) -> Complexes:
    """[row, 5], anticlockwise from the origin. The last two are one where the top meets the directional element."""
    slant = line.real / line.imag
    left, top = _HIGH * side_ohm / (slant * _HIGH.imag - _HIGH.real), x_ohm * (slant + 1j)
    upper_left = np.where(left.imag >= x_ohm, _HIGH * x_ohm / _HIGH.imag, [top - side_ohm, left])
    return np.column_stack([0 * top, _LOW * side_ohm / (_LOW.real - slant * _LOW.imag), top + side_ohm, *upper_left])


def aside_ohm(seen: Complexes, line: Complexes) -> Floats:
    """How far an impedance lies to the right of the line, measured along the R axis."""
    return np.asarray(seen.real - seen.imag * line.real / line.imag)


def is_forward(seen: Complexes) -> Bools:
    r, x = seen.real, seen.imag
    return np.asarray((x * _LOW.real >= r * _LOW.imag) & (x * _HIGH.real <= r * _HIGH.imag))


def inside(seen: Complexes, line: Complexes, x_ohm: Floats, side_ohm: Floats) -> Bools:
    """Whether a quadrilateral holds the impedance."""
    return np.asarray(is_forward(seen) & (seen.imag <= x_ohm) & (np.abs(aside_ohm(seen, line)) <= side_ohm))


def reactance_in_sight(seen: Complexes, line: Complexes, side_ohm: Floats) -> Floats:
    """The reactance of what a zone with these sides could hold, were it long enough; infinity for all else.

    Where the relay's current turns round, a fault crosses the R axis far to one side, with any reactance at all.
    The directional element is given 5 degrees of margin.
    """
    forward = (seen.imag > 0) & (seen.real >= _LEFTMOST * seen.imag)
    return np.where(forward & (np.abs(aside_ohm(seen, line)) <= side_ohm), seen.imag, np.inf)


def rpp_touching_load_ohm(load_ohm: Floats, angle_deg: float, line: Complexes, x_ohm: Floats) -> Floats:
    """The Rpp at which a zone of this reactance would touch a load of this size, at any angle up to the given one.

    Load comes nearest to the zone's side at its greatest angle, or where it passes over the top of the zone.
    """
    sine = np.minimum(np.sin(np.radians(angle_deg)), x_ohm / load_ohm)
    return np.asarray(2 * load_ohm * (np.sqrt(1 - sine**2) - sine * line.real / line.imag))


def depth_inside(x_ohm: Floats, fault_ohm: Floats, reach_ohm: float, side_ohm: Floats, tilt: Floats | None) -> Floats:
    """How far inside a zone a numerical relay's loop lies, as a share of the reach to the nearest side; outside < 0.

    Such a relay measures the reactance and the fault's own resistance per loop, and finds the direction apart.
    With `tilt`, in radians, the top falls away to the right: under exported load, infeed from the far end makes the
    fault's resistance look capacitive, and the zone would overreach.
    """
    top = x_ohm if tilt is None else x_ohm + np.tan(np.minimum(tilt, _STEEPEST_TILT)) * fault_ohm.clip(min=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(1 - np.maximum(np.maximum(top, -x_ohm) / reach_ohm, np.abs(fault_ohm) / side_ohm))
