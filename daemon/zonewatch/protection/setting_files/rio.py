"""Read RIO in its two dialects: PROTECTIONDEVICE, as SIPROTEC 4 writes it, and TESTOBJECT."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

from zonewatch.grid.relay_zones import LAST_ZONE, MAX_ZONES
from zonewatch.protection.setting_files.contents import (
    MAX_DELAY_S,
    MAX_OHM,
    FileReading,
    GroupSettings,
    InstrumentRatio,
    ZoneSetting,
    from_polar,
    refusal,
)
from zonewatch.protection.setting_files.rio_blocks import RioBlock, RioLine, parse_blocks
from zonewatch.protection.setting_files.rio_shapes import bordered_shape, load_wedge, mho_shape, traced_shape

_NEVER_S = 1e6
"""A longer delay stands for infinity."""
_MAX_ZONE_BLOCKS = 64
_LOOP_WORD = "(?:P|G|E|PP|PE|PG|LL|LN|LE|PH|PHASE|EARTH|GROUND)"
_NUMBERED = re.compile(rf"(?:Z|ZONE)[ _-]?([1-9])(?:[ _-]?{_LOOP_WORD})?")
_LOOP_SUFFIX = re.compile(rf"(?:[ _-]|(?<=Z1B)){_LOOP_WORD}$")
_TOLERANCES = ("TTOLPLUS", "TTOLMINUS", "TTOLREL", "ZTOLABS", "ZTOLREL")
_LABELS = ("NAME", "DEVICE", "MANUFACTURER", "SERIALNO", "DEVICE-TYPE", "SUBSTATION", "FEEDER", "BAY")
_LOOPS = {"ALL": (False, True), "LL": (False,), "LN": (True,)}

_SEPARATE_COMPENSATION = (
    "The relay compensates R and X apart (RE/RL, XE/XL), and the studies use one complex k0. Earth polygons are "
    "redrawn to hold the same faults where the phase current is the earth current. Elsewhere, their sides may differ"
)
_STATIC_MHO = "RIO does not say how a mho is polarised. It is self-polarised, unless the tables give the relay memory"
_GEOMETRY_ALONE = "RIO holds geometry and timers: pickup, directional and trip logic are not in it"


@dataclass(frozen=True)
class _Compensation:
    """k0, and RE/RL and XE/XL where the file gives those."""

    k0: complex
    separate: tuple[float, float] | None = None


@dataclass(frozen=True)
class _Unnumbered:
    """A zone with what the file calls it."""

    setting: ZoneSetting
    label: str
    index: float
    by_signal: bool
    block: RioBlock


def read_rio(text: str, file: str) -> FileReading:
    """The one group of a RIO file."""
    root = parse_blocks(text, file)
    top = root.child("PROTECTIONDEVICE", "TESTOBJECT")
    if top is None:
        raise refusal("it has neither a PROTECTIONDEVICE nor a TESTOBJECT block", file)
    group = GroupSettings(file, method=[_GEOMETRY_ALONE])
    is_old = top.name == "PROTECTIONDEVICE"
    distance = top if is_old else top.child("DISTANCE")
    if distance is None or not distance.flag("ACTIVE", True):
        raise top.refusal("has no active DISTANCE block")
    if is_old:
        _read_rating(top, group)
    elif device := top.child("DEVICE"):
        _read_device(device, group)
    _read_line(distance, group)
    _read_zones(distance, group, is_old)
    return FileReading([group], {file: list(dict.fromkeys(root.unread()))})


def _read_rating(top: RioBlock, group: GroupSettings) -> None:
    top.pass_over(*_LABELS)
    if rating := top.find("RATING"):
        group.rated_v, group.rated_a, group.frequency_hz = rating.numbers(3)


def _read_device(device: RioBlock, group: GroupSettings) -> None:
    device.pass_over(*_LABELS)
    given = {
        name: line.within(1e-3, 2e6) if (line := device.find(name)) else math.nan
        for name in ("VNOM", "VPRIM-LL", "INOM", "IPRIM", "FNOM")
    }
    group.frequency_hz = given["FNOM"]
    group.rated_a = given["INOM"]
    group.rated_v = given["VNOM"]
    if given["IPRIM"] > given["INOM"]:
        group.ct = InstrumentRatio(given["IPRIM"] / given["INOM"], given["INOM"])
    if given["VPRIM-LL"] > given["VNOM"]:
        group.vt = InstrumentRatio(given["VPRIM-LL"] / given["VNOM"], given["VNOM"])


def _read_line(distance: RioBlock, group: GroupSettings) -> None:
    distance.pass_over(*_TOLERANCES)
    group.line_deg = distance.need("LINEANGLE").within(1, 90)
    if length := distance.find("LINELENGTH"):
        group.line_ohm = length.within(0, MAX_OHM) or math.nan
    group.is_primary = distance.flag("IMPPRIM", False)
    if distance.flag("IMPCORR", False) and group.rated_a != 1:
        raise distance.need("IMPCORR").refusal("is on for a relay not rated 1 A", "Export it without that correction.")
    if distance.flag("ARCRES", False):
        raise distance.need("ARCRES").refusal("is on, and a separate arc resistance cannot be represented")
    for name, sizes in (("KM", 1), ("Z0MZ1", 1), ("RMRL_XMXL", 2)):
        if (mutual := distance.find(name)) and any(mutual.numbers(2)[:sizes]):
            raise mutual.refusal("is set, and compensation for a parallel circuit cannot be represented")


def _compensation(distance: RioBlock, line: complex) -> _Compensation | None:
    pairs = []
    if both := distance.find("RERL_XEXL"):
        pairs.append(both.numbers(2))
    if distance.find("RE/RL") or distance.find("XE/XL"):
        pairs.append([_real_factor(distance.need(name)) for name in ("RE/RL", "XE/XL")])
    forms = [_Compensation(complex(kr * line.real, kx * line.imag) / line, (kr, kx)) for kr, kx in pairs]
    if factor := distance.find("KL"):
        forms.append(_Compensation(from_polar(*factor.numbers(2))))
    if ratio := distance.find("Z0Z1"):
        forms.append(_Compensation((from_polar(*ratio.numbers(2)) - 1) / 3))
    for form in forms:
        if abs(form.k0 - forms[0].k0) > 0.01:
            raise distance.refusal("gives the earth compensation in several forms that disagree", "Keep one.")
        if abs(form.k0) > 20 or min((1 + form.k0).real, *(1 + it for it in form.separate or (0,))) < 0.1:
            raise distance.refusal("gives an earth compensation that no line has")
    return forms[0] if forms else None


def _real_factor(line: RioLine) -> float:
    """It may be followed by an angle of 0."""
    has_angle = re.search(r"[,; ]", line.text) and not re.fullmatch(r"-?\d+,\d+", line.text)
    size, *angle = line.numbers(2 if has_angle else 1)
    if any(angle):
        raise line.refusal("has an angle, which cannot be represented")
    return size


def _read_zones(distance: RioBlock, group: GroupSettings, is_old: bool) -> None:
    line = from_polar(1, group.line_deg)
    compensation = _compensation(distance, line)
    k0 = compensation.k0 if compensation else 0j
    blocks = distance.children("ZONE", "ZONE-OVERREACH")
    if len(blocks) > _MAX_ZONE_BLOCKS:
        raise distance.refusal(f"has more than {_MAX_ZONE_BLOCKS} zones")
    found: list[_Unnumbered] = []
    wedges: list[RioBlock] = []
    for block in blocks:
        block.pass_over(*_TOLERANCES)
        if not block.flag("ACTIVE", True):
            block.lines.clear()
            block.blocks.clear()
        elif is_old:
            found += _traced_zones(block, k0, line, group)
        else:
            found += _bordered_zones(block, k0, line, group, wedges)
    if not found:
        raise distance.refusal("has no active zone")
    group.zones = _numbered(found, group)
    for block in wedges:
        _read_wedge(block, group)
    if compensation is None and group.k0 is not None:
        raise distance.refusal("has earth zones, but none of RE/RL with XE/XL, RERL_XEXL, KL and Z0Z1")
    if compensation and compensation.separate and group.k0 is not None:
        group.zones = [_in_plane_of_k0(zone, *compensation.separate) for zone in group.zones]
        group.method.append(_SEPARATE_COMPENSATION)
    if any(zone.is_mho for zone in group.zones):
        group.method.append(_STATIC_MHO)


def _traced_zones(block: RioBlock, k0: complex, line: complex, group: GroupSettings) -> list[_Unnumbered]:
    """TIME1 is for faults of one phase, and TIMEM for those of several."""
    label = name.word if (name := block.find("NAME")) else ""
    phase, earth = block.child("TRIPCHAR"), block.child("TRIPCHAR-EARTH")
    if any(not each.is_read for each in block.blocks) or not (phase or earth):
        raise block.refusal(f"{label[:20]} must hold a TRIPCHAR, a TRIPCHAR-EARTH or both, and no other block")
    if earth is None:
        group.warnings.append(f"zone {label[:20]} has no TRIPCHAR-EARTH, so its TRIPCHAR is taken for earth faults too")
    by_signal = block.name == "ZONE-OVERREACH"
    block.pass_over("TIME1", "TIMEM")
    zones = []
    for shape, is_earth, timer in ((phase, False, "TIMEM"), (earth or phase, True, "TIME1")):
        if shape:
            t_s = math.inf if by_signal else _delay_s(block.need(timer))
            like = ZoneSetting(0, is_earth, "", t_s=t_s, k0=k0 if is_earth else 0j)
            zones.append(_Unnumbered(traced_shape(shape, like, line), label, block.number, by_signal, block))
    return zones


def _bordered_zones(
    block: RioBlock, k0: complex, line: complex, group: GroupSettings, wedges: list[RioBlock]
) -> list[_Unnumbered]:
    """A zone in which the relay must not trip is added to `wedges`."""
    label = name.word if (name := block.find("LABEL")) else ""
    index = given.within(0, 1000) if (given := block.find("INDEX")) else block.number
    kind = block.choice("TYPE", ("TRIPPING", "EXTENDED", "STARTING", "NONTRIPPING"), "TRIPPING")
    loops = _LOOPS[block.choice("FAULTLOOP", tuple(_LOOPS), "ALL")]
    block.pass_over("TRIPTIME")
    if kind == "STARTING":
        group.warnings.append(
            f"the starting zone of line {block.number} is left out: it limits no zone, and never trips"
        )
        return []
    shape = block.child("SHAPE", "MHOSHAPE")
    if other := next((each for each in block.blocks if not each.is_read), None):
        raise other.refusal("cannot be represented")
    if shape is None:
        raise block.refusal("has no SHAPE or MHOSHAPE")
    if not all(map(block.find, ("ACTIVE", "TYPE", "FAULTLOOP"))) and any(not it.is_read for it in block.lines):
        raise block.refusal(f"holds {next(block.unread())}, which may be a misspelt ACTIVE, TYPE or FAULTLOOP")
    if kind == "NONTRIPPING":
        wedges.append(block)
        return []
    by_signal = kind == "EXTENDED" or block.name == "ZONE-OVERREACH"
    t_s = math.inf if by_signal else _delay_s(block.need("TRIPTIME"))
    zones = []
    for is_earth in loops:
        like = ZoneSetting(0, is_earth, "", t_s=t_s, k0=k0 if is_earth else 0j)
        setting = mho_shape(shape, like) if shape.name == "MHOSHAPE" else bordered_shape(shape, like, line)
        zones.append(_Unnumbered(setting, label, index, by_signal, block))
    return zones


def _read_wedge(block: RioBlock, group: GroupSettings) -> None:
    shape = block.child("SHAPE")
    wedge = load_wedge(shape) if shape and block.choice("FAULTLOOP", tuple(_LOOPS), "ALL") == "LL" else None
    phase = [zone for zone in group.zones if not zone.earth]
    radii = [max(zone.reach_ohm, zone.offset_ohm) if zone.is_mho else max(map(abs, zone.corners)) for zone in phase]
    if (
        wedge is None
        or wedge[1] < max(radii, default=0)
        or any(it.reverse == wedge[0].reverse for it in group.blinders)
    ):
        raise block.refusal("is of TYPE NONTRIPPING, and can be represented only as a load wedge of the phase loops")
    group.blinders.append(wedge[0])


def _delay_s(line: RioLine) -> float:
    if line.word in ("INF", "+INF", "OO", "∞") or line.numbers(1)[0] >= _NEVER_S:
        return math.inf
    return line.within(0, MAX_DELAY_S)


def _numbered(found: list[_Unnumbered], group: GroupSettings) -> list[ZoneSetting]:
    """By their labels, or else each loop's in order. Overreach zones are numbered apart."""
    labelled = [_NUMBERED.fullmatch(each.label) for each in found]
    by_label = all(match or each.by_signal for match, each in zip(labelled, found, strict=True))
    numbers: dict[int, int] = {}
    for at, each in enumerate(found):
        if by_label and (match := labelled[at]):
            numbers[at] = int(match[1])
        elif not each.by_signal:
            peers = {it.index for it in found if it.setting.earth == each.setting.earth and not it.by_signal}
            numbers[at] = sorted(peers).index(each.index) + 1
    if not by_label:
        group.warnings.append("its zones are not all labelled Z1, Z2..., so each loop's are numbered in their order")
    numbers |= _overreach_numbers(found, numbers, group)
    for at, each in enumerate(found):
        if numbers.get(at, math.inf) > (LAST_ZONE if math.isinf(each.setting.t_s) else MAX_ZONES):
            rule = f"cannot be represented: a group has {MAX_ZONES} zones, and one more that does not trip"
            raise each.block.refusal(f"{each.label[:20]} {rule}")
    return [replace(each.setting, zone=numbers[at]) for at, each in enumerate(found)]


