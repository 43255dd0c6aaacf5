"""A RAW file on its way to a grid: its buses, and where each piece of equipment connects."""

import math
from typing import Any

from zonewatch.grid.readers.importing import GridDraft
from zonewatch.grid.readers.psse.lines import RawLine
from zonewatch.grid.readers.psse.raw import Raw

LOAD_BUS, SWING_BUS, ISOLATED_BUS = 1, 3, 4
_LATER_RATINGS = [f"RATE{number}" for number in range(4, 13)]
Terminal = tuple[str, str, tuple[str, ...], str]
"""The bus, PSS/E's letter for the equipment, its other buses in order, and its id."""


class PsseCase(GridDraft):
    def __init__(self, raw: Raw, source: str) -> None:
        super().__init__(source, raw.base_mva, 60.0 if math.isnan(raw.frequency_hz) else raw.frequency_hz)
        if math.isnan(raw.frequency_hz):
            self.note("assumed", "60 Hz, as the RAW file gives no frequency")
        self.raw = raw
        self.bus_rows: dict[str, int] = {}
        self.bus_types: dict[str, int] = {}
        self.terminals: dict[Terminal, tuple[int, RawLine]] = {}
        """The substation node of each terminal that has one, until its equipment is read."""
        self.generic_connectors: list[str] = []
        """The switches that may be breakers or not."""
        self._lines_of_ids: dict[str, int] = {}

    def add_bus(self, line: RawLine) -> None:
        number = line.bus_number("I")
        self.claim(line, number)
        self.bus_types[number] = line.integer("IDE", LOAD_BUS, among=(1, 2, 3, 4))
        if line.number("BASKV", 0.0) < 0:
            line.refuse("BASKV must not be negative")
        high, low = line.number("NVHI", 1.1), line.number("NVLO", 0.9)
        self.bus_rows[number] = self.add(
            "buses",
            id=number,
            name=line.text("NAME"),
            base_kv=line.number("BASKV", 0.0),
            is_reference=self.bus_types[number] == SWING_BUS,
            vm_pu=line.number("VM", 1.0),
            va_deg=line.number("VA", 0.0),
            v_min_pu=low,
            v_max_pu=high,
        )
        if (line.number("EVHI", high), line.number("EVLO", low)) != (high, low):
            self.note("ignored", "emergency voltage limits; the normal ones also hold after an outage at buses", number)
        if self.bus_types[number] == ISOLATED_BUS:
            self.note("assumed", "everything is disconnected at buses of type 4", number)

    def claim(self, line: RawLine, name: str) -> str:
        """An id, which no earlier record may have."""
        if name in self._lines_of_ids:
            line.refuse(f"{name} is already given in line {self._lines_of_ids[name]}", "Change one of the two ids.")
        self._lines_of_ids[name] = line.line
        return name

    def known_bus(self, line: RawLine, field: str) -> str:
        number = line.bus_number(field)
        if number not in self.bus_rows:
            line.refuse(f"{field} names bus {number}, which is not in the bus data")
        return number

    def connect(self, bus: str, letter: str, tag: str, *others: str) -> int:
        """The row of the bus, or of the substation node, at which a piece of equipment stands."""
        terminal = self.terminals.pop((bus, letter, tuple(sorted(others)), tag), None)
        return terminal[0] if terminal else self.bus_rows[bus]

    def live(self, *buses: str) -> bool:
        return all(self.bus_types[bus] != ISOLATED_BUS for bus in buses)

    def of_bus(self, bus: str, column: str) -> float:
        return float(self.bus(self.bus_rows[bus])[column])

    def ratings(self, line: RawLine, name: str) -> dict[str, Any]:
        first_three = [max(line.number(field, 0.0), 0.0) for field in ("RATE1", "RATE2", "RATE3")]
        if "RATE4" in line.positions and any(line.number(field, 0.0) for field in _LATER_RATINGS):
            self.note("ignored", "rating sets 4 to 12", name)
        return {"rating_mva": first_three[0], "emergency_rating_mva": max(first_three)}
