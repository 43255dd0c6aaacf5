"""Multi-section lines: branches in a row, joined at dummy buses that have no breakers."""

from collections import defaultdict
from functools import partial
from itertools import pairwise

from zonewatch.grid.readers.importing import Row
from zonewatch.grid.readers.psse.case import PsseCase
from zonewatch.grid.readers.psse.lines import RawLine

_DUMMY_BUSES = [f"DUM{number}" for number in range(1, 10)]
Between = dict[frozenset[str], list[Row]]
"""The branches and switches between two buses, by the buses' numbers."""


def join_sections(case: PsseCase) -> None:
    if not (records := case.raw.lines("multi-section line")):
        return
    between: Between = defaultdict(list)
    for row in (*case.rows["branches"], *case.rows["switches"]):
        between[frozenset(_number(case, row[end]) for end in ("from_bus", "to_bus"))].append(row)
    case.each(records, partial(_join, case, between))


def _number(case: PsseCase, bus: int) -> str:
    """A substation node's id is its bus's number, a dot and its own."""
    return str(case.bus(bus)["id"]).partition(".")[0]


def _join(case: PsseCase, between: Between, line: RawLine) -> None:
    """A capacitor or a switch at a terminal is left outside the line, since it can have no relay."""
    dummies = [line.bus_number(field) for field in _DUMMY_BUSES if line.integer(field, 0)]
    buses = [line.bus_number("I"), *dummies, line.bus_number("J")]
    name = f"{buses[0]}-{buses[-1]}-{line.text('ID')}"
    found = [between.get(frozenset(pair), []) for pair in pairwise(buses)]
    if not dummies or any(len(rows) != 1 or rows[0].get("kind") in ("transformer", "breaker") for rows in found):
        text = "each section keeps its own breakers and relays, as the buses are not joined by one line each"
        case.note("warning", f"{text}, in the multi-section lines", name)
        return
    sections = [rows[0] for rows in found]
    relayed = [place for place, row in enumerate(sections) if row.get("x_pu", 0) > 0] or [0]
    first, last = relayed[0], relayed[-1]
    if (first, last) != (0, len(sections) - 1):
        text = "the relay stands on the line's side of a series capacitor or switch at an end of multi-section lines"
        case.note("assumed", text, name)
    for row in sections[first : last + 1]:
        for side in ("from", "to"):
            if "x_pu" in row and _number(case, row[f"{side}_bus"]) in buses[first + 1 : last + 1]:
                row[f"device_at_{side}"] = "none"
