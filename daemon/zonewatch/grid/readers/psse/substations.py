"""Node-breaker data: the nodes of each bus, the switches between them, and where equipment connects."""

from collections import defaultdict
from functools import partial

from zonewatch.grid.readers.psse.case import PsseCase
from zonewatch.grid.readers.psse.equipment import add_switch
from zonewatch.grid.readers.psse.lines import RawLine
from zonewatch.grid.readers.psse.raw import Substation

_OTHER_BUSES = {"B": "J", "2": "J", "3": "J K"}
Nodes = dict[int, tuple[int, bool]]
"""By node number: its row among the buses, and whether it is in service."""


def add_substation(case: PsseCase, station: Substation) -> None:
    number = case.claim(station.head, f"S{station.head.integer('IS')}")
    nodes = _add_nodes(case, station, station.head.text("NAME", number))
    case.each(station.switches, partial(_add_switch, case, number, nodes))
    case.each(station.terminals, partial(_add_terminal, case, nodes))


def _add_nodes(case: PsseCase, station: Substation, name: str) -> Nodes:
    """A bus's first node without equipment is taken for its busbar, and keeps the bus's id."""
    occupied = {line.integer("NI") for line in station.terminals}
    by_bus: dict[str, list[RawLine]] = defaultdict(list)
    for line in station.nodes:
        case.claim(line, f"node {line.integer('NI')} of substation {station.head.integer('IS')}")
        by_bus[case.known_bus(line, "I")].append(line)
    place = {"x": station.head.number("LONG", 0.0), "y": station.head.number("LATI", 0.0)}
    nodes: Nodes = {}
    for bus, lines in by_bus.items():
        case.claim(lines[0], f"the substation of bus {bus}")
        busbar = case.bus(case.bus_rows[bus])
        busbar |= {"substation": name} | (place if any(place.values()) else {})
        lines.sort(key=lambda line: (not line.integer("STATUS", 1), line.integer("NI") in occupied, line.integer("NI")))
        for line in lines:
            row = case.bus_rows[bus]
            if line is not lines[0]:
                label = f"{busbar['name'] or bus} {line.text('NAME', line.text('NI'))}"
                own = {"id": f"{bus}.{line.integer('NI')}", "name": label, "kind": "node", "is_reference": False}
                row = case.add("buses", **busbar | own)
            nodes[line.integer("NI")] = row, bool(line.integer("STATUS", 1)) and case.live(bus)
    return nodes


def _node(nodes: Nodes, line: RawLine, field: str) -> tuple[int, bool]:
    if line.integer(field) not in nodes:
        line.refuse(f"{field} names node {line.integer(field)}, which this substation does not have")
    return nodes[line.integer(field)]


def _add_switch(case: PsseCase, station: str, nodes: Nodes, line: RawLine) -> None:
    (start, start_live), (end, end_live) = _node(nodes, line, "NI"), _node(nodes, line, "NJ")
    name = case.claim(line, f"{station}-{line.integer('NI')}-{line.integer('NJ')}-{line.tag('CKT')}")
    add_switch(case, line, start_live and end_live, id=name, name=line.text("NAME"), from_bus=start, to_bus=end)


def _add_terminal(case: PsseCase, nodes: Nodes, line: RawLine) -> None:
    letter = line.text("TYPE").upper()
    fields = _OTHER_BUSES.get(letter, "")
    line.laid_out(f"I NI TYPE {fields} ID")
    others = tuple(sorted(case.known_bus(line, field) for field in fields.split()))
    terminal = case.known_bus(line, "I"), letter.replace("2", "B"), others, line.tag("ID")
    case.terminals[terminal] = _node(nodes, line, "NI")[0], line
