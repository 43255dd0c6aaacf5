"""A protected line as it is simulated: all its sections in service, from one of its ends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zonewatch.faults.records.routes import joints_of, other_end, routes_from
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import some
from zonewatch_sim.transients.circuit import Circuit, Fault
from zonewatch_sim.transients.from_grid import Surroundings


class WholeLine:
    """Sections are named as in `routes`. A leg that is open gets no waves, and the line is refused if all are."""

    def __init__(self, snapshot: Snapshot, start: int) -> None:
        self._grid = grid = snapshot.grid
        count, every = len(grid.branches), routes_from(snapshot, start)
        self.routes = [route for route in every if snapshot.topology.branch_on[np.mod(route, count)].all()] or every[:1]
        self.sections = list(dict.fromkeys(section for route in self.routes for section in route))
        self.ends = [start, *(other_end(grid, route[-1]) for route in self.routes)]
        """Those that are recorded: the start, and where each route ends."""
        self.section_ids: list[str] = grid.branches.id[np.mod(self.sections, count)].tolist()
        left_out = {grid.branches.id[section % count] for route in every for section in route} - {*self.section_ids}
        self.assumed = (f"Open at an end, and so left out of the waveforms: {some(sorted(left_out))}.",) * bool(
            left_out
        )

    def circuit(self, around: Surroundings, load_mw: float, beyond: Sequence[int] = ()) -> Circuit:
        """Its lines are the sections, and then those `beyond`. The load flows to the nearest terminal."""
        recorded = tuple(self.sections.index(route[-1]) for route in self.routes)
        return around.circuit([*self.sections, *beyond], load_mw, recorded)

    def along(self, fault: Fault) -> Fault:
        """In its section, from a position that is a share of the way to the nearest terminal."""
        joints = joints_of(self._grid, self.routes[0])
        line = int(np.searchsorted(joints[1:-1], fault.position))
        return replace(fault, line=line, position=float(np.interp(fault.position, joints[line : line + 2], [0, 1])))

    def place_of(self, section: str) -> int:
        if section not in self.section_ids:
            rule = f"{section!r} is no section of this line that is in service"
            raise InputError(Problem(rule, remedy=f"Those are {some(self.section_ids)}."))
        return self.section_ids.index(section)
