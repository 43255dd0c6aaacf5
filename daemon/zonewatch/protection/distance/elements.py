"""Measuring elements: the zones of any shape that relays really hold, in primary ohms.

An element is one shape of one zone, for the phase loops or the earth loops, looking one way. A reverse element is a
forward one turned by 180 degrees.

    quadrilateral   as in `characteristic`
    mho             operates when Re[(Zr - Z) conj(Vpol/I)] >= 0. Self-polarised, Vpol/I is Z plus the offset, and the
                    diameter runs from minus the offset to Zr. With memory it is the voltage before the fault over I,
                    which is Z + ZS for a fault in front. Blinders may bound it on both sides of the line.
    polygon         any that does not cross itself

A load blinder cuts a wedge out of the phase elements: beyond an impedance, and between two angles about the R axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.distance.characteristic import aside_ohm, inside, is_forward, quadrilateral_corners
from zonewatch.protection.rows import ArrayRows

SHAPE_NAMES = ("quadrilateral", "mho", "memory_mho", "polygon")
QUADRILATERAL, MHO, MEMORY_MHO, POLYGON = range(4)
_ON_THE_BORDER = 1e-6
"""A fault at the very end of a zone is inside it, so that rounding does not decide."""
_NUDGE = 1e-9
_AROUND = np.exp(1j * np.radians(np.arange(0, 360, 0.5)))


@dataclass(frozen=True, eq=False)
class Elements(ArrayRows):
    """Sorted by owner, loop and zone. Methods take `rows` of any shape, and impedances that broadcast with them."""

    owner: Ints
    """The relay, or the relay in one group, as the table's maker numbers them."""
    zone: Ints
    """From 1."""
    earth: Bools
    shape: Ints
    reverse: Bools
    t_s: Floats
    """Infinity for one that only serves teleprotection."""
    line_ohm: Complexes
    k0: Complexes
    reach_ohm: Complexes
    """The end of a mho's diameter. For a quadrilateral, where its top cuts the line."""
    offset_ohm: Floats
    side_ohm: Floats
    """How far the sides or blinders stand from the line, along the R axis; infinity where there are none."""
    corners: Complexes
    """[row, corner] of a polygon, padded with its first; 0 for the others."""
    load_ohm: Floats
    load_lag: Floats
    load_lead: Floats
    """These three are [row, export or import], with angles in radians. The impedance is infinite with no blinder."""

    @classmethod
    def of(cls, owner: Ints, **given: Any) -> Elements:
        """A scalar fills its column. By default elements look forward, and have no offset, corners or load blinder."""
        count = len(owner)
        defaults = {"reverse": False, "offset_ohm": 0.0}
        wide: dict[str, Any] = {
            "corners": np.zeros((count, 1), dtype=np.complex128),
            "load_ohm": np.full((count, 2), np.inf),
            "load_lag": np.zeros((count, 2)),
            "load_lead": np.zeros((count, 2)),
        }
        columns: dict[str, Any] = {
            name: np.full(count, it) if np.ndim(it) == 0 else it for name, it in (defaults | given).items()
        }
        return cls(owner=owner, **{**wide, **columns})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        width = max(part.corners.shape[1] for part in parts)
        padded = [
            np.hstack([it.corners, it.corners[:, :1].repeat(width - it.corners.shape[1], axis=1)]) for it in parts
        ]
        return super().joined([replace(part, corners=corners) for part, corners in zip(parts, padded, strict=True)])

    def in_order(self) -> Elements:
        return self.take(np.lexsort((self.zone, self.earth, self.owner)))

    @cached_property
    def all_quadrilateral(self) -> bool:
        return not (self.shape != QUADRILATERAL).any()

    @cached_property
    def _any_blinder(self) -> bool:
        return bool(np.isfinite(self.load_ohm).any())

    @cached_property
    def _sign(self) -> Floats:
        return np.where(self.reverse, -1.0, 1.0)

    @cached_property
    def x_ohm(self) -> Floats:
        """The reactance of the furthest bolted fault on the line's angle that each holds, in its own direction."""
        x_ohm, rows = self.reach_ohm.imag.copy(), np.flatnonzero(self.shape != QUADRILATERAL)
        along = self.line_ohm[rows] / np.abs(self.line_ohm[rows])
        x_ohm[rows] = self._shape_extent_ohm(rows, along) * along.imag
        return x_ohm

    @cached_property
    def radius_ohm(self) -> Floats:
        """That of a circle about the origin that holds each, without memory."""
        corners = np.abs(self.corners).max(axis=1, initial=0)
        quadrilateral = np.abs(quadrilateral_corners(self.line_ohm, self.x_ohm, self._finite_side_ohm)).max(axis=1)
        circle = np.maximum(np.abs(self.reach_ohm), self.offset_ohm)
        return self._by_shape(quadrilateral, corners, circle)

    @cached_property
    def width_ohm(self) -> Floats:
        """How far each reaches to the right of the line at most, along the R axis."""
        diameter = self.reach_ohm * (1 + self.offset_ohm / np.abs(self.reach_ohm).clip(min=_NUDGE))
        circle = aside_ohm(self.reach_ohm - diameter / 2, self.line_ohm)
        circle += np.abs(diameter / 2 * self.line_ohm) / self.line_ohm.imag
        polygon = aside_ohm(self.corners, self.line_ohm[:, None]).max(axis=1, initial=0)
        return self._by_shape(self.side_ohm, polygon, np.minimum(circle, self.side_ohm))

    @cached_property
    def role(self) -> Ints:
        """1 for a forward zone 1 or one with no delay; 2 and 3 for each loop's next two that trip; otherwise 0."""
        role, left = np.zeros(len(self), dtype=np.intp), ~self.reverse & np.isfinite(self.t_s)
        role[left & ((self.zone == 1) | (self.t_s == 0))] = 1
        _, loop = np.unique(2 * self.owner + self.earth, return_inverse=True)
        for number in (2, 3):
            left &= role == 0
            lowest = np.full(len(self), np.inf)
            np.minimum.at(lowest, loop[left], self.zone[left])
            role[left & (self.zone == lowest[loop])] = number
        return role

    @property
    def _finite_side_ohm(self) -> Floats:
        return np.where(self.shape == QUADRILATERAL, self.side_ohm, 1.0)

    def of_owner(self, owner: int) -> Ints:
        return np.arange(*np.searchsorted(self.owner, [owner, owner + 1]))

    def holds(self, rows: Ints, seen: Complexes, polarising: Complexes | None = None) -> Bools:
        """Whether each holds its impedance. `polarising` is the remembered voltage over the current, or NaN."""
        rows, seen = np.broadcast_arrays(rows, seen)
        turned = seen * self._sign[rows]
        line, side, reach = self.line_ohm[rows], self.side_ohm[rows], self.reach_ohm[rows] * (1 + _ON_THE_BORDER)
        within = inside(turned, line, reach.imag, side)
        if not self.all_quadrilateral:
            shape = self.shape[rows]
            by = turned + self.offset_ohm[rows] * reach / np.abs(reach).clip(min=_NUDGE)
            if polarising is not None:
                by = np.where((shape == MEMORY_MHO) & np.isfinite(polarising), polarising * self._sign[rows], by)
            circle = (((reach - turned) * by.conj()).real >= 0) & (np.abs(aside_ohm(turned, line)) <= side)
            within = np.where(shape == QUADRILATERAL, within, circle)
            polygon = shape == POLYGON
            # The origin is often a corner, so a fault at the relay is moved a hair along the line.
            point = turned[polygon] * (1 - _ON_THE_BORDER) + _NUDGE * line[polygon]
            within[polygon] = _encloses(self.corners[rows[polygon]], point)
        return within & (np.abs(seen) < self._blinder_ohm(rows, seen)) if self._any_blinder else within

    def extent_ohm(self, rows: Ints, towards: Complexes) -> Floats:
        """The size of the largest impedance at the angle of `towards` that each holds, without memory; 0 with none.

        It may be too large for a polygon that has a gap at that angle, just where its load blinder starts.
        """
        rows, towards = np.broadcast_arrays(rows, towards)
        extent = self._shape_extent_ohm(rows, towards * self._sign[rows] / np.abs(towards))
        return np.minimum(extent, self._blinder_ohm(rows, towards))

    def reactance_through(self, rows: Ints, seen: Complexes) -> Floats:
        """The `x_ohm` at which each would just hold its impedance.

        A quadrilateral's top alone moves, and its sides are not looked at. Any other shape grows as a whole, and gets
        infinity for what it could never hold.
        """
        rows, seen = np.broadcast_arrays(rows, seen)
        x_ohm = np.array(seen.imag * self._sign[rows])
        if not self.all_quadrilateral:
            other = (self.shape[rows] != QUADRILATERAL) & np.isfinite(seen) & (seen != 0)
            rows, seen = rows[other], seen[other]
            extent = self._shape_extent_ohm(rows, seen * self._sign[rows] / np.abs(seen))
            x_ohm[other] = np.where(extent > 0, self.x_ohm[rows] * np.abs(seen) / extent.clip(min=_NUDGE), np.inf)
        return x_ohm

    def outline(self, row: int) -> list[complex]:
        """The border of one element, to draw: without memory, and with the load blinder cut out."""
        if self.shape[row] == POLYGON:
            corners = self.corners[row]
        elif self.shape[row] == QUADRILATERAL:
            corners = quadrilateral_corners(self.line_ohm[[row]], self.x_ohm[[row]], self.side_ohm[[row]])[0]
        else:
            corners = np.zeros(0, dtype=np.complex128)
        corners = corners * self._sign[row]
        if len(corners) and not np.isfinite(self.load_ohm[row]).any():
            return list(dict.fromkeys(corners.tolist()))
        lag, lead = self.load_lag[row], self.load_lead[row]
        edges = np.append(corners[corners != 0], np.exp(1j * np.append(lag, -lead)) * [1, -1, 1, -1])
        towards = np.concatenate([_AROUND[::6], edges * np.exp(1e-7j), edges * np.exp(-1e-7j)])
        towards = towards[np.argsort(np.angle(towards * self._sign[row] * 1j) % (2 * np.pi))]
        points = self.extent_ohm(np.array(row), towards) * towards / np.abs(towards)
        return list(dict.fromkeys(np.round(points, 6).tolist()))

    def record(self, row: int) -> dict[str, Any]:
        """One element as it is published. Resistive reaches are per loop."""
        shape, earth, side = self.shape[row], bool(self.earth[row]), float(self.side_ohm[row])
        is_mho, per_loop = shape in (MHO, MEMORY_MHO), abs(1 + self.k0[row]) if earth else 2
        return {
            "zone": int(self.zone[row]),
            "loop": "earth" if earth else "phase",
            "shape": SHAPE_NAMES[shape],
            "direction": "reverse" if self.reverse[row] else "forward",
            "t_s": float(self.t_s[row]) if math.isfinite(self.t_s[row]) else None,
            "x_ohm": float(self.x_ohm[row]),
            "r_ohm": side * per_loop if math.isfinite(side) else None,
            "reach_ohm": abs(complex(self.reach_ohm[row])) if is_mho else None,
            "angle_deg": float(np.angle(self.reach_ohm[row], deg=True)) if is_mho else None,
            "offset_ohm": float(self.offset_ohm[row]) if is_mho else None,
            "corners": list(dict.fromkeys(self.corners[row].tolist())) if shape == POLYGON else None,
            "k0": complex(self.k0[row]) if earth else None,
            "load_ohm": float(self.load_ohm[row, 0]) if math.isfinite(self.load_ohm[row, 0]) else None,
        }

    def _by_shape(self, quadrilateral: Floats, polygon: Floats, mho: Floats) -> Floats:
        return np.where(self.shape == QUADRILATERAL, quadrilateral, np.where(self.shape == POLYGON, polygon, mho))

    def _shape_extent_ohm(self, rows: Ints, unit: Complexes) -> Floats:
        """Along `unit`, as if the element looked forward and had no load blinder."""
        shape, reach = self.shape[rows], self.reach_ohm[rows]
        with np.errstate(divide="ignore", invalid="ignore"):
            to_side = self.side_ohm[rows] / np.abs(aside_ohm(unit, self.line_ohm[rows]))
            quadrilateral = np.where(unit.imag > 0, reach.imag / unit.imag, np.inf)
            half = (np.abs(reach) + self.offset_ohm[rows]) / 2
            centre = reach * (1 - half / np.abs(reach)) * unit.conj()
            circle = np.nan_to_num(centre.real + np.sqrt(half**2 - centre.imag**2)).clip(min=0)
        extent = np.where(shape == QUADRILATERAL, np.where(is_forward(unit), quadrilateral, 0.0), circle)
        extent = np.array(np.minimum(extent, to_side))
        polygon = shape == POLYGON
        extent[polygon] = _last_crossing(self.corners[rows[polygon]], unit[polygon])
        return np.where(extent > _NUDGE, extent, 0.0)

    def _blinder_ohm(self, rows: Ints, seen: Complexes) -> Floats:
        """The size from which the load blinder blocks, at the angle of each impedance."""
        way = (seen.real < 0).astype(np.intp)
        angle = np.angle(np.where(way, -seen, seen))
        in_wedge = (angle <= self.load_lag[rows, way]) & (angle >= -self.load_lead[rows, way])
        return np.where(in_wedge, self.load_ohm[rows, way], np.inf)


