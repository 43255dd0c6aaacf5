"""The zones of distance relays as polygons in the R-X plane, in primary ohms."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Complexes, Floats, Ints
from zonewatch.protection.rows import ArrayRows

FORWARD_DEG = (-15.0, 115.0)
REACH_NAMES = tuple(name.format(zone) for zone in (1, 2, 3) for name in ("x{}_ohm", "r{}pp_ohm", "r{}pe_ohm"))


@dataclass(frozen=True, eq=False)
class Zones(ArrayRows):
    """A zone lies forward, below its reactance, and between two sides that run parallel to the line.

    Resistive reaches are per loop, so the sides stand Rpp/2 from the line, or Rpe/|1 + k0| for earth faults.
    What a relay does not have is NaN.
    """

    x_ohm: Floats
    rpp_ohm: Floats
    rpe_ohm: Floats
    t_s: Floats
    """[relay, zone]"""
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
        """[trait, relay]: what groups are compared by. They are X2, |1 + k0|, R2pp, R2pe and t2."""
        return np.array([self.x_ohm[:, 1], np.abs(1 + self.k0), self.rpp_ohm[:, 1], self.rpe_ohm[:, 1], self.t_s[:, 1]])

    def entered(self, rows: Ints, ohms: Complexes) -> Ints:
        """The first phase zone of each relay that holds the impedance: 1, 2 or 3, or 0 for none."""
        ohms = np.where(np.isfinite(ohms), ohms, np.nan)
        line, angle = self.line_ohm[rows], np.degrees(np.angle(ohms))
        aside = np.abs(ohms.real - ohms.imag * line.real / line.imag)
        forward = (angle >= FORWARD_DEG[0]) & (angle <= FORWARD_DEG[1])
        inside = (
            forward[:, None] & (ohms.imag[:, None] <= self.x_ohm[rows]) & (aside[:, None] <= self.rpp_ohm[rows] / 2)
        )
        return np.where(inside.any(axis=1), inside.argmax(axis=1) + 1, 0)

    def polygon(self, row: int, zone: int, earth: bool = False) -> list[complex]:
        """The corners of zone 1, 2 or 3, anticlockwise from the origin; none for a zone that is not set."""
        x, line = self.x_ohm[row, zone - 1], self.line_ohm[row]
        side = self.rpe_ohm[row, zone - 1] / abs(1 + self.k0[row]) if earth else self.rpp_ohm[row, zone - 1] / 2
        if np.isnan(x + side):
            return []
        slant = line.real / line.imag
        low, high = np.exp(1j * np.radians(FORWARD_DEG))
        left = high * side / (slant * high.imag - high.real)
        upper_left = [high * x / high.imag] if left.imag >= x else [x * (slant + 1j) - side, left]
        corners = [0, low * side / (low.real - slant * low.imag), x * (slant + 1j) + side, *upper_left]
        return [complex(corner) for corner in corners]

    def record(self, row: int) -> dict[str, Any]:
        reaches = zip(self.x_ohm[row].tolist(), self.rpp_ohm[row].tolist(), self.rpe_ohm[row].tolist(), strict=True)
        (_, t2_s, t3_s), k0, line = self.t_s[row].tolist(), complex(self.k0[row]), complex(self.line_ohm[row])
        others = {"t2_s": t2_s, "t3_s": t3_s, "k0": k0, "kn": (k0 * line).imag / line.imag}
        return dict(zip(REACH_NAMES, chain.from_iterable(reaches), strict=True)) | others
