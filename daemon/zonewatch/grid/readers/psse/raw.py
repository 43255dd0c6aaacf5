"""The sections of a RAW file and the order of their fields, for versions 32 to 35."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from zonewatch.grid.readers.psse.lines import Lines, RawLine

VERSIONS = (32, 33, 34, 35)
_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_RATES = " ".join(f"RATE{number}" for number in range(1, 13))
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_CONTROL = "RMA RMI VMA VMI NTP TAB"

# By section, the layout from each version on. Sections are in the order of the file.
_LAYOUTS: dict[str, dict[int, str]] = {
    "bus": {32: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO"},
    "load": {
        32: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ",
        34: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {32: "I ID STATUS GL BL"},
    "generator": {
        32: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF",
    },
    "branch": {
        32: "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT MET LEN",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT MET LEN",
    },
    "system switching device": {34: f"I J CKT X {_RATES} STAT NSTAT MET STYPE NAME"},
    "transformer": {32: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD"},
    "area": {32: "I"},
    "two-terminal DC": {32: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "VSC DC": {32: "NAME MDC RDC"},
    "impedance correction": {32: "I"},
    "multi-terminal DC": {32: "NAME NCONV NDCBS NDCLN MDC"},
    "multi-section line": {32: "I J ID MET DUM1 DUM2 DUM3 DUM4 DUM5 DUM6 DUM7 DUM8 DUM9"},
    "zone": {32: "I"},
    "inter-area transfer": {32: "ARFROM"},
    "owner": {32: "I"},
    "FACTS": {32: "NAME I J MODE PDES QDES VSET SHMX"},
    "switched shunt": {
        32: "I MODSW ADJM STATUS VSWHI VSWLO SWREG RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STATUS VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "GNE": {32: "NAME MODEL NTERM"},
    "induction machine": {33: "I ID STATUS SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET"},
    "substation": {34: "IS NAME LATI LONG"},
}
_WINDING = {
    32: f"WINDV NOMV ANG RATE1 RATE2 RATE3 COD CONT {_CONTROL}",
    34: f"WINDV NOMV ANG {_RATES} COD CONT {_CONTROL}",
    35: f"WINDV NOMV ANG {_RATES} COD CONT NODE {_CONTROL}",
}
_IMPEDANCES = "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"
_CONVERTER = "IP NB ANMX ANMN RC XC EBAS TR TAP"
_VSC = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT"
_POINTS_PER_LINE = 6
_GNE_VALUES_PER_LINE = 10


@dataclass(frozen=True)
class Substation:
    head: RawLine
    nodes: list[RawLine]
    switches: list[RawLine]
    terminals: list[RawLine]


@dataclass(frozen=True)
class Raw:
    version: int
    base_mva: float
    frequency_hz: float
    settings: list[RawLine]
    records: dict[str, list[list[RawLine]]] = field(default_factory=lambda: defaultdict(list))
    """By section, the lines of each record."""
    substations: list[Substation] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    """Sections before which the file stopped, without a Q."""

    def lines(self, section: str) -> list[RawLine]:
        return [record[0] for record in self.records[section]]


def parse_raw(lines: Lines) -> Raw:
    raw = _parse_head(lines)
    for section, layouts in _LAYOUTS.items():
        if not (layout := _layout(layouts, raw.version)):
            continue
        if lines.peek() is None and not lines.quit and "transformer" in raw.records:
            raw.missing.append(section)
            continue
        records = raw.records[section]
        for first in lines.section(section):
            first.laid_out(layout)
            if section == "substation":
                raw.substations.append(_substation(first, lines))
            else:
                records.append([first, *_further_lines(section, first, lines, raw.version)])
    extra = lines.peek()
    if not lines.quit and extra is not None and extra.at(0).upper() not in ("Q", "0"):
        extra.refuse(f"version {raw.version} has no further section", "Is the version in the first line right?")
    return raw


def _layout(layouts: dict[int, str], version: int) -> str:
    return next((layout for since, layout in reversed(layouts.items()) if since <= version), "")


def _parse_head(lines: Lines) -> Raw:
    head = lines.take("its first line").laid_out("IC SBASE REV XFRRAT NXFRAT BASFRQ")
    if head.integer("IC", 0, among=(0, 1)):
        head.refuse("this file holds changes to another case (IC is 1)", "Save the whole case as a RAW file.")
    version = head.integer("REV", 0)
    if version not in VERSIONS:
        found = f"is of version {version}" if version else "names no version, so it is older than 31"
        head.refuse(f"this RAW file {found}; versions 32 to 35 are read", "Save it from PSS/E in one of those.")
    lines.skip_titles(2)
    settings = lines.skip_system_wide_data() if version >= 34 else []
    return Raw(version, head.positive("SBASE", 100.0), head.given("BASFRQ"), settings)


def _further_lines(section: str, first: RawLine, lines: Lines, version: int) -> list[RawLine]:
    what = f"the {section} record of line {first.line}"
    match section:
        case "transformer":
            layouts = [_IMPEDANCES, *[_layout(_WINDING, version)] * (3 if first.integer("K", 0) else 2)]
        case "two-terminal DC":
            layouts = [_CONVERTER] * 2
        case "VSC DC":
            layouts = [_VSC] * 2
        case "impedance correction" if version >= 34:
            return _further_points(first, lines, what)
        case "multi-terminal DC":
            return [lines.take(what) for _ in range(sum(map(first.integer, ("NCONV", "NDCBS", "NDCLN"))))]
        case "GNE":
            terminals = first.integer("NTERM", 1, among=range(1, 10))
            first.laid_out("NAME MODEL NTERM " + "BUS " * terminals + "NREAL NINTG NCHAR")
            counts = [first.integer(name, 0) for name in ("NREAL", "NINTG", "NCHAR")]
            return [lines.take(what) for _ in range(1 + sum(math.ceil(n / _GNE_VALUES_PER_LINE) for n in counts))]
        case _:
            return []
    return [lines.take(what).laid_out(layout) for layout in layouts]


def _further_points(first: RawLine, lines: Lines, what: str) -> list[RawLine]:
    """A correction table goes on for as long as its lines are full. A point of zeros ends it."""
    further: list[RawLine] = []
    last, start = first, 1
    while True:
        last.laid_out("I " * start + "_ " * 3 * (_POINTS_PER_LINE - 1) + "T RE IM")
        if not last.complex("RE", "IM"):
            return further
        last, start = lines.take(what), 0
        further.append(last)


def _substation(head: RawLine, lines: Lines) -> Substation:
    def block(name: str, layout: str) -> list[RawLine]:
        return [line.laid_out(layout) for line in lines.section(f"substation {name}")]

    return Substation(
        head,
        block("node", "NI NAME I STATUS VM VA"),
        block("switching device", "NI NJ CKT NAME STYPE STAT NSTAT X RATE1"),
        block("terminal", "I NI TYPE"),
    )
