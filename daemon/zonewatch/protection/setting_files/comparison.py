"""A file's group against the tables': geometry in primary ohms, whichever shape or table holds it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from zonewatch.protection.distance.compensation import polar
from zonewatch.protection.setting_files.contents import GroupSettings, ZoneSetting, from_polar
from zonewatch.protection.setting_files.gathering import ratios_differ
from zonewatch.protection.setting_files.held import as_polygon
from zonewatch.protection.setting_files.polygons import cross, gap_between, reach_towards

TIME_TOLERANCE_S = 0.005
ANGLE_TOLERANCE_DEG = 0.1
K0_TOLERANCE = 0.002
_JUST_UNDER = 0.999
"""A difference of one whole step is a difference."""

Value = float | str | None
_Pair = tuple[str, Value, Value]


@dataclass(frozen=True)
class Drift:
    """One setting that differs. A value of None is one that the file or the tables do not have."""

    zone: int | None
    loop: str | None
    setting: str
    in_file: Value
    in_tables: Value


def drifts_between(file: GroupSettings, held: GroupSettings | None) -> list[Drift]:
    """Both are in primary ohms. Reaches agree if they are closer than the relay's step."""
    if held is None:
        return [Drift(None, None, "group", "set", None)]
    step_ohm, line = _JUST_UNDER * max(file.step_ohm, held.step_ohm), from_polar(1, held.line_deg)
    drifts = []
    for number, loop in sorted({(zone.zone, zone.loop) for zone in (*file.zones, *held.zones)}):
        own, other = (
            sorted((zone for zone in group.zones if (zone.zone, zone.loop) == (number, loop)), key=_order)
            for group in (file, held)
        )
        for one, two in _paired(own, other):
            drifts += [Drift(number, loop, *pair) for pair in _zone_differences(one, two, line, step_ohm)]
            if file.tells_polarisation and one and two and one.is_mho and two.is_mho and one.shape != two.shape:
                drifts.append(Drift(number, loop, "polarisation", one.shape, two.shape))
    return list(dict.fromkeys(drifts)) + [Drift(None, None, *pair) for pair in _group_differences(file, held, step_ohm)]


def _order(zone: ZoneSetting) -> tuple[bool, bool]:
    return zone.is_mho, zone.reverse


def _paired(own: list[ZoneSetting], other: list[ZoneSetting]) -> list[tuple[ZoneSetting | None, ZoneSetting | None]]:
    """Like with like first, where a zone has several shapes."""
    pairs: list[tuple[ZoneSetting | None, ZoneSetting | None]] = []
    left, rest = [], list(other)
    for zone in own:
        alike = sorted((it for it in rest if _order(it) == _order(zone)), key=lambda it: it.shape != zone.shape)
        if alike:
            pairs.append((zone, alike[0]))
            rest = [it for it in rest if it is not alike[0]]
        else:
            left.append(zone)
    return [*pairs, *zip_longest(left, rest)]


def _zone_differences(one: ZoneSetting | None, two: ZoneSetting | None, line: complex, step: float) -> Iterator[_Pair]:
    if one is None or two is None or one.is_mho != two.is_mho:
        yield "shape", one.shape if one else None, two.shape if two else None
        return
    drawn = as_polygon(one, line), as_polygon(two, line)
    if drawn[0].reverse != drawn[1].reverse:
        yield "direction", _direction(drawn[0]), _direction(drawn[1])
    yield from _beyond("t_s", one.t_s, two.t_s, TIME_TOLERANCE_S)
    if abs(one.k0 - two.k0) > K0_TOLERANCE:
        yield "k0", polar(one.k0), polar(two.k0)
    if one.is_mho:
        yield from _beyond("reach_ohm", one.reach_ohm, two.reach_ohm, step)
        yield from _beyond("angle_deg", one.angle_deg, two.angle_deg, ANGLE_TOLERANCE_DEG)
        yield from _beyond("offset_ohm", one.offset_ohm, two.offset_ohm, step)
        yield from _beyond("r_ohm", _cutting_blinder_ohm(one, line), _cutting_blinder_ohm(two, line), step)
    elif one.shape == two.shape == "quadrilateral":
        yield from _beyond("x_ohm", one.x_ohm, two.x_ohm, step * line.imag)
        yield from _beyond("r_ohm", one.r_ohm, two.r_ohm, step)
    elif (gap_ohm := gap_between(drawn[0].corners, drawn[1].corners)) >= step:
        x_ohm = [reach_towards(each.corners, line) * line.imag for each in drawn]
        r_ohm = [max(cross(it, line) for it in each.corners) / line.imag * each.loop_factor for each in drawn]
        named = [*_beyond("x_ohm", x_ohm[0], x_ohm[1], step), *_beyond("r_ohm", r_ohm[0], r_ohm[1], step)]
        yield from named or [("outline_gap_ohm", gap_ohm, 0.0)]


def _direction(zone: ZoneSetting) -> str:
    return "reverse" if zone.reverse else "forward"


def _cutting_blinder_ohm(mho: ZoneSetting, line: complex) -> float:
    """Blinders that stand clear of the circle are none."""
    radius = (mho.reach_ohm + mho.offset_ohm) / 2
    widest = abs(cross(from_polar(mho.reach_ohm - radius, mho.angle_deg), line)) + radius
    return mho.r_ohm if mho.r_ohm / mho.loop_factor * line.imag < widest else math.nan


def _group_differences(file: GroupSettings, held: GroupSettings, step: float) -> Iterator[_Pair]:
    for reverse, way in ((False, "load"), (True, "reverse_load")):
        one, two = (next((it for it in group.blinders if it.reverse == reverse), None) for group in (file, held))
        yield from _beyond(f"{way}_ohm", one.ohm if one else math.nan, two.ohm if two else math.nan, step)
        if one and two:
            yield from _beyond(f"{way}_lag_deg", one.lag_deg, two.lag_deg, ANGLE_TOLERANCE_DEG)
            yield from _beyond(f"{way}_lead_deg", one.lead_deg, two.lead_deg, ANGLE_TOLERANCE_DEG)
    for name, own, other in (("ct_ratio", file.ct, held.ct), ("vt_ratio", file.vt, held.vt)):
        if own and other and ratios_differ(own, other):
            yield name, own.ratio, other.ratio
    own_scheme, held_scheme = file.scheme or {}, held.scheme or {}
    if held_scheme.get("kind") != "differential":
        yield from scheme_differences(own_scheme, held_scheme)
        if {file.teleprotection, held.teleprotection} == {"on", "send_only"} and held_scheme.get("kind") != "none":
            yield "teleprotection", file.teleprotection, held.teleprotection


def scheme_differences(own: dict[str, str | float], held: dict[str, str | float]) -> Iterator[_Pair]:
    """Among the cells of relay_schemes that both give."""
    for cell, name in (("kind", "scheme"), ("forward_zone", "forward_zone")):
        if cell in own and cell in held and own[cell] != held[cell]:
            yield name, own[cell], held[cell]
    if "wait_s" in own and "wait_s" in held:
        yield from _beyond("wait_s", float(own["wait_s"]), float(held["wait_s"]), TIME_TOLERANCE_S)


def _beyond(name: str, one: float, two: float, tolerance: float) -> Iterator[_Pair]:
    """NaN and infinity stand for a setting that is off."""
    if math.isfinite(one) != math.isfinite(two) or (math.isfinite(one) and abs(one - two) >= tolerance):
        yield name, one if math.isfinite(one) else None, two if math.isfinite(two) else None
