"""RIO's shapes as ours. What is not exactly a polygon, a mho or a load blinder is refused."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from zonewatch.protection.setting_files.contents import MAX_OHM, LoadBlinder, ZoneSetting, degrees_of, from_polar
from zonewatch.protection.setting_files.polygons import cross, looks_back, sides_of, without_idle_corners
from zonewatch.protection.setting_files.rio_blocks import RioBlock, RioLine

_ROUNDING_OHM = 0.0015
"""What three decimals can do to the distance between a circle and the origin."""
_PARALLEL = 1e-6
_MAX_BORDERS = 100
_SIDES = ("LEFT", "RIGHT")
_TURNS = ("CW", "CCW")


@dataclass(frozen=True)
class _Border:
    """A straight line without ends."""

    point: complex
    along: complex


@dataclass(frozen=True)
class _Arc:
    """It runs anticlockwise from `start_deg`."""

    centre: complex
    radius: float
    start_deg: float
    span_deg: float

    @classmethod
    def of(cls, centre: complex, numbers: list[float], words: list[str]) -> _Arc:
        radius, start, end = numbers
        if "CW" in words:
            start, end = end, start
        return cls(centre, radius, start, (end - start) % 360 or 360)

    def covers(self, angle_deg: float) -> bool:
        return (angle_deg - self.start_deg + 0.1) % 360 <= self.span_deg + 0.2


def traced_shape(block: RioBlock, like: ZoneSetting, line: complex) -> ZoneSetting:
    """A TRIPCHAR: START and LINE give corners. START and one whole ARC give a centre and a circle."""
    names = [each.name for each in block.lines]
    if block.blocks or names[:1] != ["START"] or len(names) > _MAX_BORDERS:
        raise block.refusal(f"must be a START and up to {_MAX_BORDERS} lines")
    if names[-1] == "CLOSE":
        block.lines[-1].is_read = True
        names.pop()
    start = complex(*block.lines[0].numbers(2))
    if names == ["START", "ARC"]:
        arc = _Arc.of(start, *block.lines[1].values(3, _TURNS))
        if arc.span_deg == 360:
            return _circle(block, like, arc, line)
    for each in block.lines[1 : len(names)]:
        if each.name != "LINE":
            raise each.refusal("cannot be represented here: a zone must be a closed polygon, or one whole circle")
    return _polygon(block, like, [complex(*each.numbers(2)) for each in block.lines[: len(names)]], line)


def mho_shape(block: RioBlock, like: ZoneSetting) -> ZoneSetting:
    """A MHOSHAPE. A positive OFFSET reaches back past the origin."""
    _require_inside(block)
    reach = block.need("REACH").within(1e-3, MAX_OHM)
    angle = block.need("ANGLE").within(-360, 360)
    offset = block.need("OFFSET").within(0, MAX_OHM) if any(it.name == "OFFSET" for it in block.lines) else 0.0
    block.require_all_read()
    return _mho(block, like, reach, angle, offset)


def bordered_shape(block: RioBlock, like: ZoneSetting, line: complex) -> ZoneSetting:
    """A SHAPE. Each straight border meets the next at a corner; the arcs of one circle make a mho with blinders."""
    borders, arcs = _borders_of(block)
    if arcs:
        mho = _circle(block, like, arcs[0], line)
        return replace(mho, r_ohm=_blinders_ohm(block, borders, arcs, line) * like.loop_factor)
    corners = []
    for one, other in zip(borders, [*borders[1:], *borders[:1]], strict=True):
        if abs(turn := cross(one.along, other.along)) > _PARALLEL:
            corners.append(one.point + one.along * cross(other.point - one.point, other.along) / turn)
        elif abs(cross(one.along, other.point - one.point)) > _ROUNDING_OHM:
            raise block.refusal("is not closed: two borders that follow each other are parallel")
    return _polygon(block, like, corners, line)


def load_wedge(block: RioBlock) -> tuple[LoadBlinder, float] | None:
    """The blinder and its outer radius, if the SHAPE is a sector of a ring about the origin that spans the R axis."""
    borders, arcs = _borders_of(block)
    if len(borders) != 2 or len(arcs) != 2 or any(arc.centre for arc in arcs):
        return None
    inner, outer = sorted(arcs, key=lambda arc: arc.radius)
    edges = [from_polar(1, inner.start_deg + turn) for turn in (0, inner.span_deg)]
    radial = all(abs(cross(each.along, each.point)) < _ROUNDING_OHM for each in borders)
    on_edges = all(any(abs(cross(edge, each.along)) < 1e-4 for each in borders) for edge in edges)
    if not (radial and on_edges and inner.radius > 0 and (inner.covers(0) or inner.covers(180))):
        return None
    reverse = inner.covers(180)
    lead_deg = -degrees_of(-edges[0] if reverse else edges[0])
    return LoadBlinder(reverse, inner.radius, inner.span_deg - lead_deg, lead_deg), outer.radius


def _borders_of(block: RioBlock) -> tuple[list[_Border], list[_Arc]]:
    _require_inside(block)
    if not block.flag("AUTOCLOSE", True):
        raise block.refusal("has AUTOCLOSE NO, and an open shape cannot be represented")
    if len(block.lines) > _MAX_BORDERS:
        raise block.refusal(f"has more than {_MAX_BORDERS} borders")
    borders, arcs = [], []
    for each in block.lines:
        if each.name in ("LINE", "LINEP"):
            numbers, _ = each.values(3, _SIDES)
            borders.append(_Border(_point(each, numbers), from_polar(1, numbers[2])))
        elif each.name in ("ARC", "ARCP"):
            numbers, words = each.values(5, _SIDES + _TURNS)
            arcs.append(_Arc.of(_point(each, numbers), numbers[2:], words))
            if arcs[-1].span_deg == 360 and ("CW" in words) != ("RIGHT" in words):
                raise each.refusal("has the zone outside its circle, which cannot be represented")
    block.require_all_read()
    return borders, arcs


def _point(line: RioLine, numbers: list[float]) -> complex:
    return from_polar(*numbers[:2]) if line.name.endswith("P") else complex(*numbers[:2])


def _require_inside(block: RioBlock) -> None:
    if block.flag("INVERT", False):
        raise block.refusal("has INVERT YES, which cannot be represented")


def _blinders_ohm(block: RioBlock, borders: list[_Border], arcs: list[_Arc], line: complex) -> float:
    """How far along the R axis the borders stand from the line; NaN for a whole circle."""

    def aside(point: complex) -> float:
        return cross(point, line) / line.imag

    circle = arcs[0]
    side = abs(aside(borders[0].point)) if borders else math.inf
    one_circle = all((arc.centre, arc.radius) == (circle.centre, circle.radius) for arc in arcs)
    parallel = all(abs(cross(each.along, line)) < 1e-4 for each in borders)
    alike = all(abs(abs(aside(each.point)) - side) < _ROUNDING_OHM for each in borders)
    beyond = {angle: abs(aside(circle.centre + from_polar(circle.radius, angle))) - side for angle in range(360)}
    drawn = {angle: any(arc.covers(angle) for arc in arcs) for angle in beyond}
    margin = 0.01 * circle.radius
    fits = all(drawn[angle] == (gap < 0) for angle, gap in beyond.items() if abs(gap) > margin)
    if not (one_circle and parallel and alike and fits):
        raise block.refusal("has an ARC, and is neither a circle nor one between two blinders along the line")
    return side if borders else math.nan


def _circle(block: RioBlock, like: ZoneSetting, arc: _Arc, line: complex) -> ZoneSetting:
    offset = arc.radius - abs(arc.centre)
    if offset < -_ROUNDING_OHM or not _ROUNDING_OHM < arc.radius < MAX_OHM:
        raise block.refusal("is a circle that does not hold the origin, and so is no mho")
    offset = offset if offset > _ROUNDING_OHM else 0.0
    return _mho(block, like, arc.radius + abs(arc.centre), degrees_of(arc.centre or line), offset)


def _mho(block: RioBlock, like: ZoneSetting, reach: float, angle_deg: float, offset: float) -> ZoneSetting:
    turned = round(angle_deg % 180, 4)
    if not 1 <= turned <= 90:
        raise block.refusal(f"is a circle at {angle_deg:g} degrees, and a mho must lie at 1 to 90, or opposite")
    reverse = angle_deg % 360 > 180
    return replace(like, shape="mho", reverse=reverse, reach_ohm=reach, angle_deg=turned, offset_ohm=offset)


def _polygon(block: RioBlock, like: ZoneSetting, points: list[complex], line: complex) -> ZoneSetting:
    corners = without_idle_corners(points)
    if len(corners) < 3 or max(map(abs, corners)) > MAX_OHM:
        raise block.refusal("encloses no area, or an endless one")
    if any(_meet(*one, *other) for one in sides_of(corners) for other in sides_of(corners)):
        raise block.refusal("has sides that cross: its corners or borders must follow each other round the zone")
    reverse = looks_back(corners, line)
    return replace(like, shape="polygon", reverse=reverse, corners=tuple(-it if reverse else it for it in corners))


def _meet(a: complex, b: complex, c: complex, d: complex) -> bool:
    return max(cross(b - a, c - a) * cross(b - a, d - a), cross(d - c, a - c) * cross(d - c, b - c)) < -1e-12
