"""A pandapower network on its way to a grid: buses, switches and lines."""

import math
import re

from zonewatch.grid.readers.importing import GridDraft, Row
from zonewatch.grid.readers.pandapower.frames import FrameRow, Frames

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_POINT = re.compile(r'"coordinates":\s*\[\s*(-?\d+(?:\.\d+)?(?:e-?\d\d?)?),\s*(-?\d+(?:\.\d+)?(?:e-?\d\d?)?)\s*]')


class Net(GridDraft):
    def __init__(self, frames: Frames) -> None:
        super().__init__(frames.file, frequency_hz=frames.settings.positive("f_hz", 50.0))
        self.bus_rows: dict[str, int] = {}
        self.dead_buses: set[int] = set()
        self.muffs: set[int] = set()
        """The buses that are cable joints, and have no switch at any line."""
        self.branch_switches: dict[tuple[str, int], list[FrameRow]] = {}
        """The switches at each end of a line or transformer, until it is read."""
        self.end_switches: dict[tuple[str, str], str] = {}
        """The id of the one switch at an end, by the ids of the line or transformer and of the bus."""
        self.branch_rows: dict[str, int] = {}
        self.stored_mw = {entry.index: entry.number("p_mw", 0.0) for entry in frames.rows("res_ext_grid")}
        """What each external grid fed in the last power flow."""
        self._solved = {entry.index: entry for entry in frames.rows("res_bus")}
        self._places = {entry.index: entry for entry in frames.rows("bus_geodata")}

    def add_bus(self, entry: FrameRow) -> None:
        row: Row = {"id": entry.index, "name": entry.text("name"), "base_kv": entry.positive("vn_kv")}
        row |= {"v_min_pu": entry.number("min_vm_pu", 0.9), "v_max_pu": entry.number("max_vm_pu", 1.1)}
        if (solved := self._solved.get(entry.index)) and solved.number("vm_pu", 0.0) > 0:
            row |= {"vm_pu": solved.number("vm_pu"), "va_deg": solved.number("va_degree", 0.0)}
        if point := _POINT.search(entry.text("geo")):
            row |= {"x": float(point[1]), "y": float(point[2])}
        elif place := self._places.get(entry.index):
            row |= {"x": place.number("x", math.nan), "y": place.number("y", math.nan)}
        self.bus_rows[entry.index] = self.add("buses", **row)
        if entry.text("type") == "m":
            self.muffs.add(self.bus_rows[entry.index])
        if not entry.flag("in_service", True):
            self.dead_buses.add(self.bus_rows[entry.index])

    def bus_of(self, entry: FrameRow, field: str = "bus") -> int:
        index = str(entry.integer(field))
        if index not in self.bus_rows:
            entry.refuse(f"{field} names bus {index}, which is not in the bus table")
        return self.bus_rows[index]

    def in_service(self, entry: FrameRow, *buses: int) -> bool:
        return entry.flag("in_service", True) and self.dead_buses.isdisjoint(buses)

    def end_closed(self, entry: FrameRow, bus: int) -> bool:
        """The switches at one end of a branch become that end's breaker."""
        switches = self.branch_switches.pop((entry.id, bus), [])
        if len(switches) == 1:
            self.end_switches[entry.id, self.bus(bus)["id"]] = switches[0].id
        for switch in switches if len(switches) > 1 else ():
            text = "switches that share a branch's end are known only by the id of that end's breaker"
            self.note("assumed", text, f"{switch.id} is {entry.id}@{self.bus(bus)['id']}")
        return self.in_service(entry, bus) and all(switch.flag("closed", True) for switch in switches)

    def add_switch(self, entry: FrameRow) -> None:
        bus, target = self.bus_of(entry), entry.text("et")
        if target in _SWITCHED_TABLES:
            branch = f"{_SWITCHED_TABLES[target]}-{entry.integer('element')}"
            self.branch_switches.setdefault((branch, bus), []).append(entry)
            if target == "l":
                self.muffs.discard(bus)
            return
        if target != "b":
            entry.refuse("et must be b, l, t or t3")
        other = self.bus_of(entry, "element")
        if entry.number("z_ohm", 0.0):
            self.note("ignored", "the impedance of switches between buses", entry.id)
        self.add(
            "switches",
            id=entry.id,
            name=entry.text("name"),
            from_bus=bus,
            to_bus=other,
            kind="breaker" if entry.text("type", "CB").upper() == "CB" else "disconnector",
            closed=entry.flag("closed", True) and self.in_service(entry, bus, other),
        )

    def _ends(self, entry: FrameRow) -> Row:
        start, end = self.bus_of(entry, "from_bus"), self.bus_of(entry, "to_bus")
        row = {"id": entry.id, "name": entry.text("name"), "from_bus": start, "to_bus": end}
        return row | {"closed_from": self.end_closed(entry, start), "closed_to": self.end_closed(entry, end)}

    def add_line(self, entry: FrameRow) -> None:
        row, km, parallel = self._ends(entry), entry.number("length_km"), entry.positive("parallel", 1.0)
        base_kv, ohm = self.bus(row["from_bus"])["base_kv"], self.base_ohm(row["from_bus"])
        series, shunt = km / parallel / ohm, km * parallel * ohm
        half_g_pu = entry.number("g_us_per_km", 0.0) * 1e-6 * shunt / 2
        limit_ka = entry.number("max_i_ka", 0.0) * entry.number("df", 1.0) * parallel
        if parallel > 1:
            self.note("assumed", "parallel circuits in one row are one line, and go out together", entry.id)
        self.add(
            "branches",
            r_pu=entry.number("r_ohm_per_km") * series,
            x_pu=entry.number("x_ohm_per_km") * series,
            r0_pu=entry.number("r0_ohm_per_km", math.nan) * series,
            x0_pu=entry.given("x0_ohm_per_km") * series,
            b_pu=2 * math.pi * self.frequency_hz * entry.number("c_nf_per_km", 0.0) * 1e-9 * shunt,
            g_from_pu=half_g_pu,
            g_to_pu=half_g_pu,
            length_km=km,
            rating_mva=math.sqrt(3) * base_kv * limit_ka * permitted_loading(entry),
            **row,
        )

    def add_impedance(self, entry: FrameRow) -> None:
        row, scale = self._ends(entry), self.base_mva / entry.positive("sn_mva")
        z = entry.complex("rft_pu", "xft_pu", None)
        if complex(entry.number("rtf_pu", z.real), entry.number("xtf_pu", z.imag)) != z:
            self.note("ignored", "the to-from value of impedances that differ by direction", entry.id)
        same_kv = self.bus(row["from_bus"])["base_kv"] == self.bus(row["to_bus"])["base_kv"]
        fields = {"g_from_pu": "gf_pu", "b_from_pu": "bf_pu", "g_to_pu": "gt_pu", "b_to_pu": "bt_pu"}
        self.add(
            "branches",
            kind="line" if same_kv else "transformer",
            r_pu=z.real * scale,
            x_pu=z.imag * scale,
            r0_pu=entry.number("rft0_pu", math.nan) * scale,
            x0_pu=entry.given("xft0_pu") * scale,
            **{column: entry.number(field, 0.0) / scale for column, field in fields.items()},
            **row,
        )


def permitted_loading(entry: FrameRow) -> float:
    return entry.number("max_loading_percent", 100.0) / 100
