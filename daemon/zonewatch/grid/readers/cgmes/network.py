"""A CGMES model on its way to a grid: its nodes, and the terminals by which equipment reaches them."""

from collections import defaultdict

from zonewatch.grid.readers.cgmes.objects import CgmesModel, CimObject
from zonewatch.grid.readers.importing import GridDraft, Row, distinct_ids

SWITCHES = {
    **dict.fromkeys(("Breaker", "DisconnectingCircuitBreaker", "Recloser", "ProtectedSwitch"), "breaker"),
    **dict.fromkeys(("Disconnector", "LoadBreakSwitch", "Switch", "Jumper", "Sectionaliser"), "disconnector"),
    "Fuse": "fuse",
}


class CgmesDraft(GridDraft):
    def __init__(self, model: CgmesModel, source: str) -> None:
        super().__init__(source)
        self.objects, self.kinds = model.objects, model.by_kind()
        self._children: dict[tuple[str, str], dict[str, list[CimObject]]] = {}
        with_terminals = self._index("Terminal", "ConductingEquipment")
        equipment = [self.objects[mrid] for mrid in with_terminals if mrid in self.objects]
        self.equipment = [each for each in equipment if each.kind not in ("BusbarSection", "Junction")]
        mrids = [each.mrid for each in self.equipment]
        self.ids = dict(zip(mrids, distinct_ids([each.text("name") for each in self.equipment], mrids), strict=True))
        self.bus_rows: dict[str, int] = {}
        """By the mRID of a terminal."""
        self.branch_rows: dict[str, int] = {}
        self.boundary_buses: set[int] = set()
        self.junctions: set[int] = set()
        """The buses that the model says are part of a line."""
        self.only_lines: set[int] = set()
        """The connectivity nodes that have nothing but lines."""
        self._joined: list[int] = []

    def _index(self, kind: str, field: str) -> dict[str, list[CimObject]]:
        if (kind, field) not in self._children:
            index = self._children[kind, field] = defaultdict(list)
            for each in self.kinds[kind]:
                index[each.text(field)].append(each)
        return self._children[kind, field]

    def children(self, parent: CimObject, kind: str, field: str) -> list[CimObject]:
        """The objects of a kind whose `field` refers to the parent."""
        return self._index(kind, field).get(parent.mrid, [])

    def follow(self, start: CimObject | None, *fields: str) -> CimObject | None:
        for field in fields:
            start = self.objects.get(start.text(field)) if start else None
        return start

    def terminals(self, equipment: CimObject, count: int) -> list[CimObject]:
        found = self.children(equipment, "Terminal", "ConductingEquipment")
        if len(found) != count:
            equipment.refuse(f"it has {len(found)} terminals, and needs {count}")
        return sorted(found, key=lambda terminal: terminal.number("sequenceNumber", 0.0))

    def id_of(self, equipment: CimObject) -> str:
        return self.ids.get(equipment.mrid, equipment.mrid)

    def bus_at(self, terminal: CimObject) -> int:
        if terminal.mrid not in self.bus_rows:
            terminal.refuse("it is at no node", "A bus-branch model needs its TP file.")
        return self.bus_rows[terminal.mrid]

    def connected(self, equipment: CimObject, terminal: CimObject) -> bool:
        return terminal.flag("connected", True) and equipment.flag("inService", True)

    def attachment(self, equipment: CimObject, state: str) -> Row:
        """The id, bus and state of something with one terminal."""
        (terminal,) = self.terminals(equipment, 1)
        return {"id": self.id_of(equipment), "bus": self.bus_at(terminal), state: self.connected(equipment, terminal)}

    def switchyard(self, bus: int) -> int:
        """One number for all the buses that switches can join."""
        while self._joined[bus] != bus:
            self._joined[bus] = self._joined[self._joined[bus]]
            bus = self._joined[bus]
        return bus

    def add_buses(self) -> None:
        """Connectivity nodes where the model has them, and otherwise topological nodes."""
        at_node: dict[str, list[CimObject]] = defaultdict(list)
        for terminal in self.kinds["Terminal"]:
            node = self.follow(terminal, "ConnectivityNode") or self.follow(terminal, "TopologicalNode")
            if node and node.kind == "TopologicalNode":
                node = next(iter(self.children(node, "ConnectivityNode", "TopologicalNode")), node)
            if node:
                at_node[node.mrid].append(terminal)
        self.each(at_node.items(), lambda item: self._add_bus(self.objects[item[0]], item[1]))
        self.raise_problems()
        rows = self.rows["buses"]
        for row, name in zip(rows, distinct_ids([row["id"] for row in rows], list(at_node)), strict=True):
            row["id"] = name
        self._joined = list(range(len(rows)))

    def _add_bus(self, node: CimObject, terminals: list[CimObject]) -> None:
        equipment = [each for terminal in terminals if (each := self.follow(terminal, "ConductingEquipment"))]
        busbar = next((each for each in equipment if each.kind == "BusbarSection"), None)
        container = self.follow(node, "ConnectivityNodeContainer")
        level = self.follow(container, "VoltageLevel") or container
        topological = self.follow(node, "TopologicalNode") or self.follow(terminals[0], "TopologicalNode") or node
        voltages = (self.follow(each, "BaseVoltage") for each in (level, topological, *equipment))
        voltage = next(filter(None, voltages), None) or node.refuse("it has no base voltage")
        base_kv, substation = voltage.positive("nominalVoltage"), self.follow(level, "Substation")
        is_bus = busbar or node.kind == "TopologicalNode" or not any(each.kind in SWITCHES for each in equipment)
        row: Row = {
            "id": (busbar or node).text("name"),
            "name": (topological if is_bus and topological is not node else busbar or node).text("name"),
            "kind": "bus" if is_bus else "node",
            "base_kv": base_kv,
            "substation": substation.label if substation else "",
        }
        for column, field in (("v_min_pu", "lowVoltageLimit"), ("v_max_pu", "highVoltageLimit")):
            if level and level.given(field) > 0:
                row[column] = level.number(field) / base_kv
        for state in self.children(topological, "SvVoltage", "TopologicalNode"):
            if state.given("v") > 0:
                row |= {"vm_pu": state.number("v") / base_kv, "va_deg": state.number("angle", 0.0)}
        number = self.add("buses", **row)
        self.bus_rows |= dict.fromkeys((terminal.mrid for terminal in terminals), number)
        if node.flag("boundaryPoint", False) or self.children(node, "BoundaryPoint", "ConnectivityNode"):
            self.boundary_buses.add(number)
        kinds = {each.kind for each in equipment}
        if not busbar and ("Junction" in kinds or (container and container.kind == "Line")):
            self.junctions.add(number)
        if node.kind == "ConnectivityNode" and kinds == {"ACLineSegment"}:
            self.only_lines.add(number)

    def add_switch(self, switch: CimObject) -> None:
        terminals, name = self.terminals(switch, 2), self.id_of(switch)
        start, end = map(self.bus_at, terminals)
        normally_open = switch.flag("normalOpen", False)
        if switch.flag("open", normally_open) != normally_open:
            self.note("assumed", "the SSH state is the normal one, though normalOpen differs, for switches", name)
        closed = not switch.flag("open", normally_open) and all(self.connected(switch, each) for each in terminals)
        self._joined[self.switchyard(start)] = self.switchyard(end)
        row = {"id": name, "name": switch.text("name"), "kind": SWITCHES[switch.kind]}
        self.add("switches", from_bus=start, to_bus=end, closed=closed, **row)
