"""Contingency (.con) files. A contingency that cannot be applied in full is left out in full, with a note."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from zonewatch.grid.model import Grid
from zonewatch.grid.network import Contingencies
from zonewatch.grid.readers.importing import ImportLog
from zonewatch.grid.readers.psse.lines import Lines, RawLine
from zonewatch.grid.readers.psse.names import find_branch

_OPEN = r"(?:OPEN|TRIP|DISCONNECT)"
_ENDS = r"(?:FROM|AT) BUS (\d+) TO BUS (\d+)(?: TO BUS (\d+))?(?: (?:CIRCUIT|CKT) (\S+))?"
_BRANCH = re.compile(rf"{_OPEN} (BRANCH|LINE|THREEWINDING) {_ENDS}")
_BUS = re.compile(rf"{_OPEN} BUS (\d+)")
_UNIT = re.compile(rf"(?:REMOVE|{_OPEN}) (UNIT|MACHINE|LOAD) (\S+) (?:FROM|AT) BUS (\d+)")
Outage = tuple[str, str]
"""An element's id and its kind in the contingencies table."""


def apply_contingencies(grid: Grid, lines: Lines) -> Grid:
    findings = ImportLog(lines.file)
    nodes: dict[str, list[str]] = defaultdict(list)
    for bus in grid.buses.id.tolist():
        nodes[bus.partition(".")[0]].append(bus)
    listed: dict[str, list[Outage]] = {}
    for label, actions in _blocks(lines, findings).items():
        outages = [_outages(grid, nodes, findings, label, action) for action in actions]
        if not outages:
            findings.note("ignored", "contingencies with nothing in them", label)
        elif all(outages):
            listed[label] = list(dict.fromkeys(outage for each in outages for outage in each))
    old = grid.contingencies
    rows = [row for row in zip(old.contingency, old.element, old.kind, strict=True) if row[0] not in listed]
    rows += [(label, *outage) for label, outages in listed.items() for outage in outages]
    table = Contingencies.from_rows([dict(zip(Contingencies.KEY, row, strict=True)) for row in rows])
    return replace(grid, contingencies=table, notes=grid.notes + findings.notes())


def _words(line: RawLine) -> str:
    return " ".join(line.at(position) for position in range(len(line.fields))).upper()


def _blocks(lines: Lines, findings: ImportLog) -> dict[str, list[RawLine]]:
    blocks: dict[str, list[RawLine]] = {}
    word = ""
    while lines.peek() is not None:
        head = lines.take("a contingency")
        word = head.at(0).upper()
        if word == "CONTINGENCY":
            label = " ".join(map(head.at, range(1, len(head.fields)))) or f"line {head.line}"
            if label in blocks:
                head.refuse(f"there is an earlier contingency {label!r}", "Rename one of the two.")
            blocks[label] = _actions(lines, f"the contingency of line {head.line}, before its END")
        elif word in ("SINGLE", "DOUBLE", "PARALLEL", "BUSDOUBLE"):
            findings.note("ignored", "contingencies specified by subsystem; list each one", f"line {head.line}")
        elif word == "SKIP":
            _actions(lines, f"the SKIP block of line {head.line}")
            findings.note("ignored", "SKIP blocks among the contingencies", f"line {head.line}")
        elif word not in ("END", "BUSNUMBERS"):
            head.refuse(f"CONTINGENCY or END is expected, not {head.at(0)[:40]!r}", "Buses must be given by number.")
    if word != "END":
        findings.note("warning", f"{Path(lines.file).name} has no last END, so contingencies may be missing")
    return blocks


def _actions(lines: Lines, what: str) -> list[RawLine]:
    actions: list[RawLine] = []
    inner = 0  # a DISPATCH list has an END of its own
    while (words := _words(line := lines.take(what))) != "END" or inner:
        if words.split(" ")[0] == "CONTINGENCY":
            line.refuse("the contingency before this one has no END")
        inner += words.endswith(" DISPATCH") - (words == "END")
        if words != "END":
            actions.append(line)
    return actions


def _outages(grid: Grid, nodes: dict[str, list[str]], findings: ImportLog, label: str, line: RawLine) -> list[Outage]:
    words, place = _words(line), f"{label} (line {line.line})"
    if found := _BRANCH.fullmatch(words):
        buses = [bus.lstrip("0") for bus in found.group(2, 3, 4) if bus and bus.lstrip("0")]
        name = find_branch(grid, buses, found[5] or "1")
        if name and found[1] == "THREEWINDING":
            name = f"{name}:{name.split('-').index(buses[0]) + 1}" if len(buses) == 3 else None
        outages = [(name, "breaker")] if name else []
    elif found := _BUS.fullmatch(words):
        outages = [(node, "bus") for node in nodes.get(found[1], [])]
    elif found := _UNIT.fullmatch(words):
        letter, kind, table = ("L", "load", grid.loads) if found[1] == "LOAD" else ("G", "breaker", grid.generators)
        name = f"{letter}{found[3]}-{found[2]}"
        outages = [(name, kind)] if name in table.index else []
    else:
        findings.note("warning", "NOT SCREENED, as they do more than take elements out, are the contingencies", place)
        return []
    if not outages:
        findings.note("warning", "NOT SCREENED, as the grid lacks one of their elements, are the contingencies", place)
    return outages
