"""Where a relay is tried: behind it, along each section of its line, on the far buses and along every next line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.lines import line_relays
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.routes import other_end
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import some
from zonewatch.protection.coordination.faults import NONE, open_ends
from zonewatch_sim.transients.circuit import Circuit, Fault
from zonewatch_sim.transients.from_grid import Surroundings, carries_waves
from zonewatch_sim.transients.whole_line import WholeLine

_OWN_POSITIONS = (0.02, 0.25, 0.5, 0.75, 0.9, 0.98)
_NEXT_POSITIONS = (0.1, 0.3, 0.5, 0.7, 0.9)

Where = Literal["behind", "line", "far_bus", "next_line"]


@dataclass(frozen=True, eq=False)
class Place:
    where: Where
    element: str
    position: float | None
    circuit: Circuit
    line: int = 0
    """The circuit's line that it is on, or at whose end."""
    guards: tuple[int, ...] = ()
    """On a next line, the rows of the relays that should clear the fault first."""

    def fault(self, resistance_ohm: float, fault_type: str, angle_deg: float) -> Fault:
        position = float(self.where == "far_bus") if self.position is None else self.position
        return Fault(fault_type, position, resistance_ohm, angle_deg, self.line, on_bus=self.position is None)


def places_around(
    snapshot: Snapshot, line: WholeLine, load_mw: float, faults: FaultOptions, records: RecordOptions
) -> tuple[list[Place], list[str]]:
    """With notes on what is assumed, and on what gets no faults."""
    grid, count = snapshot.grid, len(snapshot.grid.branches)
    onward, left_out = _next_lines(snapshot, line)
    around = Surroundings(snapshot, [*line.sections, *onward], faults, records)
    notes = [*around.assumed, *line.assumed]
    if left_out:
        notes.append(f"No faults were put on or beyond {some(left_out)}: only lines are simulated.")
    if stubs := _live_from_far_bus(snapshot, line):
        notes.append(f"Live from one end, and so faulted by stepped events but not on waveforms: {some(stubs)}.")
    if first := [grid.branches.id[end % count] for end in onward if not grid.lines.has_breaker[other_end(grid, end)]]:
        notes.append(f"The next lines' sections past {some(first)} are faulted by stepped events, not on waveforms.")
    return list(_places(snapshot, around, line, onward, load_mw)), notes


def _next_lines(snapshot: Snapshot, line: WholeLine) -> tuple[list[int], list[str]]:
    """The near ends of the other lines at the far buses and taps, and the ids of branches there that carry no waves."""
    grid, topology, count = snapshot.grid, snapshot.topology, len(snapshot.grid.branches)
    bus = np.concatenate([topology.from_bus, topology.to_bus])
    ahead = bus[[other_end(grid, section) for section in line.sections]]
    ends = np.flatnonzero(np.isin(bus, ahead) & np.tile(topology.branch_on, 2))
    ends = ends[grid.lines.line_of[ends % count] != grid.lines.line_of[line.ends[0] % count]]
    usable = carries_waves(grid.branches)[ends % count]
    return ends[usable].tolist(), grid.branches.id[ends[~usable] % count].tolist()


def _live_from_far_bus(snapshot: Snapshot, line: WholeLine) -> list[str]:
    """The ids of the next lines that are open at their other end."""
    topology, count = snapshot.topology, len(snapshot.grid.branches)
    bus, open_end = np.concatenate([topology.from_bus, topology.to_bus]), open_ends(topology)
    from_here = (open_end != NONE) & np.isin(bus[(open_end + count) % (2 * count)], bus[line.ends[1:]])
    return list(snapshot.grid.branches.id[from_here & snapshot.grid.branches.is_line])


def _places(
    snapshot: Snapshot, around: Surroundings, line: WholeLine, onward: list[int], load_mw: float
) -> Iterator[Place]:
    grid, alone = snapshot.grid, line.circuit(around, load_mw)
    near_bus, *far_buses = grid.buses.id[grid.breakers.bus[line.ends]]
    yield Place("behind", near_bus, None, alone)
    for number, section in enumerate(line.section_ids):
        yield from (Place("line", section, position, alone, number) for position in _OWN_POSITIONS)
    for bus, end, number in zip(far_buses, line.ends[1:], alone.recorded_lines, strict=True):
        if grid.lines.has_breaker[end]:
            yield Place("far_bus", bus, None, alone, number)
    for end in onward:
        both, name = line.circuit(around, load_mw, [end]), grid.branches.id[end % len(grid.branches)]
        guards = tuple(line_relays(grid, end))
        yield from (Place("next_line", name, at, both, len(line.sections), guards) for at in _NEXT_POSITIONS)
