"""Time against distance: one kind of fault, moved along a path of branches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.coordination.faults import NONE, FaultCases, FaultPlan, FaultResistance, is_tap, live_elements
from zonewatch.protection.coordination.findings import fault_record
from zonewatch.protection.coordination.outcomes import Outcomes
from zonewatch.protection.coordination.scheme import STAGES
from zonewatch.protection.coordination.stepping import Recording
from zonewatch.protection.coordination.study import CoordinationStudy
from zonewatch.protection.rows import least, picked

_POSITIONS = tuple(percent / 100 for percent in range(1, 100))


@dataclass(frozen=True, eq=False)
class BranchPath:
    """Each branch joins one electrical bus to the next."""

    buses: Ints
    branches: Ints


def time_distance(
    study: CoordinationStudy, path: BranchPath, kind: int, resistance: FaultResistance
) -> tuple[dict[str, Any], Outcomes]:
    """Faults at every percent of each line, and on each busbar. The relays' lists run parallel to `faults`."""
    grid, scheme = study.grid, study.scheme
    along = study.topology.from_bus[path.branches] == path.buses[:-1]
    unit, bus_distance = _distances(study, path)
    faults, distance = _faults(study, path, along, bus_distance, FaultPlan(_POSITIONS, [kind], [resistance]))
    outcomes = study.run(faults=faults, recording=Recording(sightings=True))
    first = outcomes.sightings.take(outcomes.sightings.start_s == 0)

    near_port = path.branches + len(grid.branches) * ~along
    far_port = path.branches + len(grid.branches) * along
    relays = []
    for place, port in enumerate(np.column_stack([near_port, far_port]).ravel()):
        concerned = (scheme.port == port) & scheme.present & (faults.to_earth.any() | ~scheme.measures_earth)
        for relay in np.flatnonzero(concerned).tolist():
            ahead, back = (scheme.looks_back, scheme.looks_in) if place % 2 else (scheme.looks_in, scheme.looks_back)
            seen = first.take(first.setting // scheme.width == relay)
            trips = outcomes.trips.take(outcomes.trips.setting // scheme.width == relay)
            operating_s, soonest = least(seen.due_s, seen.fault, len(faults))
            relays.append(
                {
                    "relay": scheme.ids[relay],
                    "main": 2 if relay < scheme.distance_count and grid.relays.main_1[relay] else 1,
                    "distance": float(bus_distance[(place + 1) // 2]),
                    "looks": "both" if ahead[relay] and back[relay] else "forward" if ahead[relay] else "backward",
                    "operating_s": operating_s.tolist(),
                    "stage": [STAGES[each] if each != NONE else None for each in picked(seen.stage, soonest, NONE)],
                    "trip_s": least(trips.time_s, trips.fault, len(faults))[0].tolist(),
                }
            )
    document = {
        "unit": unit,
        "buses": [
            {
                "id": grid.buses.id[bus],
                "name": grid.buses.name[bus],
                "tap": is_tap(grid, len(grid.branches) + bus),
                "distance": at,
            }
            for bus, at in zip(path.buses, bus_distance.tolist(), strict=True)
        ],
        "branches": grid.branches.id[path.branches].tolist(),
        "faults": [fault_record(outcomes, row) | {"distance": at} for row, at in enumerate(distance.tolist())],
        "relays": relays,
    }
    return document, outcomes


def _distances(study: CoordinationStudy, path: BranchPath) -> tuple[str, Floats]:
    """Per bus: in km if every branch has a length, or else in ohms of reactance at the highest voltage."""
    unit, lengths = "km", study.grid.branches.length_km[path.branches]
    if not (lengths > 0).all():
        base_ohm = np.nan_to_num(study.scheme.base_ohm[path.buses]).max()
        unit, lengths = "ohm", np.abs(study.grid.branches.x_pu[path.branches]) * base_ohm
    return unit, np.append(0.0, np.cumsum(lengths))


def _faults(
    study: CoordinationStudy, path: BranchPath, along: Bools, bus_distance: Floats, plan: FaultPlan
) -> tuple[FaultCases, Floats]:
    """In the order of the path, and the distance of each."""
    live, tower_ohm = live_elements(study.topology), study.scheme.tower_ohm
    parts, distances = [], []
    for place, bus in enumerate(path.buses):
        element = np.array([len(tower_ohm) + bus])
        parts.append(plan.faults(element[live[element]], tower_ohm))
        distances.append(np.full(len(parts[-1]), bus_distance[place]))
        if place < len(path.branches) and live[path.branches[place]]:
            positions = plan.positions if along[place] else plan.positions[::-1]
            parts.append(replace(plan, positions=positions).faults(path.branches[[place]], tower_ohm))
            distances.append(np.interp(plan.positions, [0, 1], bus_distance[place : place + 2]))
    return FaultCases.joined(parts), np.concatenate(distances)
