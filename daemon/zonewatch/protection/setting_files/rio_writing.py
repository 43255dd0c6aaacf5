"""Write one group as RIO's TESTOBJECT, in secondary ohms, for a test set."""

from __future__ import annotations

import math
from collections.abc import Iterator

from zonewatch.inputs.listing import listed
from zonewatch.protection.setting_files.contents import (
    GroupSettings,
    InstrumentRatio,
    LoadBlinder,
    ZoneSetting,
    degrees_of,
    from_polar,
)
from zonewatch.protection.setting_files.held import as_polygon
from zonewatch.protection.setting_files.polygons import area_of, cross, sides_of


def rio_text(name: str, group: GroupSettings, ct: InstrumentRatio, vt: InstrumentRatio) -> str:
    """`group` is in primary ohms."""
    group = group.scaled(ct.ratio / vt.ratio)
    line, k0 = from_polar(1, group.line_deg), group.k0 or 0j
    device = [
        f'NAME "{_plain_text(name)}"',
        _line("VNOM", vt.secondary),
        _line("VPRIM-LL", vt.secondary * vt.ratio),
        _line("INOM", ct.secondary),
        _line("IPRIM", ct.secondary * ct.ratio),
        _line("FNOM", group.frequency_hz),
    ]
    distance = [
        "ACTIVE YES",
        _line("LINEANGLE", group.line_deg),
        _line("LINELENGTH", group.line_ohm),
        "IMPCORR NO",
        "IMPPRIM NO",
        "ARCRES NO",
        _line("KL", abs(k0), degrees_of(k0)),
    ]
    zones = [as_polygon(zone, line) for zone in group.zones]
    bodies = [_zone(zone, line) for zone in zones]
    radii = [max(it.reach_ohm, it.offset_ohm) if it.is_mho else max(map(abs, it.corners)) for it in zones]
    bodies += [_wedge(blinder, 2 * max(blinder.ohm, *radii)) for blinder in group.blinders]
    for index, body in enumerate(bodies, 1):
        distance += _block("ZONE", [f"INDEX {index}", "ACTIVE YES", *body])
    return "\r\n".join([*_block("TESTOBJECT", _block("DEVICE", device) + _block("DISTANCE", distance)), ""])


def not_held_by_rio(group: GroupSettings) -> Iterator[str]:
    """What the file leaves out, or holds in a way that its user must know."""

    def named(zones: list[ZoneSetting]) -> str:
        return "zone " + listed([str(number) for number in sorted({zone.zone for zone in zones})])

    if memory := [zone for zone in group.zones if zone.shape == "memory_mho"]:
        yield f"RIO has no memory polarisation: the circle of {named(memory)} is the steady one"
    if own := [zone for zone in group.zones if zone.earth and abs(zone.k0 - (group.k0 or 0)) > 1e-6]:
        yield f"RIO has one k0, the first earth zone's: earth tests of {named(own)} need that zone's own"
    if idle := [zone for zone in group.zones if math.isinf(zone.t_s)]:
        yield f"what trips by no timer is written as an extended zone, to leave off in the test set: {named(idle)}"
    if group.blinders:
        yield "RIO has no load blinder: each wedge is written as a non-tripping zone of the phase loops"
    if any(zone.shape == "quadrilateral" for zone in group.zones):
        yield "a quadrilateral is written with the studies' directional borders, which may not be the relay's"
    if group.scheme and group.scheme["kind"] != "none":
        yield f"RIO has no teleprotection: the relay's {group.scheme['kind']} scheme is left out"


def _zone(zone: ZoneSetting, line: complex) -> list[str]:
    trips = math.isfinite(zone.t_s)
    return [
        f'LABEL "Z{zone.zone}"',
        f"TYPE {'TRIPPING' if trips else 'EXTENDED'}",
        f"FAULTLOOP {'LN' if zone.earth else 'LL'}",
        _line("TRIPTIME", zone.t_s if trips else 0),
        *(_mho(zone, line) if zone.is_mho else _polygon(zone)),
    ]


def _polygon(zone: ZoneSetting) -> list[str]:
    corners = [-corner if zone.reverse else corner for corner in zone.corners]
    corners = corners if area_of(corners) > 0 else corners[::-1]
    return _shape([_border(a, degrees_of(b - a)) for a, b in sides_of(corners)])


def _mho(zone: ZoneSetting, line: complex) -> list[str]:
    """Blinders that cut the circle make a SHAPE of it: each chord, and the arc from there to the next."""
    angle_deg, radius = zone.angle_deg + 180 * zone.reverse, (zone.reach_ohm + zone.offset_ohm) / 2
    centre = from_polar(zone.reach_ohm - radius, angle_deg)
    chords = []
    for along in (line, -line):
        distance = zone.r_ohm / zone.loop_factor * line.imag - cross(centre, along)
        if distance < radius:
            half_deg = math.degrees(math.acos(distance / radius))
            chords.append((degrees_of(along), degrees_of(along) - 90 - half_deg, degrees_of(along) - 90 + half_deg))
    if not chords:
        values = {"ANGLE": angle_deg, "REACH": zone.reach_ohm, "OFFSET": zone.offset_ohm}
        return _block("MHOSHAPE", [*(_line(*each) for each in values.items()), "INVERT NO"])
    borders = []
    for (along_deg, start_deg, end_deg), following in zip(chords, [*chords[1:], chords[0]], strict=True):
        borders.append(_border(centre + from_polar(radius, start_deg), along_deg))
        borders.append(_arc(centre, radius, end_deg, following[1], "CCW"))
    return _shape(borders)


def _wedge(blinder: LoadBlinder, outer_ohm: float) -> list[str]:
    low_deg, high_deg = 180 * blinder.reverse - blinder.lead_deg, 180 * blinder.reverse + blinder.lag_deg
    borders = [
        _border(0j, low_deg),
        _arc(0j, outer_ohm, low_deg, high_deg, "CCW"),
        _border(0j, high_deg + 180),
        _arc(0j, blinder.ohm, high_deg, low_deg, "CW"),
    ]
    label = "Import" if blinder.reverse else "Export"
    return [f'LABEL "{label}"', "TYPE NONTRIPPING", "FAULTLOOP LL", *_shape(borders)]


def _border(point: complex, angle_deg: float) -> str:
    return _line("LINE", point.real, point.imag, angle_deg) + ", LEFT"


def _arc(centre: complex, radius: float, start_deg: float, end_deg: float, turn: str) -> str:
    return _line("ARC", centre.real, centre.imag, radius, start_deg % 360, end_deg % 360) + f", {turn}, LEFT"


def _shape(borders: list[str]) -> list[str]:
    return _block("SHAPE", [*borders, "AUTOCLOSE YES", "INVERT NO"])


def _line(name: str, *values: float) -> str:
    return f"{name} " + ", ".join(f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".") for value in values)


def _block(name: str, lines: list[str]) -> list[str]:
    return [f"BEGIN {name}", *(f"  {line}" for line in lines), f"END {name}"]


def _plain_text(text: str) -> str:
    return "".join(letter if " " <= letter <= "~" and letter != '"' else "?" for letter in text)
