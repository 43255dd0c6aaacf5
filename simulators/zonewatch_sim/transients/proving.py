"""Try a relay's zones on simulated faults: behind it, along its line, on the far bus and along every next line."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.options import RecordOptions
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import some
from zonewatch.protection.coordination.faults import NONE, open_ends
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.numerical.measuring import LOAD_CYCLES, PER_CYCLE
from zonewatch.protection.numerical.tripping import Trip, trips
from zonewatch_sim.transients.circuit import Circuit, Fault, TransientCase
from zonewatch_sim.transients.from_grid import Surroundings, carries_waves
from zonewatch_sim.transients.simulation import Timing, simulate

USUAL_TYPES = ("AG", "BC", "BCG", "ABC")
_OWN_POSITIONS = (0.02, 0.25, 0.5, 0.75, 0.9, 0.98)
_NEXT_POSITIONS = (0.1, 0.3, 0.5, 0.7, 0.9)
# Each type meets its largest offset at one of these, and its steepest wave at the other.
_ANGLES_DEG = (0.0, 90.0)
_STEPS_PER_SAMPLE = 32
_CYCLES = 8

Where = Literal["behind", "line", "far_bus", "next_line"]


@dataclass(frozen=True, eq=False)
class Place:
    where: Where
    element: str
    position: float | None
    circuit: Circuit
    guard: int | None = None
    """On a next line, the row of the relay that should clear the fault first."""

    def fault(self, resistance_ohm: float, fault_type: str, angle_deg: float) -> Fault:
        position = float(self.where == "far_bus") if self.position is None else self.position
        line = int(self.where == "next_line")
        return Fault(fault_type, position, resistance_ohm, angle_deg, line, on_bus=self.position is None)


@dataclass(frozen=True, eq=False)
class Proof:
    faults: list[dict[str, Any]]
    """Each simulated fault, and under each group's name its `zone`, `trip_s`, `loop` and `problem`."""
    assumed: tuple[str, ...]


@dataclass(frozen=True)
class FaultSweep:
    types: Sequence[str] = USUAL_TYPES
    resistances_ohm: Sequence[float] = (0.0,)
    load_mw: float = 0.0


def prove(
    snapshot: Snapshot,
    row: int,
    groups: Mapping[str, Zones],
    sweep: FaultSweep,
    faults: FaultOptions,
    records: RecordOptions,
    grading_step_s: float,
) -> Proof:
    """`groups` holds, by name, the zones of all relays; `row` is the one on trial."""
    grid, own = snapshot.grid, int(snapshot.grid.relay_breaker[row])
    onward, left_out = _next_lines(snapshot, own)
    surroundings = Surroundings(snapshot, [own, *onward], faults, records)
    places = _places(snapshot, surroundings, own, onward, sweep.load_mw)
    kinds = list(product(sweep.resistances_ohm, sweep.types, _ANGLES_DEG))
    trials = [(place, place.fault(*kind)) for place in places for kind in kinds]
    cycle_s = 1 / grid.frequency_hz
    timing = Timing(
        cycle_s / PER_CYCLE / _STEPS_PER_SAMPLE, LOAD_CYCLES * cycle_s, _CYCLES * cycle_s, _STEPS_PER_SAMPLE
    )
    seen = [near for near, _ in simulate([TransientCase(place.circuit, fault) for place, fault in trials], timing)]
    results = [_about(place, fault) for place, fault in trials]
    for name, zones in groups.items():
        for result, (place, _), trip in zip(results, trials, trips(seen, zones, row, records), strict=True):
            result[name] = {
                "zone": trip.zone if trip else None,
                "trip_s": trip.time_s if trip else None,
                "loop": trip.loop if trip else None,
                "problem": _problem(place, trip, zones, row, grading_step_s),
            }
    skipped = [f"No faults were put on or beyond {some(left_out)}: only lines are simulated."] if left_out else []
    if stubs := _live_from_far_bus(snapshot, own):
        skipped.append(f"Live from one end, and so faulted by stepped events but not on waveforms: {some(stubs)}.")
    return Proof(results, (*surroundings.assumed, *skipped))


def _next_lines(snapshot: Snapshot, own: int) -> tuple[list[int], list[str]]:
    """The near ends of the other lines at the far bus, and the ids of its branches that carry no waves."""
    grid, topology, count = snapshot.grid, snapshot.topology, len(snapshot.grid.branches)
    bus = np.concatenate([topology.from_bus, topology.to_bus])
    ends = np.flatnonzero((bus == bus[(own + count) % (2 * count)]) & np.tile(topology.branch_on, 2))
    ends = ends[ends % count != own % count]
    usable = carries_waves(grid.branches)[ends % count]
    return ends[usable].tolist(), grid.branches.id[ends[~usable] % count].tolist()


def _live_from_far_bus(snapshot: Snapshot, own: int) -> list[str]:
    """The ids of the next lines that are open at their other end."""
    topology, count = snapshot.topology, len(snapshot.grid.branches)
    bus, open_end = np.concatenate([topology.from_bus, topology.to_bus]), open_ends(topology)
    from_here = (open_end != NONE) & (bus[(open_end + count) % (2 * count)] == bus[(own + count) % (2 * count)])
    return list(snapshot.grid.branches.id[from_here & snapshot.grid.branches.is_line])


def _places(snapshot: Snapshot, around: Surroundings, own: int, onward: list[int], load_mw: float) -> Iterator[Place]:
    grid, count = snapshot.grid, len(snapshot.grid.branches)
    alone = around.circuit([own], load_mw)
    near_bus, far_bus = grid.buses.id[grid.breakers.bus[[own, (own + count) % (2 * count)]]]
    yield Place("behind", near_bus, None, alone)
    yield from (Place("line", grid.branches.id[own % count], position, alone) for position in _OWN_POSITIONS)
    yield Place("far_bus", far_bus, None, alone)
    for end in onward:
        both, guard = around.circuit([own, end], load_mw), grid.relays.index.get(grid.breakers.id[end])
        yield from (Place("next_line", grid.branches.id[end % count], at, both, guard) for at in _NEXT_POSITIONS)


def _about(place: Place, fault: Fault) -> dict[str, Any]:
    return {
        "where": place.where,
        "element": place.element,
        "position": place.position,
        "type": fault.type,
        "resistance_ohm": fault.resistance_ohm,
        "angle_deg": fault.angle_deg,
    }


def _problem(place: Place, trip: Trip | None, zones: Zones, row: int, grading_step_s: float) -> str | None:
    """What is wrong with the relay's answer to a fault, if anything."""
    if place.where == "line":
        return "not_cleared" if trip is None or trip.zone > 2 else None
    if trip is None:
        return None
    if place.where == "behind":
        return "reverse_trip"
    if trip.zone == 1:
        return "zone1_overreach"
    if trip.zone == 2 and place.guard is not None and place.position is not None:
        past_its_zone1 = place.position * zones.line_ohm[place.guard].imag > zones.x_ohm[place.guard, 0]
        if past_its_zone1 and zones.t_s[row, 1] < zones.t_s[place.guard, 1] + grading_step_s - 1e-9:
            return "zone2_race"
    return None
