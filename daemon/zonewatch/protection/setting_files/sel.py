"""Read the distance settings of SEL's 311, 411L and 421 relays."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from zonewatch.inputs.listing import listed, some
from zonewatch.protection.setting_files.contents import (
    MAX_DELAY_S,
    FileReading,
    GroupSettings,
    InstrumentRatio,
    LoadBlinder,
    ZoneSetting,
    from_polar,
    refusal,
)
from zonewatch.protection.setting_files.sel_logic import TripTerms, add_trip_terms
from zonewatch.protection.setting_files.sel_scheme import read_scheme
from zonewatch.protection.setting_files.sel_text import GROUP_CLASS, SelClass

_KNOWN_RELAYS = re.compile(r"(?:SEL[- ]?|0)?(?:311|411L|421).*|")
_MAX_OHM = 1500
_ZONES = range(1, 6)
_FAMILIES = (
    (("E21MP", "E21P"), ("Z{}MP", "Z{}P"), False, "memory_mho"),
    (("E21XP",), ("XP{}",), False, "quadrilateral"),
    (("E21MG",), ("Z{}MG",), True, "memory_mho"),
    (("E21XG",), ("XG{}",), True, "quadrilateral"),
)
"""The names of the setting that counts the zones, those of the reach, whether it is for earth faults, and the shape."""
_MUST_BE_OFF = ("ESERCMP", "EZ1EXT", "EZ1EXTP", "EZ1EXTG", "ARESE")
_LOGIC_VARIABLE = re.compile(r"(?:[PA]?(?:SV|LT)|[PA][CS]T|[PA]CN|LV)\d+[TQ]?")

_SUPERVISION = "SEL's fault detectors, directional elements, loss-of-potential and power-swing logic are not modelled"
_MEMORY = "SEL polarises a mho by a positive-sequence memory that fades. It is imported as memory_mho, with full memory"
_QUADRILATERAL = (
    "SEL's reactance line is polarised by a sequence current and tilted by TANG, TANGG or TANGP, and its left phase "
    "blinder is the least RP of all zones. The studies' quadrilateral has a level top, and even sides along the line"
)
_LOAD = "SEL's load element measures the positive-sequence impedance. The studies apply it to each phase loop's own"
_COMMON_TIMER = "SEL's common zone timer runs on when a fault changes loop. The studies time phase and earth apart"


def read_sel(classes: list[SelClass], file: str, only: int | None, frequency_hz: float | None) -> FileReading:
    """All groups of one relay, or `only` one. `frequency_hz` is the model's, for files that state none."""
    by_name: dict[str, SelClass] = {}
    for each in classes:
        if by_name.setdefault(each.name.removeprefix("S"), each) is not each:
            raise refusal(f"class {each.name} is in {by_name[each.name.removeprefix('S')].file} too", each.file)
    numbers = sorted(int(name) for name in by_name if GROUP_CLASS.fullmatch(name))
    if not numbers:
        raise refusal("it holds no setting group", file, remedy="Groups are in SET_1.TXT or SET_S1.TXT, and so on.")
    if only is not None and only not in numbers:
        raise refusal(f"it has no group {only}, only {listed(list(map(str, numbers)))}", file)
    reading, common = FileReading([], {}), by_name.get("G1") or by_name.get("G")
    for number in numbers if only is None else [only]:
        settings = by_name[str(number)]
        logic = settings if "TR" in settings.values else by_name.get(f"L{number}", settings)
        group = _SelGroup(settings, logic, common).read(number, frequency_hz)
        if group.zones:
            reading.groups.append(group)
        else:
            reading.warnings.append(f"group {number} has no distance zone switched on, and is left out")
    if not reading.groups:
        raise refusal("no distance zone is switched on", file)
    for each in classes:
        if each.read or each is common:
            reading.not_understood.setdefault(each.file, []).extend(each.unread())
    return reading


