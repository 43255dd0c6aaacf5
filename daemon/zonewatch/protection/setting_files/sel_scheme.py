"""An SEL group's teleprotection: the scheme that ECOMM chooses, and what TRCOMM lets it trip by."""

from __future__ import annotations

import re

from zonewatch.inputs.listing import listed
from zonewatch.protection.setting_files.contents import GroupSettings
from zonewatch.protection.setting_files.sel_logic import TripTerms, add_trip_terms
from zonewatch.protection.setting_files.sel_text import SelClass

_SCHEMES = {"N": "none", "DCB": "blocking", **dict.fromkeys(("POTT", "POTT2", "POTT3", "DCUB1", "DCUB2"), "pott")}
_FORWARD_ZONE = 2
_LOOP_OF_BIT = {"Z2P": "phase", "M2P": "phase", "Z2G": "earth"}
_AFTER_WAIT = "Z2PGS"
"""Zone 2 of either loop, after a blocking scheme's 21SD."""
_LATCH = re.compile(r"[PA]?LT\d+")
_MAX_CYCLES = 16_000
_UNBLOCKING = "DCUB is imported as POTT: its trip on a lost channel is not modelled"
_REMEDY = "The studies' schemes trip by zone 2 for all its faults. To study that, write it so in a copy of the file."


def read_scheme(group: GroupSettings, settings: SelClass, logic: SelClass, cycle_s: float) -> None:
    """Give a group, whose zones have been read, its scheme and its teleprotection."""
    if not (stated := settings.choice("ECOMM", tuple(_SCHEMES), "")):
        return
    kind = _SCHEMES[stated]
    group.scheme = scheme = dict[str, str | float](kind=kind)
    if kind == "none":
        group.teleprotection = "off"
        return
    scheme["forward_zone"] = _FORWARD_ZONE
    group.method += [_UNBLOCKING] * stated.startswith("DCUB")
    bits = _tripping_bits(group, settings if "TRCOMM" in settings.values else logic, kind)
    group.teleprotection = "on" if bits else "send_only"
    if not bits:
        group.warnings.append("TRCOMM trips by no zone that is on, so teleprotection is send_only")
    if kind == "pott":
        if "ETDPU" in settings.values:
            scheme["echo"] = "none" if settings.number_or_off("ETDPU", 0, _MAX_CYCLES) is None else "weak"
        scheme["reversal_guard"] = "yes" if any(zone.reverse for zone in group.zones) else "no"
    elif at_once := sorted(bits - {_AFTER_WAIT}):
        scheme["wait_s"] = 0.0
        group.warnings.append(f"TRCOMM holds {listed(at_once)} in place of {_AFTER_WAIT}, so it waits for no block")
    elif bits and "21SD" in settings.values:
        scheme["wait_s"] = round(settings.number("21SD", 0, _MAX_CYCLES) * cycle_s, 5)


def _tripping_bits(group: GroupSettings, logic: SelClass, kind: str) -> set[str]:
    """Those of TRCOMM that can pick up: all of zone 2, or none. Any other equation is refused."""
    loops = {zone.loop for zone in group.zones if zone.zone == _FORWARD_ZONE}
    loops_of = {bit: {loop} & loops for bit, loop in _LOOP_OF_BIT.items()}
    if kind == "blocking":
        loops_of[_AFTER_WAIT] = loops
    terms = TripTerms()
    if "TRCOMM" in logic.values:
        add_trip_terms(terms, logic, "TRCOMM")
    else:
        group.warnings.append("TRCOMM is not in the files, so the scheme is taken to trip by zone 2")
        terms.distance = {_AFTER_WAIT} if kind == "blocking" else set(loops_of)
    unknown = [*sorted(terms.distance - loops_of.keys()), *terms.others]
    unknown += sorted(bit for bit in terms.conditions if not _LATCH.fullmatch(bit))
    if unknown:
        raise logic.refusal("TRCOMM", f"holds {unknown[0]}, which cannot be represented", _REMEDY)
    bits = {bit for bit in terms.distance if loops_of[bit]}
    left_out = loops.difference(*(loops_of[bit] for bit in bits))
    if bits and left_out:
        rule = f"leaves out zone 2 for {min(left_out)} faults, which cannot be represented"
        raise logic.refusal("TRCOMM", rule, _REMEDY)
    if bits and terms.conditions:
        group.warnings.append(f"TRCOMM depends on {listed(sorted(terms.conditions))}, which is taken to let it trip")
    return bits