def relay_shapes(grid: Grid) -> Ints:
    """[relay, phase or earth]: as the relays table says, or else as group 1 has it. A polygon is a quadrilateral."""
    zones, shapes = grid.relay_zones, np.full((len(grid.relays), 2), QUADRILATERAL)
    for loop, (other, stated) in enumerate((("earth", grid.relays.phase_shape), ("phase", grid.relays.earth_shape))):
        rows = np.flatnonzero((zones.group == NORMAL_GROUP) & (zones.loop != other) & (zones.direction != "reverse"))
        rows = rows[zones.zone[rows] <= 2]
        rows = rows[np.lexsort((zones.shape[rows] != "quadrilateral", zones.zone[rows]))][::-1]
        names = np.full(len(stated), "", dtype=object)
        names[zones.relay[rows]] = zones.shape[rows]
        names = np.where(stated == "", names, stated)
        for shape in (MHO, MEMORY_MHO):
            shapes[names == SHAPE_NAMES[shape], loop] = shape
    return shapes


def _sides(corners: Complexes) -> tuple[Complexes, Complexes]:
    return corners, np.roll(corners, -1, axis=1)


def _encloses(corners: Complexes, point: Complexes) -> Bools:
    """A point is inside if a ray from it to the right crosses an odd number of sides."""
    a, b = _sides(corners - point[:, None])
    spans = (a.imag > 0) != (b.imag > 0)
    return np.asarray((spans & (((a.conj() * b).imag > 0) == (b.imag > a.imag))).sum(axis=1) % 2 == 1)


def _last_crossing(corners: Complexes, unit: Complexes) -> Floats:
    """How far from the origin the ray along `unit` last crosses a side."""
    a, b = _sides(corners * unit.conj()[:, None])
    spans = (a.imag * b.imag <= 0) & (a.imag != b.imag)
    return np.asarray(
        np.where(spans, (a.conj() * b).imag / np.where(spans, b.imag - a.imag, 1), 0).max(axis=1, initial=0)
    )