class _SelGroup:
    """One group while it is read. The 300 series keeps the trip equations in a class of their own, `logic`."""

    def __init__(self, settings: SelClass, logic: SelClass, common: SelClass | None) -> None:
        self._settings, self._logic, self._common = settings, logic, common
        self._group = GroupSettings(settings.file, step_ohm=0.01, tells_polarisation=True, method=[_SUPERVISION])
        self._cycle_s = math.nan

    def read(self, number: int, frequency_hz: float | None) -> GroupSettings:
        settings, group = self._settings, self._group
        group.number = number
        self._require_distance_relay()
        group.line_deg = settings.number("Z1ANG", 5, 90)
        group.line_ohm = settings.number("Z1MAG", 0.01, _MAX_OHM)
        zones = list(self._shapes())
        if not zones:
            return group
        for key in _MUST_BE_OFF:
            settings.choice(key, ("N",), "N")
        self._read_ratios()
        self._read_frequency(frequency_hz)
        group.zones = self._timed([replace(zone, k0=self._k0(zone)) if zone.earth else zone for zone in zones])
        group.method += [_MEMORY] * any(zone.is_mho for zone in zones)
        group.method += [_QUADRILATERAL] * any(not zone.is_mho for zone in zones)
        self._read_load()
        read_scheme(group, settings, self._logic, self._cycle_s)
        group.warnings = list(dict.fromkeys(group.warnings))
        return group

    def _require_distance_relay(self) -> None:
        settings = self._settings
        name = settings.relay_type or "this relay"
        if not any(settings.first_of(*enables) for enables, *_ in _FAMILIES):
            raise refusal(f"{name} has no distance settings: none of E21P, E21MP, E21MG and E21XG", settings.file)
        if not _KNOWN_RELAYS.fullmatch(settings.relay_type):
            raise refusal(f"{name} is not one of the relays that can be read: SEL-311, 411L and 421", settings.file)
        settings.choice("APP", ("311A", "311B", "311C", "311L"), "")
        settings.read |= {"RID", "TID", "SID", "LL", "Z0MAG", "Z0ANG", "ECDTD", "EADVS"}
        settings.read |= {name.format(zone) for zone in _ZONES for name in ("Z{}PD", "Z{}GD", "Z{}D", "DIR{}")}

    def _shapes(self) -> Iterator[ZoneSetting]:
        """A quadrilateral's XG or XP is measured along the line. RG is per loop, and RP per phase."""
        settings, line_deg = self._settings, self._group.line_deg
        for enables, patterns, earth, shape in _FAMILIES:
            names = {zone: [pattern.format(zone) for pattern in patterns] for zone in _ZONES}
            reaches = [key for keys in names.values() for key in keys]
            if not settings.first_of(*enables, *reaches):
                continue
            count = settings.choice(settings.first_of(*enables) or enables[0], ("N", *map(str, _ZONES)))
            settings.read |= {*reaches, *("R" + key[1:] for key in reaches if key[0] == "X")}
            for zone in _ZONES[: 0 if count == "N" else int(count)]:
                key = settings.first_of(*names[zone]) or names[zone][0]
                if (reach := settings.number_or_off(key, 0.01, _MAX_OHM)) is None:
                    continue
                like = ZoneSetting(zone, earth, shape, zone > 2 and settings.choice(f"DIR{zone}", ("F", "R")) == "R")
                if like.is_mho:
                    yield replace(like, reach_ohm=reach, angle_deg=line_deg)
                elif (r_ohm := settings.number_or_off("R" + key[1:], 0.01, _MAX_OHM)) is not None:
                    x_ohm = from_polar(reach, line_deg).imag
                    yield replace(like, x_ohm=x_ohm, r_ohm=r_ohm if earth else 2 * r_ohm)

    def _read_ratios(self) -> None:
        settings, group, common = self._settings, self._group, self._common
        if key := settings.first_of("CTRW", "CTR"):
            group.ct = InstrumentRatio(settings.number(key, 1, 50_000))
        if key := settings.first_of("PTRY", "PTR"):
            rated_v = settings.number("VNOMY", 25, 300) if "VNOMY" in settings.values else math.nan
            group.vt = InstrumentRatio(settings.number(key, 1, 20_000), rated_v)
        if group.ct and "CTRX" in settings.values and settings.number("CTRX", 1, 50_000) != group.ct.ratio:
            if common is None:
                group.warnings.append("CTRX is not CTRW, and without the global settings the line is taken to be on W")
            elif common.values.get("ESS", "N") != "N" and common.values.get("LINEI") != "IW":
                raise settings.refusal("CTRX", "is not CTRW, and the line's current is not that of input W alone")

    def _read_frequency(self, model_hz: float | None) -> None:
        for settings in (self._settings, self._common):
            if settings and "NFREQ" in settings.values:
                self._group.frequency_hz = settings.number("NFREQ", 50, 60)
                self._cycle_s = 1 / self._group.frequency_hz
                return
        if model_hz is None:
            remedy = "Keep SET_G1.TXT or SET_G.TXT beside it, or give frequency_hz in the grid table."
            raise self._settings.refusal(
                "NFREQ", "is missing, the model has no frequency, and timers are cycles", remedy
            )
        self._group.warnings.append(f"NFREQ is not in the files, so cycles are those of the model's {model_hz:g} Hz")
        self._cycle_s = 1 / model_hz

    def _k0(self, zone: ZoneSetting) -> complex:
        """With AUTO, or without the advanced settings, every zone has zone 1's, whatever else the file holds."""
        settings = self._settings
        is_auto, advanced = settings.text("K0M1") == "AUTO", settings.choice("EADVS", ("Y", "N"), "")
        settings.read |= {"K0A1", "K0M", "K0A", "K0MR", "K0AR"}
        if is_auto:
            z0 = from_polar(settings.number("Z0MAG", 0.01, _MAX_OHM), settings.number("Z0ANG", 5, 90))
            first = (z0 / from_polar(self._group.line_ohm, self._group.line_deg) - 1) / 3
        else:
            first = self._stated_k0("1")
        suffix = "R" if zone.reverse and settings.first_of("K0MR", "K0AR") else ""
        if zone.zone == 1 or not (
            settings.first_of(f"K0M{suffix}", f"K0A{suffix}") or (advanced == "Y" and not is_auto)
        ):
            return first
        if not is_auto and advanced != "N":
            return self._stated_k0(suffix)
        if settings.values.get(f"K0M{suffix}") != "AUTO" and abs(self._stated_k0(suffix) - first) > 0.005:
            reason = "k0M1 is AUTO" if is_auto else "EADVS is N"
            self._group.warnings.append(f"k0M{suffix} is not zone 1's, and is passed over as {reason}")
        return first

    def _stated_k0(self, suffix: str) -> complex:
        k0 = from_polar(self._settings.number(f"K0M{suffix}", 0, 10), self._settings.number(f"K0A{suffix}", -180, 180))
        if (1 + k0).real < 0.1:
            raise self._settings.refusal(f"K0A{suffix}", "gives an earth compensation that no line has")
        return k0

    def _timed(self, zones: list[ZoneSetting]) -> list[ZoneSetting]:
        """Each zone has the least delay among its bits in the trip equation."""
        logic, warnings = self._logic, self._group.warnings
        if "TR" not in logic.values:
            warnings.append("the trip equation TR is not in the files, so every zone with a timer is taken to trip")
            return [replace(zone, t_s=self._delay_without_equation(zone)) for zone in zones]
        terms = TripTerms()
        for key in ("TR", "TRQUAL"):
            if key in logic.values:
                add_trip_terms(terms, logic, key)
        timed = [replace(zone, t_s=self._delay_by(zone, terms)) for zone in zones]
        if "Z2PGS" in terms.distance:
            raise logic.refusal("TR", "holds Z2PGS, which can be represented only in TRCOMM")
        variables = list(filter(_LOGIC_VARIABLE.fullmatch, terms.others))
        for zone in (zone for zone in timed if math.isinf(zone.t_s)):
            if variables and not zone.reverse:
                rule = f"holds {variables[0]} and not zone {zone.zone}, which may trip through it"
                raise logic.refusal("TR", rule, "In a copy of the file, write out the zones that trip.")
            warnings.append(
                f"zone {zone.zone} has no timer in TR for {zone.loop} faults, so it does not trip by itself"
            )
        if all(math.isinf(zone.t_s) for zone in timed):
            raise logic.refusal("TR", "trips by no distance zone")
        if terms.conditional:
            warnings.append(f"TR puts conditions on {listed(sorted(terms.conditional))}, which are taken to hold")
        if terms.others:
            warnings.append(f"TR also holds {some(terms.others, 20)}, which is not imported")
        return timed

    def _delay_by(self, zone: ZoneSetting, terms: TripTerms) -> float:
        delays, loop = [math.inf], "G" if zone.earth else "P"
        for bit in sorted(bit for bit in terms.distance if bit[1] == str(zone.zone)):
            if bit[2:] == loop:
                if zone.zone > 1 and bit in terms.conditional:
                    raise self._logic.refusal("TR", f"trips at once by {bit} on a condition that cannot be represented")
                delays.append(0.0)
            elif bit[2:] == f"{loop}T":
                delays.append(self._timer_s(f"Z{zone.zone}{loop}D"))
            elif bit[2:] == "T" and self._settings.choice("ECDTD", ("Y", "N"), "Y") == "Y":
                delays.append(self._timer_s(f"Z{zone.zone}D"))
                self._group.method += [_COMMON_TIMER] * (_COMMON_TIMER not in self._group.method)
        return min(delays)

    def _delay_without_equation(self, zone: ZoneSetting) -> float:
        settings, own = self._settings, f"Z{zone.zone}{'G' if zone.earth else 'P'}D"
        keys = [own, f"Z{zone.zone}D"] if settings.choice("ECDTD", ("Y", "N"), "Y") == "Y" else [own]
        delay_s = min((self._timer_s(key) for key in keys if key in settings.values), default=None)
        if zone.zone == 1:
            return 0.0 if delay_s is None or math.isinf(delay_s) else delay_s
        return self._timer_s(own) if delay_s is None else delay_s

    def _timer_s(self, key: str) -> float:
        cycles = self._settings.number_or_off(key, 0, MAX_DELAY_S / self._cycle_s)
        return math.inf if cycles is None else cycles * self._cycle_s

    def _read_load(self) -> None:
        """The import's wedge runs from PLAR to NLAR, about 180 degrees."""
        settings, keys = self._settings, ("ZLF", "ZLR", "PLAF", "NLAF", "PLAR", "NLAR")
        settings.read |= set(keys)
        if settings.choice("ELOAD", ("Y", "N"), None if settings.first_of(*keys) else "N") == "N":
            return
        forward = settings.number("PLAF", 0, 80), -settings.number("NLAF", -90, 0)
        reverse = settings.number("NLAR", 180, 260) - 180, 180 - settings.number("PLAR", 90, 180)
        wedges = [
            LoadBlinder(False, settings.number("ZLF", 0.01, _MAX_OHM), *forward),
            LoadBlinder(True, settings.number("ZLR", 0.01, _MAX_OHM), *reverse),
        ]
        self._group.blinders = [wedge for wedge in wedges if wedge.lag_deg + wedge.lead_deg > 0]
        self._group.method.append(_LOAD)