def _overreach_numbers(found: list[_Unnumbered], taken: dict[int, int], group: GroupSettings) -> dict[int, int]:
    """From the last number down, Z1B first, so that one forward_zone fits all ends, whatever else they have."""
    labels = {at: _LOOP_SUFFIX.sub("", each.label) for at, each in enumerate(found) if at not in taken}
    forward = {label for at, label in labels.items() if not found[at].setting.reverse}
    in_order = sorted(set(labels.values()), key=lambda label: (label not in forward, label != "Z1B", label))
    free = [number for number in range(LAST_ZONE, 1, -1) if number not in taken.values()]
    numbers = dict(zip(in_order, free, strict=False))
    for label, number in numbers.items():
        group.warnings.append(f"the overreach zone {label[:20]} is zone {number}, and trips only by a scheme's signal")
        if label in forward and not group.scheme:
            group.scheme = {"forward_zone": number}
    return {at: numbers[label] for at, label in labels.items() if label in numbers}


def _in_plane_of_k0(zone: ZoneSetting, kr: float, kx: float) -> ZoneSetting:
    """With I = IE, the loop is R (1 + kr) + jX (1 + kx) to the relay, and Z (1 + k0) to the studies."""
    if not zone.earth:
        return zone
    loops = (complex(corner.real * (1 + kr), corner.imag * (1 + kx)) for corner in zone.corners)
    return replace(zone, corners=tuple(loop / (1 + zone.k0) for loop in loops))
